"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import functools
import importlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from relfit.core.caches import redirect_unwritable_caches


@functools.cache
def _imported(name: str) -> Any:
    redirect_unwritable_caches()
    with warnings.catch_warnings():
        # ArviZ 0.23 announces its coming redesign on import, which our users can do nothing about.
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        warnings.filterwarnings("ignore", category=FutureWarning, message=r"\s*ArviZ is undergoing")
        return importlib.import_module(name)


def arviz() -> Any:
    return _imported("arviz")


def pymc() -> Any:
    return _imported("pymc")


def nutpie() -> Any:
    _imported("nutpie.compiled_pyfunc")
    return _imported("nutpie")


def inference_data(groups: Mapping[str, Any]) -> Any:
    """``InferenceData`` or ``DataTree``, whichever the installed ArviZ works on, from datasets."""
    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))


def chain_dataset(arrays: Mapping[str, np.ndarray], last: str = "observation") -> Any:
    """An xarray dataset of arrays whose first axes are chain and draw."""
    import xarray

    chains, draws = next(iter(arrays.values())).shape[:2]
    variables = {name: (("chain", "draw", last)[: array.ndim], array) for name, array in arrays.items()}
    return xarray.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})


def mixing(chains: np.ndarray) -> tuple[float, float]:
    """R-hat, and the lesser of the bulk and tail effective sample sizes, for shape (chain, draw)."""
    az = arviz()
    tail = {} if az.__version__.startswith("0.") else {"prob": (0.05, 0.95)}
    sizes = (az.ess(chains, method="bulk"), az.ess(chains, method="tail", **tail))
    halves = chains if len(chains) > 1 else chains[:, : chains.shape[1] // 2 * 2].reshape(2, -1)
    return float(az.rhat(halves)), float(np.min(sizes))


def smoothed_weights(terms: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed log weights for leaving each observation out, and their shapes.

    ``terms`` holds log-likelihoods with shape (observations, draws).
    """
    az = arviz()
    if az.__version__.startswith("0."):
        return az.psislw(-terms, efficiency)
    return _imported("arviz_stats.base").array_stats.psislw(terms, r_eff=efficiency)


def mean_efficiency(chains: Mapping[str, np.ndarray]) -> float:
    """The effective sample size of the means as a share of the draws, as ``az.loo`` takes it."""
    first = next(iter(chains.values()))
    if len(first) == 1:
        return 1.0
    sizes = [float(arviz().ess(np.clip(draws, -1e150, 1e150), method="mean")) for draws in chains.values()]
    return float(np.nanmean(sizes)) / first.size
