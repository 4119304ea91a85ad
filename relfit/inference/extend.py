"""A relfit model as a plain PyMC model, and PyMC's draws as a fit."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from relfit.core import guides
from relfit.core import math as xp
from relfit.core.errors import ModelError
from relfit.core.fields import is_specified
from relfit.core.math import Array, quiet
from relfit.core.priors import PriorText, describe_tensor
from relfit.core.wording import listed
from relfit.inference import pymc_compat
from relfit.inference.bayes import fit_from_draws
from relfit.inference.convergence import Convergence
from relfit.inference.nuts import log_likelihood
from relfit.inference.result import Fit
from relfit.inference.slots import BetweenSlot, Chart, DistributionSlot, Slot
from relfit.inference.target import Target


@quiet
def to_pymc(model: Any, data: Any, *, name: str = "") -> Any:
    """The model and data as a plain ``pm.Model``, to extend or to sample yourself.

    Each estimated parameter is a variable under its name in ``fit.params``, with the prior that
    ``rf.sample`` would use, and the likelihood is the potential ``"loglik"``. Inside a
    ``with pm.Model()`` block it adds to that model, and a parameter may then be any of that
    model's variables or expressions, which is how products share information.

    Parameters
    ----------
    model : model
    data : data
    name : str, optional
        A prefix for the variables, as in ``"name::shape"``, to put several models in one.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> data = rf.Lifetimes(time=[12, 30, 80], failed=[True, True, False])
    >>> sorted(rf.to_pymc(rf.Weibull(), data).named_vars)
    ['loglik', 'scale', 'scale_raw', 'shape', 'shape_raw']
    """
    pm = pymc_compat.pymc()
    target = Target.of(model, data, "full", shared=True)
    space, prefix = target.space, f"{name}::" if name else ""

    def choose(i: int, slot: Slot, chart: Chart, numbers: Sequence[Array]) -> Array:
        label = prefix + space.names[i]
        if isinstance(slot, DistributionSlot) and not slot.moving:
            return _given_prior(label, slot)
        return pm.Deterministic(label, chart.value(_coordinate(f"{label}_raw", slot, chart, numbers)))

    with pm.Model.get_context(error_if_none=False) or pm.Model() as built:
        placed = space.build(choose)
        for label, value in placed._reported().items():
            if xp.is_symbolic(value) and built.name_for(prefix + label) not in built.named_vars:
                pm.Deterministic(prefix + label, value)
        pm.Potential(prefix + "loglik", xp.tensors().as_tensor(_total(placed, target)))
    return built


def _given_prior(label: str, slot: DistributionSlot) -> Array:
    """The user's own distribution as a variable, so that PyMC's prior predictions are right too."""
    pm, domain = pymc_compat.pymc(), slot.domain
    own = pm.distributions.shape_utils.change_dist_size(slot.distribution, ())
    if (domain.low, domain.high) == slot.support:
        return pm.Model.get_context().register_rv(own, label)
    return pm.Truncated(label, own, domain.low if domain.has_low else None, domain.high if domain.has_high else None)


def _coordinate(label: str, slot: Slot, chart: Chart, numbers: Sequence[Array]) -> Array:
    pm, prior = pymc_compat.pymc(), chart.guide.prior
    if isinstance(slot, DistributionSlot) or (isinstance(slot, BetweenSlot) and slot.moving):
        # The normal only carries the coordinate; the potential turns its density into the prior's.
        u = pm.Normal(label, 0.0, 1.0)
        pm.Potential(f"{label}_prior", slot.log_prior(chart, u, chart.value(u), numbers) + u**2 / 2)
        return u
    if isinstance(prior, guides.Normal):
        return pm.Normal(label, prior.mean, prior.sd)
    share = pm.Beta(label, prior.a, prior.b)
    return xp.log(share) - xp.log1p(-share)


def _total(placed: Any, target: Target) -> Array:
    blocks = target.likelihood.blocks
    if all(block.symbolic for block in blocks):
        return log_likelihood(placed, blocks)
    tensors = {name: value for name, value in placed._parameters().items() if xp.is_symbolic(value)}
    if not tensors:
        return target.likelihood.total(placed)[0]
    return _numpy_operator()(placed, list(tensors), target.likelihood)(xp.stack(list(tensors.values())))[0]


@functools.cache
def _numpy_operator() -> Any:
    """A PyTensor operator for likelihoods that run on NumPy only, with differences as its gradient."""
    from pytensor.graph import Op

    pt = xp.tensors()

    class NumpyLikelihood(Op):
        itypes = (pt.dvector,)
        otypes = (pt.dscalar, pt.dvector)

        def __init__(self, model: Any, names: list[str], likelihood: Any) -> None:
            self.model, self.names, self.likelihood = model, names, likelihood

        @quiet
        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            values, size = inputs[0], len(self.names)
            steps = 1e-6 * np.maximum(np.abs(values), 1e-300)
            points = values + np.vstack([np.zeros(size), np.diag(steps), -np.diag(steps)])
            model = self.model._with({name: points[:, [i]] for i, name in enumerate(self.names)})
            totals = self.likelihood.total(model, len(points))
            outputs[0][0] = np.array(totals[0])
            outputs[1][0] = (totals[1 : size + 1] - totals[size + 1 :]) / (2 * steps)

        def grad(self, inputs: Any, gradients: Any) -> list[Array]:
            return [gradients[0] * self(*inputs)[1]]

        def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Array]:
            """PyTensor 3's name for it."""
            return self.grad(inputs, gradients)

    return NumpyLikelihood


@quiet
def from_pymc(model: Any, idata: Any, data: Any, *, name: str = "") -> Fit:
    """Turn the draws of a PyMC model made with ``rf.to_pymc`` back into a fit.

    Parameters
    ----------
    model : model
        The model that was given to ``rf.to_pymc``.
    idata : InferenceData or DataTree
        Its posterior must hold each parameter that the model does not fix.
    data : data
    name : str, optional
        The prefix that was given to ``rf.to_pymc``.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import xarray
    >>> rates = np.random.default_rng(0).gamma(80, 1 / 8000, (4, 500))
    >>> idata = {"posterior": xarray.Dataset({"rate": (("chain", "draw"), rates)})}
    >>> fit = rf.from_pymc(rf.Exponential(), idata, rf.Lifetimes(time=[100], count=[80]))
    >>> round(fit.params["rate"], 3)
    0.01
    """
    target = Target.of(model, data, "full", shared=True)
    bound, prefix = target.space.model, f"{name}::" if name else ""
    try:
        posterior = idata["posterior"]
    except (KeyError, TypeError, IndexError):
        raise ModelError("'idata' must be the result of pm.sample, with a posterior group.") from None
    free = {label: value for label, value in bound._parameters().items() if not is_specified(value)}
    missing = [prefix + label for label in free if prefix + label not in posterior.data_vars]
    if missing or not free:
        held = listed(list(posterior.data_vars)[:12] or ["nothing"])
        raise ModelError(
            f"The posterior lacks {listed(missing or ['any free parameter'])}; it holds {held}. Check name=."
        )
    if wide := [label for label in free if set(posterior[prefix + label].dims) != {"chain", "draw"}]:
        raise ModelError(f"{listed(wide)} must be one number in each draw. Select the entry for these data first.")
    arrays = {label: posterior[prefix + label].transpose("chain", "draw").to_numpy() for label in free}
    chains = len(next(iter(arrays.values())))
    draws = bound._with({label: values.astype(float).reshape(-1, 1) for label, values in arrays.items()})
    draws._resolve(_check_range)
    draws = draws._relabelled(target.space.scales.early_age)
    groups = idata.groups() if callable(getattr(idata, "groups", None)) else list(idata)
    stats = {}
    if "sample_stats" in groups and "diverging" in idata["sample_stats"]:
        stats["diverging"] = idata["sample_stats"]["diverging"].transpose("chain", "draw").to_numpy()
    varying = {k: v.reshape(chains, -1) for k, v in draws._reported().items() if isinstance(v, np.ndarray)}
    described = {
        k: PriorText(describe_tensor(v)) for k, v in free.items() if xp.is_symbolic(v) and k not in target.space.slots
    }
    priors = dict.fromkeys(free, "as in the PyMC model")
    convergence = Convergence.of(varying, stats)
    return fit_from_draws(
        bound._with(described), target, draws, stats, convergence, priors, "Sampled in PyMC", [], chains
    )


def _check_range(name: str, value: Any, spec: Any, *_: Any) -> Any:
    if isinstance(value, np.ndarray) and not spec.domain.contains(value).all():
        raise ModelError(f"'{name}' must be {spec.domain}, but some of its draws are not.")
    return value
