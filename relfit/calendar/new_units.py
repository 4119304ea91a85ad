"""The calendar that a unit sold today will meet, for prices that are a function of each draw."""

from dataclasses import replace

import numpy as np

from relfit.calendar.model import Calendar
from relfit.calendar.shared import CalendarEffects
from relfit.core import guides
from relfit.core.domains import NON_NEGATIVE
from relfit.core.fields import Parameter, parameter, part
from relfit.core.fleet import Cover, Fleet
from relfit.core.model import Model
from relfit.core.multiplier import HazardMultiplier
from relfit.core.posterior import Member, Posterior
from relfit.core.prediction import FleetState
from relfit.lifetimes.base import Lifetime

_LEAST_PATHS = 2000
_LONGEST_COVER = 1e300  # finite, so that every period of a long warranty has its own season


class _OnDrawnCalendar(Model):
    """A steady model, each of whose draws has a future calendar of its own."""

    base: Model = part(Model, prefix="")
    calendar_path: Parameter = parameter(NON_NEGATIVE, lambda *_: guides.size())
    """A row of ``multiplier``. As a parameter, it follows the draws when they are thinned or split."""
    multiplier: HazardMultiplier

    def _steady(self) -> Model:
        return self.base

    def _first_failure(self) -> Lifetime:
        return self.base._first_failure()  # type: ignore[no-any-return]

    def _condition(self, fleet: Fleet) -> FleetState:
        rows = np.ravel(self.calendar_path).astype(np.int64)
        return self.base._condition(fleet).under(replace(self.multiplier, by_period=self.multiplier.by_period[rows]))


def with_calendar_drawn(posterior: Posterior) -> Posterior:
    """Give each draw of a calendar model a future and a new cohort. The point estimate gets their mean.

    The seed is fixed, so that every question about a new unit meets the same futures.
    """

    def drawn(member: Member) -> Member:
        if not isinstance(member.point, Calendar):
            return member
        copies = -(-_LEAST_PATHS // len(member.weights))
        index = np.arange(len(member.weights)).repeat(copies)
        model, weights = member.draws._take(index), member.weights[index] / copies
        effects = CalendarEffects.of(member.point, Fleet.of(0.0, fitted=posterior.data), Cover(_LONGEST_COVER), None)
        future = effects.multipliers(model, len(index), np.random.default_rng(0))(effects.fleet)
        factors = future.by_period * future.by_row
        multiplier = HazardMultiplier(future.edges, np.vstack([factors, factors.mean(axis=0)]))
        point = _OnDrawnCalendar(base=member.point.base, calendar_path=len(index), multiplier=multiplier)
        draws = point._replace(base=model.base, calendar_path=np.arange(len(index), dtype=float)[:, None])
        return replace(member, draws=draws, point=point, weights=weights)

    return replace(posterior, members=tuple(map(drawn, posterior.members)))
