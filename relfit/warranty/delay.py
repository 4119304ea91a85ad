"""What a reporting delay means for warranty answers."""

from dataclasses import replace
from typing import Any

from relfit.core.diagnostics import Diagnostic
from relfit.core.posterior import Posterior
from relfit.lifetimes.scaled import unchecked
from relfit.repair.delay import ReportingDelay, split_delay


def delay_ignored(posterior: Posterior, given: bool = False) -> list[Diagnostic]:
    """A diagnostic if claims are known to arrive late, and the fit took no account of that."""
    data = posterior.data
    if data is None or all(isinstance(member.point, ReportingDelay) for member in posterior.members):
        return []
    if not (given or "delay" in {*data.columns, *getattr(data, "_details", ()), *getattr(data, "_others", ())}):
        return []
    text = (
        "Claims arrive late, but the fit took the data as complete, so its failure rate and this answer are too low. "
        "Fit rf.warranty.ReportingDelay(model) instead."
    )
    return [Diagnostic("delay_ignored", text)]


def delayed(model: Any, delay: Any, length: float | None) -> ReportingDelay:
    """The reporting delay around aligned draws."""
    whole = unchecked(ReportingDelay, base=model, delay=delay, length=length)
    whole._validate()
    return whole


def without_delay(posterior: Posterior) -> Posterior:
    """What a new unit costs does not depend on when its claims arrive."""
    members = (replace(m, draws=split_delay(m.draws)[0], point=split_delay(m.point)[0]) for m in posterior.members)
    return replace(posterior, members=tuple(members))
