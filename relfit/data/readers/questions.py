"""Warnings about columns whose contents could change the answer, but which the reading did not use as such.

A question looks at one unused column, and returns what it may be and the remedy, or None. The first question that
has something to say about a column is the one that is asked.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from relfit.core.diagnostics import Diagnostic
from relfit.data.readers import contents
from relfit.data.readers.contents import Column
from relfit.data.tables import hints
from relfit.data.tables.headers import is_named, known_unit, stated_unit
from relfit.data.tables.status import FLAGS, NAMES, WORDS
from relfit.data.tables.table import Table

_NO_FAILURE = frozenset(
    (
        *("pm", "preventive", "preventative", "preventive maintenance", "planned", "scheduled", "inspection"),
        *("no fault found", "no failure found", "no trouble found", "no defect found", "nff", "ntf", "wartung"),
        *("inspektion", "geplant", "préventif", "préventive", "preventivo", "preventiva", "suspended", "censored"),
    )
)
_ENDS = frozenset(("end", "e", "censored", "suspended", "running", "0", "-1", "false", "no"))
_INEXACT = frozenset(("left", "interval", "left censored", "left-censored", "interval censored", "interval-censored"))


class Rows:
    """What the reading made of the sampled rows, for an unused column to be held against."""

    def __init__(self, table: Table) -> None:
        self.table = table
        # A reader may number the units itself, which is no sign that it found their names.
        self.used = {role: own for role, own in table.used.items() if role != "unit" or own in table.opened}
        self.labels = table.opened.index[contents.sampled_rows(len(table.opened))]
        self.size = len(self.labels)

    def column(self, *roles: str) -> Column | None:
        """The column with the first of some roles, as the reader left it."""
        table = self.table
        frame = table.frame if len(table.frame) == len(table.opened) else table.opened
        name = next((self.used[role] for role in roles if self.used.get(role) in table.opened), None)
        return None if name is None or name not in frame else Column(table, name, frame)

    @functools.cached_property
    def clock(self) -> Column | None:
        return self.column("time", "stop", "lower", "end")

    @functools.cached_property
    def age(self) -> np.ndarray:
        """The age, or else the date, of each row; NaN where there is none."""
        found = () if self.clock is None else (self.clock.numbers, self.clock.dates)
        return next((values for values in found if values is not None), np.full(self.size, np.nan))

    @functools.cached_property
    def failed(self) -> np.ndarray:
        """Which rows are failures, or in a log events other than the end of observation."""
        if self.table.failed is not None and len(self.table.failed) == len(self.table.opened):
            return self.table.failed[contents.sampled_rows(len(self.table.opened))]
        events = self.column("event", "failed", "status")
        return np.ones(self.size, bool) if events is None else ~np.isin(events.words, list(_ENDS))

    @functools.cached_property
    def units(self) -> np.ndarray:
        names = self.column("unit")
        return np.zeros(self.size, int) if names is None else pd.factorize(names.words)[0]

    @property
    def were_split(self) -> bool:
        """Whether each of the user's rows held both failures and survivors."""
        return "count" in self.used and self.used["count"] == self.used.get("failed")

    def lacks(self, *roles: str) -> bool:
        return self.used.keys().isdisjoint(roles)


def _remedy(column: Column, condition: str, arguments: str) -> str:
    return f"If {condition}, set {arguments}. If it is only a covariate or a label, set keep={column.name!r}."


def _count(column: Column, rows: Rows, behaves: Callable[[np.ndarray], bool]) -> Diagnostic | None:
    values, name = column.whole_numbers, column.name
    if values is None or not rows.lacks("count", "tested") or np.nanmax(values) < 2:
        return None
    if hints.says_count(name):
        # A frequency or a weight may be a condition of the test.
        physical = any(stem in name.casefold() for stem in ("freq", "fréq", "frec", "weight"))
        if physical and contents.looks_like_settings(values) and not behaves(values):
            return None
    elif hints.says_covariate(name) or hints.says_label(name) or hints.states_a_measure(name) or not behaves(values):
        return None
    text = f"'{name}' was not used, so each row is one unit, but it looks like a count of units."
    return Diagnostic("unused_count", f"{text} {_remedy(column, 'it is', f'count={name!r}')}")


def _count_of_lifetimes(column: Column, rows: Rows) -> Diagnostic | None:
    def behaves(values: np.ndarray) -> bool:
        if (upper := rows.column("upper")) is not None and upper.numbers is not None:
            # A table that lists each interval once must say somewhere how many units fell in it.
            spans = pd.DataFrame({"lower": rows.age, "upper": upper.numbers})
            on_one_schedule = np.isin(rows.age[rows.age > 0], upper.numbers).sum() >= max(2, rows.size / 3)
            if on_one_schedule and not spans.duplicated().any():
                return len(np.unique(values)) > 1
        return contents.looks_like_unit_counts(values, rows.age, rows.failed)

    return _count(column, rows, behaves)


def _count_of_outcomes(column: Column, rows: Rows) -> Diagnostic | None:
    """In proof tests, a table with one row for each load and outcome needs a count."""
    outcomes = pd.DataFrame({role: own.words for role in rows.used if (own := rows.column(role)) is not None})
    listed_once = not outcomes.duplicated().any() and outcomes.iloc[:, 0].duplicated().any()
    return _count(column, rows, lambda values: listed_once and np.nanmax(values) >= 5 and rows.lacks("time"))


def _count_of_histories(column: Column, rows: Rows) -> Diagnostic | None:
    """Alike histories are pooled in logs only where nothing happened, so the count is 1 wherever something did."""

    def behaves(values: np.ndarray) -> bool:
        eventful = rows.failed & ~np.isnan(rows.age)
        steady = rows.lacks("unit") or not contents.steps_within(rows.units, values).any()
        return bool(steady and eventful.any() and (values[eventful] == 1).all() and np.nanmax(values) >= 5)

    return _count(column, rows, behaves)


def _failures_per_row(column: Column, rows: Rows) -> Diagnostic | None:
    values, name = column.whole_numbers, column.name
    if values is None or not rows.lacks("failures") or not (values[rows.failed] > 1).any():
        return None
    varies = contents.steps_within(rows.units, values).any()
    if not varies or hints.says_covariate(name) or hints.states_a_measure(name):
        return None
    if not hints.FAILURES(name) and not hints.says_count(name):
        # Counts by period stand alone beside the ages, are small, and neither rise as a meter does nor name things.
        alone = rows.lacks("event", "failed", "censored") and len(rows.table.unused()) == 1
        rising = (contents.steps_within(rows.units, values) >= 0).all()
        if not alone or rising or np.nanmedian(values) > 30 or hints.says_label(name):
            return None
    text = f"'{name}' was not used, so each row is one failure, but it looks like a number of failures."
    return Diagnostic("unused_count", f"{text} {_remedy(column, 'it is', f'failures={name!r}')}")


def _other_end_of_interval(column: Column, rows: Rows) -> Diagnostic | None:
    values, name = column.numbers, column.name
    if values is None or rows.lacks("time") or not rows.lacks("lower", "upper", "tested") or hints.says_covariate(name):
        return None
    clock, at_failure = rows.used["time"], np.where(rows.failed, values, np.nan)
    if column.numbers_the_rows and not hints.BEGINNING(name) and np.nanmin(values) > 0:
        return None
    text = f"'{name}' was not used, so each failure is taken to be at exactly the age in '{clock}'."
    if contents.are_earlier_inspections(at_failure, rows.age):
        remedy = _remedy(column, "it is the age at which the unit was last seen working", f"lower={name!r}")
    elif contents.are_earlier_inspections(rows.age, at_failure):
        remedy = _remedy(column, "the failure came between the two", f"upper={name!r}")
    else:
        return None
    return Diagnostic("unused_interval", f"{text} {remedy}")


def _entry_age(column: Column, rows: Rows) -> Diagnostic | None:
    values, name, age = column.numbers, column.name, rows.age
    if values is None or rows.clock is None or not rows.lacks("entry") or np.isnan(age).any():
        return None
    values, hinted = np.nan_to_num(values), hints.BEGINNING(name)
    if (values < 0).any() or (values > age).any() or not values.any() or np.mean(values == age) > 0.5:
        return None
    units = {known_unit(stated_unit(own) or "") for own in (name, rows.clock.name)}
    if len(units - {None}) > 1 or (hints.says_covariate(name) and not (hinted and len(units) == 1)):
        return None
    # Any small number lies below the ages. An entry age is on their scale, and stays below them by more than luck.
    shares = values[values > 0] / age[values > 0]
    if np.quantile(shares, 0.75) < (0.1 if hinted else 0.35) or hints.FAILURES(name):
        return None
    if not hinted:
        if column.numbers_the_rows or hints.says_label(name) or values.max() <= 2:
            return None
        some_new = (values[rows.failed] == 0).any() and len(np.unique(values)) > 2
        proportional = not some_new and shares.std() < 0.25 * shares.mean() and shares.max() < 0.8
        if proportional or not (some_new or contents.chance_of_staying_below(values, age) <= 0.15):
            return None
    text = (
        f"'{name}' was not used, so every unit is taken as watched from new, but it looks like an earlier age of the "
        "same unit."
    )
    remedy = f"entry={name!r}"
    if not rows.lacks("time") and rows.lacks("lower"):
        remedy += f". If it is the age at which a failed unit was last seen working, set lower={name!r}"
    return Diagnostic("unused_entry", f"{text} {_remedy(column, 'observation began at that age', remedy)}")


def _start_of_observation(column: Column, rows: Rows) -> Diagnostic | None:
    """In a log, a column that is the unit's previous age starts an interval, and a steady one may start the record."""
    values, name, age = column.numbers, column.name, rows.age
    if values is None or not rows.lacks("start", "since", "entry") or hints.says_covariate(name):
        return None
    if rows.clock is None or (values > age).any() or not (values > 0).any():
        return None
    previous = pd.Series(age).groupby(rows.units).shift().to_numpy()
    follows = ~np.isnan(previous)
    if follows.any() and np.mean(values[follows] == previous[follows]) >= 0.8 and not column.numbers_the_rows:
        arguments = f"since={name!r}" if "failures" in rows.used else f"start={name!r} and stop={rows.clock.name!r}"
        text = f"'{name}' was not used, but it holds the age at which the unit's previous row ended."
        return Diagnostic("unused_interval", f"{text} {_remedy(column, 'each row is an interval', arguments)}")
    if contents.steps_within(rows.units, values).any() or hints.says_label(name):
        return None
    first = pd.Series(age).groupby(rows.units).transform("min").to_numpy()
    on_their_scale = (values == 0).any() and (values >= 0.4 * first).any() and np.nanmax(values) > 2
    if not (on_their_scale or (hints.BEGINNING(name) and (values >= 0.1 * first).any())):
        return None
    text = f"'{name}' was not used, so every unit is taken as watched from new, but it looks like an earlier age."
    return Diagnostic("unused_entry", f"{text} {_remedy(column, 'observation began at that age', f'start={name!r}')}")


def _second_status(column: Column, rows: Rows) -> Diagnostic | None:
    words, name, failed = column.words, column.name, rows.failed
    vocabulary = set(words) - {""}
    if not vocabulary or len(vocabulary) > 30 or rows.were_split:
        return None
    if vocabulary & _INEXACT and rows.lacks("lower") and vocabulary - {"left", "right"}:
        text = (
            f"'{name}' was not used, so every age at failure is taken as exact, but it says that some are not. Give "
            f"each row the two ends of its interval, in columns called lower and upper. If not, set keep={name!r}."
        )
        return Diagnostic("unused_status", text)
    if not rows.lacks(*NAMES) and any(is_named(name, names) for names in NAMES.values()):
        # The reader would have taken this column, had the user not chosen another.
        return None
    argument = f"status={name!r}"
    if vocabulary <= FLAGS.keys() and len(vocabulary) == 2:
        flagged = np.array([FLAGS.get(word, False) for word in words])
        # A flag that nearly repeats the status is a second opinion. One that does so exactly changes nothing.
        overlap, role = max((_overlap(flagged, failed), "failed"), (_overlap(~flagged, failed), "censored"))
        if overlap == 1 or not (hints.STATUS(name) or (overlap >= 0.7 and len(words) >= 12)):
            return None
        role = "censored" if any(stem in name.casefold() for stem in ("cens", "susp", "surviv", "zensi")) else role
        differing, argument = (flagged == (role == "failed")) != failed, f"{role}={name!r}"
    elif vocabulary <= WORDS.keys() and (hints.STATUS(name) or len({WORDS[word] for word in vocabulary}) == 2):
        differing = np.array([WORDS.get(word, own) for word, own in zip(words, failed, strict=True)]) != failed
    else:
        differing = np.isin(words, list(_NO_FAILURE)) & failed
    if not differing.any():
        return None
    first = int(np.argmax(differing))
    text = (
        f"'{name}' was not used, but it holds '{words[first]}' in row {rows.labels[first]}, which was read as a "
        f"{'failure' if failed[first] else 'survivor'}."
    )
    return Diagnostic("unused_status", f"{text} {_remedy(column, 'it says which units failed', argument)}")


def _overlap(flagged: np.ndarray, failed: np.ndarray) -> float:
    """The Jaccard index of the rarer outcome, since any two rare flags agree on most rows."""
    one, other = (flagged, failed) if failed.mean() <= 0.5 else (~flagged, ~failed)
    return float((one & other).sum() / max((one | other).sum(), 1))


def _kind_of_event(column: Column, rows: Rows) -> Diagnostic | None:
    words, name = column.words, column.name
    vocabulary = sorted(set(words) - {""})
    if not 1 < len(vocabulary) <= 12 or not rows.lacks("event", "failed", "censored", "failures"):
        return None
    ends = rows.units.max() > 0 and any(
        contents.closes_each_group(words == word, rows.units, rows.age) for word in vocabulary
    )
    varies = contents.steps_within(rows.units, pd.factorize(words)[0]).any()
    codes = all(word.startswith(("pm", "cm", "zm")) for word in vocabulary)
    if not varies or not (ends or codes or hints.STATUS(name) or _NO_FAILURE.intersection(vocabulary)):
        return None
    if hints.COVARIATE(name) and not (ends or codes or _NO_FAILURE.intersection(vocabulary)):
        return None
    text = f"'{name}' was not used, so every row is taken as a failure, but it looks like the kind of event."
    return Diagnostic("unused_status", f"{text} {_remedy(column, 'it is', f'event={name!r}')}")


def _unit_of_log(column: Column, rows: Rows) -> Diagnostic | None:
    groups, name = column.groups, column.name
    if groups is None or not rows.lacks("unit") or set(column.words) & (_NO_FAILURE | WORDS.keys()):
        return None
    steps = np.diff(rows.age)
    restarts = (steps < 0).any() and (steps > 0).any() and (contents.steps_within(groups, rows.age) > 0).all()
    named = hints.EQUIPMENT(name) or column.holds_tags or hints.says_label(name)
    if not restarts and (not named or hints.says_covariate(name)):
        return None
    text = f"'{name}' was not used, so all rows are taken as one unit's, but it looks like the names of several."
    return Diagnostic("unused_unit", f"{text} {_remedy(column, 'it is', f'unit={name!r}')}")


def _unit_of_claims(column: Column, rows: Rows) -> Diagnostic | None:
    groups, name = column.groups, column.name
    if groups is None or not rows.lacks("unit") or hints.says_covariate(name) or groups.max() + 1 < len(groups) / 4:
        return None
    usage = rows.column("usage")
    meters = [rows.age, *([] if usage is None or usage.numbers is None else [usage.numbers])]
    if not all((contents.steps_within(groups, values) >= 0).all() for values in meters):
        return None
    if not (hints.says_label(name) or column.holds_tags):
        return None
    text = f"'{name}' was not used, so each row is taken as another unit, but it looks like names that repeat."
    return Diagnostic("unused_unit", f"{text} {_remedy(column, 'it names the units', f'unit={name!r}')}")


def _repaired_unit(column: Column, rows: Rows) -> Diagnostic | None:
    """Lifetimes in clusters come in any order, whereas a repaired unit ages from row to row, and ends once."""
    groups, name = column.groups, column.name
    if groups is None or rows.lacks("time") or not rows.lacks("count", "tested") or hints.says_covariate(name):
        return None
    steps = contents.steps_within(groups, rows.age)
    if not (steps >= 0).all():
        return None
    ends_once = contents.closes_each_group(~rows.failed, groups, rows.age)
    last = ~pd.Series(groups).duplicated(keep="last").to_numpy()
    if hints.EQUIPMENT(name):
        if not rows.failed[~last].all():
            return None
    elif (
        not ends_once
        or len(steps) < 2
        or (np.diff(rows.age) >= 0).all()
        or not (column.holds_tags or groups.max() >= 2)
    ):
        return None
    text = (
        f"'{name}' was not used, so each row is taken as a new unit, but its names repeat at rising ages. If they are "
        f"units that were repaired, read the table with rf.read_repairs and unit={name!r}. If it is only a "
        f"covariate or a label, set keep={name!r}."
    )
    return Diagnostic("unused_unit", text)


Question = Callable[[Column, Rows], Diagnostic | None]
_QUESTIONS: dict[str, tuple[Question, ...]] = {
    "lifetimes": (_second_status, _other_end_of_interval, _count_of_lifetimes, _entry_age, _repaired_unit),
    "repairs": (_unit_of_log, _kind_of_event, _start_of_observation, _failures_per_row, _count_of_histories),
    "degradation": (_unit_of_log,),
    "shocks": (_count_of_histories,),
    "usage": (_unit_of_claims, _count_of_histories),
    "proof_tests": (_count_of_outcomes,),
}


def question_unused(table: Table, kind: str) -> Iterator[tuple[Diagnostic, str]]:
    """A warning for each unused column that could change the answer, with that column."""
    rows = Rows(table)
    for name in table.unused():
        column = Column(table, name)
        answers = (question(column, rows) for question in _QUESTIONS.get(kind, ()))
        if warning := next(filter(None, answers), None):
            yield warning, name


def question_ages(table: Table) -> Iterator[Diagnostic]:
    """A warning if the ages in a repair log look like the times between its events."""
    rows = Rows(table)
    clock = rows.column("time")
    if clock is None or clock.numbers is None or not rows.lacks("gaps") or (~rows.failed).sum() > 1:
        return
    dated = (dates for name in table.unused() if (dates := Column(table, name).dates) is not None)
    dates = next((own for own in dated if contents.steps_within(rows.units, own).any()), None)
    order = np.arange(rows.size) if dates is None else np.argsort(dates, kind="stable")
    order = order[rows.failed[order]]
    steps = contents.steps_within(rows.units[order], clock.numbers[order])
    # Rows that are in no order at all, as the units show, say nothing about the ages.
    in_order = dates is not None or np.count_nonzero(np.diff(rows.units)) == rows.units.max()
    wanders = in_order and min(np.sum(steps < 0), np.sum(steps > 0)) >= max(1, 0.15 * len(steps))
    if wanders or (hints.GAPS(clock.name) and ((steps < 0).any() or len(steps) < 4)):
        text = (
            f"'{clock.name}' was read as the unit's age at each event, but it looks like the time since the event "
            f"before. If it is, set gaps={clock.name!r} in place of any other choice of that column. If it holds ages, "
            "sort each unit's rows by them."
        )
        yield Diagnostic("gaps_as_ages", text)
