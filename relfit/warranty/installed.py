"""From a user's table, or from fitted data, to the fleet under warranty."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.data import Data
from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError, ModelError
from relfit.core.posterior import Posterior
from relfit.core.wording import listed
from relfit.data.lifetimes import Lifetimes
from relfit.data.nevada import Nevada
from relfit.data.readers.read_usage import USAGE_NAMES
from relfit.data.repairs import Repairs
from relfit.data.tables.headers import is_named, known_unit, stated_unit
from relfit.data.tables.table import COUNT_NAMES, read_table
from relfit.data.usage import UsageClaims
from relfit.repair.delay import ReportingDelay
from relfit.warranty import choice
from relfit.warranty.fleet import Fleet, joined
from relfit.warranty.policies import Policy
from relfit.warranty.stepping import cover_end

Found = tuple[Fleet, list[Diagnostic]]
_OTHER_COUNTS = ("n", "number", "shipped", "shipments", "units_shipped", "units_sold", "sales", "volume", "population")


def fleet_from(given: Any, policy: Policy, time_unit: str | None, posterior: Posterior) -> Found:
    """The fleet, and what to say about the units that are missing from it."""
    if isinstance(given, list | tuple) and given:
        fleet, found = fleet_from(given[0], policy, time_unit, posterior)
        for item in given[1:]:
            more, said = fleet_from(item, policy, time_unit, posterior)
            fleet, found = joined(fleet, more), found + said
        return fleet, found
    if isinstance(given, Data):
        if time_unit and given.time_unit and given.time_unit != time_unit:
            raise DataError(f"The fleet's ages are in {given.time_unit}, but the fit's are in {time_unit}.")
        return _under_past_cover(*_of_data(given, policy), given, policy, posterior)
    if isinstance(given, Mapping):
        given = _frame(given)
    if isinstance(given, pd.DataFrame | str | os.PathLike):
        fleet = _of_table(given, time_unit)
        if any(choice.has_usage(member.point, policy) for member in posterior.members):
            fleet = _with_readings(fleet, posterior)
        else:
            fleet = fleet.changed(until=_claims_stopped(fleet, policy))
        return fleet, _row_totals(fleet)
    raise ModelError(
        "Give fleet= as a DataFrame with the columns 'age' and 'count'"
        + (": a specified model has no units of its own." if given is None else f", not as {type(given).__name__}.")
    )


def _frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A single value serves every row."""
    sizes = {name: np.size(values) for name, values in columns.items() if np.ndim(values)}
    if len(set(sizes.values())) > 1:
        raise DataError(f"The fleet's columns differ in length: {sizes}. Give each one value, or one for every row.")
    return pd.DataFrame(
        {name: np.ravel(v) if np.ndim(v) else [v] * max(sizes.values(), default=1) for name, v in columns.items()}
    )


def _of_table(source: Any, time_unit: str | None) -> Fleet:
    table = read_table(source)
    age_column = table.find("age", None, ["age"])
    if age_column is None:
        raise DataError(
            f"A fleet needs a column 'age', but it has {listed(table.frame)}. Rename the one with the ages."
        )
    table.time_unit([age_column], time_unit)
    age, count_column = table.numbers(age_column), table.find("count", None, (*COUNT_NAMES, "units"))
    if count_column is None and (likely := table.candidates(_OTHER_COUNTS)):
        raise DataError(
            f"The fleet has no column 'count', but it has '{likely[0]}'. Rename that if it is the number of units, "
            "or else add a 'count' of 1."
        )
    count, claims, history = table.counts(count_column), np.zeros(len(age)), None
    if column := table.find("claims", None, ["claims"]):
        claims = table.numbers(column)
        remedy = "Give the past claims of each single unit, with a row for each number of claims."
        table.refuse((claims < 0) | (claims % 1 != 0), column, "is not a whole number of 0 or more", remedy)
        table.refuse((claims > 0) & (age <= 0), column, "is above 0 for units not yet in service", "Check 'age'.")
    if last_column := table.find("last_claim", None, ["last_claim"]):
        last = table.ages(last_column, empty=True)
        claims = claims if column else np.isfinite(last).astype(float)
        table.refuse(last > age, last_column, "is later than 'age'", "Count both from the sale.")
        table.refuse(np.isnan(last) & (claims > 0), last_column, "is empty", "Give it for each unit with claims.")
        table.refuse((last > 0) & (claims == 0), last_column, "is given without claims", "Correct one of the two.")
        history = spaced(claims, last)
    return Fleet.of(age, count, claims=claims, history=history, columns=table.rest())


def _claims_stopped(fleet: Fleet, policy: Policy) -> np.ndarray:
    """The age at which each row's cover ended, or inf. Its silence since then says nothing of its lot."""
    dated, end = fleet.last > 0, cover_end(policy, fleet)
    end = np.where(end > -np.inf, end, np.where(dated, fleet.last, policy._reach))
    known = dated | (fleet.claims == 0) | (not policy.renewing)
    return np.where(known & (end < fleet.age), end, np.inf)


def _with_readings(fleet: Fleet, posterior: Posterior) -> Fleet:
    """The fleet with its odometer and rate columns, under any usual heading, called 'usage' and 'rate'."""
    pieces = [piece for member in posterior.members for piece in member.point._walk()]
    free = fleet.columns.columns.difference([name for piece in pieces for name in piece._covariates()])
    fitted, renamed = known_unit(getattr(posterior.data, "usage_unit", None) or ""), {}
    for role, names in (("usage", USAGE_NAMES), ("rate", ("rate", "usage_rate"))):
        found = [] if role in fleet.columns else [column for column in free if is_named(column, names)]
        if len(found) > 1:
            raise DataError(f"Each of {listed(found)} could be the fleet's {role}. Rename the right one to '{role}'.")
        for column in found:
            stated = known_unit(stated_unit(column) or column)
            if role == "usage" and fitted and stated and stated != fitted:
                raise DataError(f"The fleet's '{column}' is in {stated}, but the fit's usage is in {fitted}.")
            renamed[column] = role
    return fleet.changed(columns=fleet.columns.rename(columns=renamed))


def units_of(count: float) -> str:
    return "1 unit" if count == 1 else f"{count:,.0f} units"


def spaced(claims: np.ndarray, last: np.ndarray) -> np.ndarray:
    """A history of evenly spaced claims that ends at ``last``."""
    rank = np.arange(1, claims.max(initial=0) + 1)
    return np.where(rank <= claims[:, None], last[:, None] * rank / np.maximum(claims, 1)[:, None], np.nan)


def _of_data(data: Any, policy: Policy) -> Found:
    if isinstance(data, Nevada):
        fleet = Fleet.of(**data._units_in_service())
        return fleet, [] if data.repeats else _unwatched(fleet, policy)
    if isinstance(data, Lifetimes):
        return _of_lifetimes(data, policy)
    if isinstance(data, Repairs):
        return _of_repairs(data)
    if isinstance(data, UsageClaims):
        plane = choice.two_dimensional()
        return plane.fleet_of(data), list(plane.fleet_cautions(data, policy))
    if hasattr(data, "to_lifetimes"):
        return _of_lifetimes(data.to_lifetimes(), policy)
    raise ModelError(f"{type(data).__name__} data do not say which units are in service. Give them with fleet=.")


def _under_past_cover(fleet: Fleet, found: list[Diagnostic], data: Data, policy: Policy, posterior: Posterior) -> Found:
    """Failures after the cover of a chart or of a reporting delay are not on record, and are not on their way."""
    lengths = [member.point.length for member in posterior.members if isinstance(member.point, ReportingDelay)]
    length = data.length if isinstance(data, Nevada) and data.length else next(filter(None, lengths), None)
    if length is None or (policy.renewing and length == policy.length):
        return fleet, found
    until = np.where(fleet.age > length, np.minimum(fleet.until, length), fleet.until)
    fleet = fleet.changed(until=until, columns=fleet.columns.assign(_length=length))
    said = any(one.code == "survival_assumed" for one in found) or getattr(data, "repeats", False)
    return fleet, found if said else found + _unwatched(fleet, policy)


def present_ages(data: Lifetimes) -> np.ndarray | None:
    """How long ago each row was sold, where the data say so."""
    if "current_age" not in data.columns:
        return None
    column = data._column("current_age", complete=True)
    if column.dtype.kind not in "fiu":
        raise DataError("'current_age' must hold numbers, in the same unit as the ages.")
    ages = column.to_numpy(float)
    early = ages < data.lower * (1 - 1e-9)
    if early.any():
        raise DataError(
            f"'current_age' is below the age on record in {data._name_rows(early)}. Count it from the sale."
        )
    return ages


def _of_lifetimes(data: Lifetimes, policy: Policy) -> Found:
    failed, present = data.failed, present_ages(data)
    at = np.where(failed, (data.lower + data.upper) / 2, np.nan)
    stopped = False if present is None else data.lower < present * (1 - 1e-9)
    fleet = Fleet.of(
        data.lower if present is None else np.fmax(present, at),
        data.count,
        history=at[:, None],
        until=np.where(failed, at, np.where(stopped, data.lower, np.inf)),
        columns=data.columns,
    )
    if present is not None:
        return fleet, _unwatched(fleet, policy)
    return fleet.rows(~failed), left_out(data.count[failed & (data.lower < policy._reach)].sum(), policy)


def _unwatched(fleet: Fleet, policy: Policy) -> list[Diagnostic]:
    """A diagnostic if covered units may have failed since their record stopped. Minimal repair allows for that."""
    units = fleet.count[(fleet.claims == 0) & (fleet.until < fleet.age) & (fleet.age < policy._reach)].sum()
    text = (
        f"For {units_of(units)} under cover, the record stops before the present age, and no failure is assumed since. "
        "If some have failed or left service, list those that remain in fleet=."
    )
    return [Diagnostic("survival_assumed", text)] if units and policy._action != "repair" else []


def _row_totals(fleet: Fleet) -> list[Diagnostic]:
    """A diagnostic if 'claims' looks like each cohort's total: many units, many claims, and no peers with fewer."""
    odd = np.flatnonzero((fleet.count >= 10) & (fleet.claims >= 5))
    odd = odd[~pd.Series(fleet.age).duplicated(keep=False).to_numpy()[odd]] if len(odd) else odd
    if not len(odd):
        return []
    text = (
        f"'claims' is for each unit, so every one of the {fleet.count[odd[0]]:,.0f} units of age "
        f"{fleet.age[odd[0]]:g} was taken to have claimed {fleet.claims[odd[0]]:,.0f} times. If that is their total, "
        "split the row into one for each number of claims."
    )
    return [Diagnostic("claims_per_unit", text)]


def left_out(missing: float, policy: Policy) -> list[Diagnostic]:
    """A diagnostic if units that failed, and whose present age is not known, could still claim."""
    text = (
        f"The {missing:,.0f} units that failed are left out, because the data do not give their present age. They can "
        "still claim, so the forecast is too low. List them in fleet=, or give lifetimes a 'current_age' column."
    )
    if missing == 1:
        text = (
            "The unit that failed is left out, because the data do not give its present age. It can still claim, so "
            "the forecast is too low. List it in fleet=, or give lifetimes a 'current_age' column."
        )
    return [Diagnostic("units_left_out", text)] if missing and not policy._first_only else []


def _of_repairs(data: Repairs) -> Found:
    owner = data._owner[data._failed]
    ages = (data._time if data._since is None else (data._time + data._since) / 2)[data._failed]
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    history = np.full((len(data.end), rank.max(initial=-1) + 1), np.nan)
    history[owner, rank] = ages
    entry = 0.0 if data._known_history else data.start
    fleet = Fleet.of(data.end, data.count, history=history, entry=entry, columns=data.columns)
    if data._failed.all() and data._type is None and data._since is None and not np.any(entry):
        return fleet, []
    eventful = (np.diff(data._first) > 0) | (data.start > 0)
    return fleet.changed(
        log=data, columns=fleet.columns.assign(_unit=np.where(eventful, np.arange(len(fleet)), -1))
    ), []
