"""The posterior."""

import sys
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from relfit.core import checks
from relfit.core.diagnostics import Diagnostic, announce
from relfit.core.errors import FitError, ModelError
from relfit.core.math import quiet
from relfit.core.wording import listed
from relfit.inference import bins, metropolis, nuts
from relfit.inference.convergence import Convergence
from relfit.inference.nuts import Chains
from relfit.inference.result import Fit
from relfit.inference.search import search
from relfit.inference.slots import Slot
from relfit.inference.target import Target

_REAL_MASS = 0.02
_CHEAP = 2000  # terms per point, up to which a long last attempt takes no more than a minute or two
_UNINFORMED = 0.7  # of the prior's spread


@dataclass(frozen=True)
class Modes:
    centres: np.ndarray
    covariances: np.ndarray
    masses: np.ndarray
    """Each mode's share of the posterior, by Laplace's approximation."""


@dataclass(frozen=True)
class Attempt:
    chains: Chains
    convergence: Convergence
    how: str


@quiet
def sample(
    model: Any,
    data: Any,
    *,
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    target_accept: float = 0.9,
    sampler: Literal["auto", "nuts", "metropolis"] = "auto",
    binning: bool = True,
    seed: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior, with chains started around the modes that a wide search finds.

    A model is compiled once for each structure, so later fits in a process take a second or two.

    Parameters
    ----------
    model : model
        A parameter that is None gets a weak prior on the data's time scale. Give ``rf.Between``
        or any PyMC ``.dist()`` for your own.
    data : data
    draws, tune, chains : int
        Kept and tuning draws for each chain, and the number of chains.
    target_accept : float
        Of NUTS. Closer to 1, it takes smaller steps.
    sampler : {"auto", "nuts", "metropolis"}
        "nuts" is PyMC with nutpie. "metropolis" is an adaptive independence sampler, which needs
        no compiling and can jump between modes, but suits at most about ten parameters. "auto"
        runs NUTS, and goes on with Metropolis from its draws if it finds several modes or does not
        converge, or if the model has no PyTensor form.
    binning : bool
        Let bins stand for more than 300 distinct ages, or a corrected part for very many other rows.
        The error is measured against the exact rows, kept below 0.01 in log-likelihood, and stated
        in the summary.
    seed : int or Generator, optional
    progress : bool, optional
        Show a progress bar. By default one shows in a terminal or a notebook.

    Returns
    -------
    Fit

    Examples
    --------
    >>> data = rf.Lifetimes(time=[12, 30, 45, 71, 80], failed=[1, 1, 1, 1, 0], count=[1, 1, 1, 1, 2])
    >>> fit = rf.sample(rf.Weibull(shape=rf.Between(1, 2)), data, seed=1)
    >>> fit.survival(40)["estimate"].round(1).tolist()
    [0.7]
    """
    checks.choice("sampler", sampler, ("auto", "nuts", "metropolis"))
    settings = {
        "draws": checks.whole("draws", draws, least=10, most=1_000_000),
        "tune": checks.whole("tune", tune, least=10, most=1_000_000),
        "chains": checks.whole("chains", chains, least=1, most=1000),
        "target_accept": checks.probability("target_accept", target_accept),
        "progress_bar": shows_progress(progress),
    }
    target = Target.of(model, data, "full")
    if not len(target.space):
        raise ModelError("Every parameter is fixed, so there is nothing to sample. Use the model itself in decisions.")
    symbolic = all(block.symbolic for block in target.likelihood.blocks)
    if sampler == "nuts" and not symbolic:
        raise ModelError("This model has no PyTensor form, which NUTS needs. Leave sampler at 'auto'.")
    modes, rng = _modes(target), np.random.default_rng(seed)
    sampler = sampler if symbolic else "metropolis"
    attempt = (_through_stand_ins if binning else _attempt)(target, modes, sampler, rng, settings)
    return posterior_fit(target, attempt.chains, attempt.convergence, attempt.how, _separate_modes(modes, attempt))


def _through_stand_ins(
    target: Target, modes: Modes, sampler: str, rng: np.random.Generator, settings: dict[str, Any]
) -> Attempt:
    """Sample the cheapest stand-in for the rows whose error proves small, or else the rows themselves."""
    thin = sampler != "nuts" and len(modes.masses) == 1
    for stand_in in bins.stand_ins(target, modes.centres[0], modes.covariances[0], thin=thin):
        thinned = isinstance(stand_in, bins.Thinned)
        attempt = _attempt(stand_in, modes, "metropolis" if thinned else sampler, rng, settings)
        if thinned and attempt.convergence.badness >= 1:
            continue
        error = bins.error(target, stand_in, attempt.chains.u.reshape(-1, len(target.space)))
        if error < bins.MOST_ERROR:
            rows = "thinned rows" if thinned else "binned ages"
            return replace(attempt, how=f"{attempt.how}, on {rows} (log-likelihood error {error:.0e})")
    return _attempt(target, modes, sampler, rng, settings)


def _attempt(target: Target, modes: Modes, sampler: str, rng: np.random.Generator, settings: dict[str, Any]) -> Attempt:
    if sampler == "metropolis":
        return _by_metropolis(target, _proposal(modes), rng, settings, "Sampled by independence Metropolis")
    if sampler == "auto" and any(piece._compiles_slowly for piece in target.space.model._walk()):
        quick = _attempt(target, modes, "metropolis", rng, settings)
        if quick.convergence.badness < 1:
            return quick
    attempt = _by_nuts(target, modes, rng, settings)
    return _rescued(target, modes, attempt, rng, settings) if sampler == "auto" else attempt


def shows_progress(asked: bool | None) -> bool:
    """As asked, or by default only where someone is watching."""
    return (sys.stderr.isatty() or "ipykernel" in sys.modules) if asked is None else bool(asked)


def _modes(target: Target) -> Modes:
    found = search(target)
    if not len(found):
        raise FitError("The data are impossible under this model at every start value tried. Check the fixed values.")
    found = found[found.proper] if found.proper.any() else found[:1]
    sizes, axes = np.linalg.eigh(found.curvature)
    # No prior is wider than this in its coordinate.
    sizes = np.maximum(np.abs(sizes), 1 / 25)
    masses = special.softmax(found.value - np.log(sizes).sum(axis=1) / 2)
    kept = np.argsort(-masses)[: min((masses > 1e-4).sum(), 8)]
    # A wider range of curvatures would be lost to rounding, and the covariance with it.
    covariances = (axes / np.minimum(sizes, 1e12 * sizes.min(axis=1, keepdims=True))[:, None]) @ axes.transpose(0, 2, 1)
    return Modes(found.u[kept], covariances[kept], masses[kept] / masses[kept].sum())


def _proposal(modes: Modes) -> metropolis.Proposal:
    tempered = np.sqrt(modes.masses)
    return metropolis.around(modes.centres, modes.covariances, tempered / tempered.sum())


def _judged(target: Target, chains: Chains, how: str) -> Attempt:
    shape = chains.u.shape
    chains = Chains(target.space.relabelled(chains.u.reshape(-1, shape[2])).reshape(shape), chains.stats)
    return Attempt(chains, convergence_of(target, chains), how)


def convergence_of(target: Target, chains: Chains) -> Convergence:
    reported = target.space.at(chains.u.reshape(-1, len(target.space)))._reported()
    varying = {k: v.reshape(len(chains.u), -1) for k, v in reported.items() if isinstance(v, np.ndarray)}
    return Convergence.of(varying, chains.stats)


def _by_nuts(target: Target, modes: Modes, rng: np.random.Generator, settings: dict[str, Any]) -> Attempt:
    """Every mode with real mass gets a chain while there are chains; the largest gets the rest."""
    count = min(int((modes.masses > _REAL_MASS).sum()), settings["chains"])
    shares = [settings["chains"] - count + 1] + [1] * (count - 1)
    runs = [
        nuts.run(target, centre, np.linalg.cholesky(covariance), rng, **{**settings, "chains": share})
        for centre, covariance, share in zip(modes.centres, modes.covariances, shares, strict=False)
    ]
    return _judged(target, sum(runs[1:], runs[0]), "Sampled by NUTS")


def _by_metropolis(
    target: Target,
    first: metropolis.Proposal,
    rng: np.random.Generator,
    settings: dict[str, Any],
    how: str,
    efforts: tuple[int, ...] = (1, 4),
) -> Attempt:
    attempts: list[Attempt] = []
    for effort in efforts:
        chains = metropolis.run(target, first, rng, draws=settings["draws"], chains=settings["chains"], effort=effort)
        if not np.isfinite(chains.stats["lp"]).all():
            raise FitError("The sampler found no values under which the data are possible. Check the priors.")
        attempts.append(_judged(target, chains, how))
        if attempts[-1].convergence.badness < 1:
            break
        first = _proposal_from(chains, rng).beside(first, 0.3)
    return min(attempts, key=lambda attempt: attempt.convergence.badness)


def _proposal_from(chains: Chains, rng: np.random.Generator) -> metropolis.Proposal:
    u = np.clip(np.nan_to_num(chains.u.reshape(-1, chains.u.shape[2])), -200, 200)
    return metropolis.fitted(u, np.full(len(u), 1 / len(u)), rng)


def _rescued(
    target: Target, modes: Modes, first: Attempt, rng: np.random.Generator, settings: dict[str, Any]
) -> Attempt:
    """NUTS cannot weigh separate modes, and may stall at a sharp edge; Metropolis can go on from its draws."""
    if first.convergence.badness < 1:
        return first
    attempts = [first]
    small = len(target.space) <= 12
    how = "Sampled by independence Metropolis, from a proposal fitted to the draws of NUTS"
    if small:
        proposal = _proposal_from(first.chains, rng).beside(_proposal(modes), 0.3)
        attempts.append(_by_metropolis(target, proposal, rng, settings, how))
    if attempts[-1].convergence.badness >= 1:
        careful = {"target_accept": max(settings["target_accept"], 0.98), "tune": 2 * settings["tune"]}
        attempts.append(_by_nuts(target, modes, rng, settings | careful))
    if small and attempts[-1].convergence.badness >= 1 and target.cost < _CHEAP:
        # Each run has dwelt somewhere that the others reach too seldom, so together they map the posterior.
        proposal = _proposal_from(Chains(np.concatenate([attempt.chains.u for attempt in attempts]), {}), rng)
        attempts.append(_by_metropolis(target, proposal, rng, settings, how, efforts=(8, 16)))
    return min(attempts, key=lambda attempt: attempt.convergence.badness)


def _separate_modes(modes: Modes, attempt: Attempt) -> list[Diagnostic]:
    real = modes.masses[modes.masses > 5 * _REAL_MASS]
    if len(real) < 2:
        return []
    weighed = (
        "The draws cover them all" if attempt.convergence.badness < 1 else "The chains did not weigh them reliably"
    )
    text = (
        f"The posterior has {len(real)} rival modes, holding roughly "
        f"{' and '.join(f'{mass:.0%}' for mass in real)} of it. {weighed}, and the medians in params may mix "
        "them. Use predictions from the draws, not from params."
    )
    return [Diagnostic("rival", text)]


def _rests_on_prior(target: Target, u: np.ndarray) -> list[Diagnostic]:
    space = target.space
    if obstacle := space.model._obstacle(target.data):
        lead = [Diagnostic("prior", f"The results rest on the priors, since the data alone give no answer: {obstacle}")]
    else:
        lead = []
    before, after = (np.quantile(v, [0.1, 0.9], axis=0) for v in (space.prior_draws(2000, np.random.default_rng(0)), u))
    # A posterior that is as wide as the prior but has moved away from it was still informed.
    overlap = np.minimum(before[1], after[1]) - np.maximum(before[0], after[0])
    uninformed = overlap > _UNINFORMED * (before[1] - before[0])
    names = [
        name for name, wide in zip(space.names, uninformed, strict=True) if wide and type(space.slots[name]) is Slot
    ]
    text = (
        f"The data say little about {listed(names) if names else ''}, so the posterior there is mostly the "
        "default prior. Give a prior from what you know, with rf.Between, or use a simpler model."
    )
    return [*lead, Diagnostic("prior", text)] if names else lead


def posterior_fit(target: Target, chains: Chains, convergence: Convergence, how: str, more: list[Diagnostic]) -> Fit:
    """The fit for relabelled chains."""
    space, u = target.space, chains.u.reshape(-1, len(target.space))
    found = [*more, *_rests_on_prior(target, u)]
    draws, log_prior = space.place(u, "full")
    stats = {**chains.stats, "log_prior": log_prior.reshape(chains.u.shape[:2])}
    return fit_from_draws(space.model, target, draws, stats, convergence, space.describe_priors(), how, found)


def fit_from_draws(
    model: Any,
    target: Target,
    draws: Any,
    stats: dict[str, np.ndarray],
    convergence: Convergence,
    priors: dict[str, str],
    how: str,
    more: list[Diagnostic],
    chains: int | None = None,
) -> Fit:
    """The fit for a model with aligned draws, chain after chain."""
    chains = chains or len(stats["lp"])
    point = draws._map_draws(lambda values: float(np.median(values)))
    spreads = {k: _spread(v) if isinstance(v, np.ndarray) else None for k, v in draws._reported().items()}
    found = announce([*convergence.diagnostics(), *more, *point._diagnose(target.data, model)])
    return Fit(
        model=model,
        data=target.data,
        method="bayes",
        point=point,
        loglik=float(target.likelihood.total(point)[0]),
        standard_errors=spreads,
        diagnostics=[*point._reading_warnings(target.data), *found],
        priors=priors,
        _free=tuple(name for name, value in draws._parameters().items() if isinstance(value, np.ndarray)),
        _draws=draws,
        _chains=chains,
        _sample_stats=stats,
        _mixing=convergence.mixing,
        _sampling=f"{how}: {chains} chains of {convergence.draws // chains:,} draws. {convergence.sentence()}",
    )


def _spread(values: np.ndarray) -> float:
    size = np.abs(values).max()
    return float(size * np.std(values / size)) if 0 < size < np.inf else float(size)
