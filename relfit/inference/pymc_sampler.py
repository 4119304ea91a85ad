"""``pm.sample`` on the model of ``rf.to_pymc``, through documented functions alone."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from relfit.core.priors import PYTENSOR_LOCK
from relfit.inference import pymc_compat, pymc_model
from relfit.inference.chains import Chains, SamplerFailure, Settings, require_agreement, scattered_starts
from relfit.inference.target import Target

_STATS = ("diverging", "energy", "lp", "tree_depth", "step_size")
_MOST_FOR_DENSE_MASS = 30  # parameters
_CHECKED_DRAWS = 16


@contextmanager
def _silenced() -> Iterator[None]:
    """PyMC's own remarks are dropped, since the fit's diagnostics say what matters."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def run(
    target: Target, centres: np.ndarray, covariances: np.ndarray, rng: np.random.Generator, settings: Settings
) -> Chains:
    """A chain from near each of the centres."""
    pm, space = pymc_compat.pymc(), target.space
    starts = []
    for centre, root in zip(centres, np.linalg.cholesky(covariances), strict=True):
        pool = scattered_starts(lambda z, c=centre, r=root: target(c + z @ r.T), len(space), rng)  # type: ignore[misc]
        starts.append(pymc_model.initial_values(target, centre + root @ pool[0]))
    with PYTENSOR_LOCK, _silenced(), pm.Model(model=None):
        try:
            pymc_model.build(target)
            # One core, because ``rf.fit_many`` may already have a process on each.
            idata = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=len(starts),
                cores=1,
                nuts_sampler="pymc",
                init="adapt_full" if len(space) <= _MOST_FOR_DENSE_MASS else "adapt_diag",
                initvals=starts,
                target_accept=settings.target_accept,
                random_seed=int(rng.integers(2**62)),
                progressbar=settings.progress,
                compute_convergence_checks=False,
            )
        except Exception as error:
            raise SamplerFailure.of(error) from error
    posterior, shape = idata["posterior"], (len(starts), settings.draws)
    if posterior["loglik"].shape != shape:
        raise KeyboardInterrupt  # PyMC answers Ctrl-C with the draws so far
    names = {name: pymc_compat.variable_name(name) for name in space.names}
    draws = space.model._with({name: posterior[label].to_numpy().reshape(-1, 1) for name, label in names.items()})
    some = np.linspace(0, np.prod(shape) - 1, _CHECKED_DRAWS).astype(int)
    expected = target.likelihood.total(draws._take(some), len(some))
    require_agreement(posterior["loglik"].to_numpy().ravel()[some], expected)
    u = np.clip(space.coordinates(draws), -700, 700).reshape(*shape, -1)
    return Chains(u, {name: idata["sample_stats"][name].to_numpy() for name in _STATS})
