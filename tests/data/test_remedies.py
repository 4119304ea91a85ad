"""Where a reader names an option and leaves its value to the user, doing as it says gives the right data.

Remedies that spell out their values are followed by program in ``test_layouts.py``.
"""

import re
from typing import NamedTuple

import pytest

import relfit as rf
from relfit.cli.messages import in_flags
from tests.data import remedies

OUT = None
"""As a remedy's value: the message says to leave that option out."""
DAYS = {"cutoff": "2024-12-31", "time_unit": "days"}
LAST = {"end": "last_event"}


class Case(NamedTuple):
    kind: str
    text: str
    message: str
    remedy: dict
    totals: tuple
    """The first of the data's totals, such as units and failures."""
    given: dict = {}  # noqa: RUF012
    units: str = ""
    then: dict = {}  # noqa: RUF012
    """Options that the next messages would ask for."""


def lifetimes(*arguments, **more):
    return Case("lifetimes", *arguments, **more)


def repairs(*arguments, **more):
    return Case("repairs", *arguments, **more)


CODES = {"status_values": {"2": "failed", "3": "censored"}}
SALES = "sold,failed / 2024-01-01,2024-02-01 / 2024-01-01,"
LOG = "unit,hours,event / a,5,failure / a,9,end / b,7,end"
CHART = "cohort,shipped,0,1 / 2024-01,10,1,2 / 2024-02,20,3,"
CLAIMS = "vin,years,miles,current_age / a,1,9000,2 / b,,,2"
CASES = [
    lifetimes("Ikä,status / 5,F / 9,S", "no time column", {"time": "Ikä"}, (2, 1)),
    lifetimes("a,b / 0,5 / 5,", "ends of intervals", {"lower": "a", "upper": "b"}, (2, 1)),
    lifetimes(
        "a,b / 2024-01-01,2024-02-01 / 2024-01-01,", "dates of sale", {"start": "a", "end": "b"}, (2, 1), then=DAYS
    ),
    lifetimes("hours,cycles,status / 5,50,F / 9,90,S", "Choose one", {"time": "cycles"}, (2, 1)),
    lifetimes("time,lower,upper / 1,0,2 / 3,3,", "both intervals", {"lower": "lower", "upper": "upper"}, (2, 1)),
    lifetimes("hours,lot / 5,a / 9,b", "every row is a failure", {"failed": True}, (2, 2)),
    lifetimes("hours,a,b / 5,1,0 / 9,0,0", "one of flags", {"censored": "a"}, (2, 1)),
    lifetimes("hours,status / 5,1 / 9,0 / 9,0", "Programs disagree", {"censored": "status"}, (3, 2)),
    lifetimes("hours,status / 5,2 / 9,3", "what each value means", CODES, (2, 1)),
    lifetimes("hours,failed / 5,2 / 9,3", "If they are codes", CODES, (2, 1)),
    lifetimes("hours,failed / 5,2 / 9,3", "none survived", {"count": "failed", "failed": True}, (5, 5)),
    lifetimes("hours,x / 5,2 / 9,3", "needs a status column", {"status": "x"}, (2, 1), CODES),
    lifetimes("hours,failed / 5,F", "failed or false", {"status_values": {"F": "failed"}}, (1, 1)),
    lifetimes("hours,failed,status / 5,1,F / 9,1,S", "contradicts", {"status": "status"}, (2, 1)),
    lifetimes("hours,state,outcome / 5,F,F / 9,S,F", "the status column", {"status": "outcome"}, (2, 2)),
    lifetimes("hours,failures,suspensions,qty / 5,2,3,9", "not the sum", {"ignore": "qty"}, (5, 2)),
    lifetimes("lower,upper,status / 0,5,F / 5,9,S", "reached that age", {"lower": "lower", "time": "upper"}, (2, 1)),
    lifetimes("hours;status / 1,234;F", "could be", {"decimal": ","}, (1, 1)),
    lifetimes("hours:status / 5:F / 9:S", "not the column names", {"delimiter": ":"}, (2, 1)),
    lifetimes("hours,status / 5,F", "past the end", {"header_row": 1}, (1, 1), {"header_row": 7}),
    lifetimes("hours,status / 5,F", "does not apply", {"sheet": OUT}, (1, 1), {"sheet": "a"}),
    lifetimes(
        "hours,status / 5,F", "different forms", {"cutoff": OUT}, (1, 1), {"time": "hours", **DAYS, "time_unit": "h"}
    ),
    lifetimes(SALES, "records are complete", {"cutoff": "2024-12-31"}, (2, 1), {"time_unit": "days"}),
    lifetimes(SALES, "one of", {"time_unit": "days"}, (2, 1), {"cutoff": "2024-12-31"}),
    lifetimes(SALES, "leaves no unit", {"cutoff": "2024-12-31"}, (2, 1), {**DAYS, "cutoff": "2020-01-01"}),
    lifetimes("sold,failed / 01/02/2024,03/04/2024 / 01/02/2024,", "Say which", {"date_order": "dmy"}, (2, 1), DAYS),
    lifetimes("unit,failed / a,2024-02-01 / b,", "one date for all", {"start": "2020-01-31"}, (2, 1), DAYS),
    lifetimes("sold,end / 2024-01-01,2024-02-01 / 2024-01-01,", "why units ended", {"end": "end"}, (2, 1), DAYS),
    lifetimes(
        "serial,sold,failed / a,2024-01-05,2024-02-01 / b,2024-01-09,2024-03-01 / c,2024-01-20,2024-06-01",
        "never failed are missing",
        {"units": "units.csv"},
        (400, 3),
        DAYS,
        units="month,sold / 2024-01,400",
    ),
    lifetimes(
        "unit,date / a,2024-02-01",
        "no date of installation",
        {"start": "2020-01-31"},
        (2, 1),
        {**DAYS, "units": "units.csv"},
        units="unit,site / a,x / b,y",
    ),
    repairs("unit,Ikä,event / a,5,failure / a,9,end", "no time column", {"time": "Ikä"}, (1, 1)),
    repairs("unit,Väli / a,5 / a,2", "times between them", {"gaps": "Väli"}, (1, 2), LAST),
    repairs("unit,hours,event / a,9,failure / a,2,end", "times between events", {"gaps": "hours"}, (1, 1)),
    repairs("unit,hours / a,5 / a,9", "no end of observation", LAST, (1, 2)),
    repairs("unit,hours / a,5 / a,9", "no end of observation", {"end": 20}, (1, 2)),
    repairs("unit,hours,seen / a,5,20 / a,9,20", "no end of observation", {"end": "seen"}, (1, 2)),
    repairs(LOG, "would do nothing", {"end": OUT}, (2, 1), {"end": 20}),
    repairs("unit,hours,status / a,5,1 / a,9,0", "If 1 is a failure", {"failed": "status"}, (1, 1)),
    repairs(
        "unit,hours,event / a,5,X1 / a,7,X2 / a,9,end",
        "each code",
        {"status_values": {"X1": "failure", "X2": "pm"}},
        (1, 1, 1),
    ),
    repairs("unit,hours,count / a,5,2 / a,9,3", "If it counts failures", {"failures": "count"}, (1, 5), LAST),
    repairs("unit,hours,start / a,5,6 / a,9,6", "every earlier event", {"known_history": True}, (1,), {"end": 20}),
    repairs("unit,date / a,2024-02-01 / a,2024-03-01", "one date for all", {"start": "2020-01-31"}, (1, 2), DAYS),
    Case("degradation", "unit,hours,Kuluma / a,0,0 / a,5,1", "no value column", {"value": "Kuluma"}, (1, 2)),
    Case(
        "degradation", "hours,wear,x,y / 0,0,a,c / 5,1,a,c / 0,0,b,d / 5,2,b,d", "several units", {"unit": "x"}, (2, 4)
    ),
    Case(
        "degradation",
        "unit,new,date,wear / a,2024-01-01,2024-01-01,0 / a,2024-01-01,2024-02-01,1",
        "units were new",
        {"start": "new"},
        (1, 2),
        {"time_unit": "days"},
    ),
    Case("shocks", "x,time,event / a,1,shock / a,5,end", "column of units", {"unit": "x"}, (1, 1)),
    Case(
        "shocks", "time / 1 / 3", "table of the units", {"units": "units.csv"}, (2, 2), units="time,failed / 3,1 / 6,0"
    ),
    Case("shocks", "unit,time / a,1 / a,3", "quiet time", {"end": 9}, (1, 2)),
    Case("shocks", "unit,time,status / a,1,0 / a,3,1", "0/1 column", {"failed": "status"}, (1, 2, 1)),
    Case("shocks", "unit,time,failed,g / a,1,0,4 / a,3,1,9", "size of the shocks", {"size": "g"}, (1, 2, 1)),
    Case("shocks", "unit,time,failed,g / a,1,0,4 / a,3,1,9", "If not", {"ignore": "g"}, (1, 2, 1)),
    Case(
        "shocks",
        "time / 1 / 3",
        "which failed",
        {"failed": "x"},
        (2, 2, 1),
        {"units": "units.csv"},
        units="time,x / 3,1 / 6,0",
    ),
    Case("proof_tests", "load,ok / 5,1 / 5,0", "which units passed", {"passed": "ok"}, (2, 1)),
    Case("proof_tests", "load,time,failed / 5,9,1 / 5,20,0", "not on record", {"shipped_only": True}, (2, 0, 1)),
    Case("proof_tests", "load,x,passed / 5,20,18", "how many were tested", {"tested": "x"}, (20, 2)),
    Case("proof_tests", "Kuorma,passed / 5,1 / 5,0", "no severity column", {"severity": "Kuorma"}, (2, 1)),
    Case("nevada", "cohort,Myyty,0,1 / 2024-01,10,1,2 / 2024-02,20,3,", "shipped", {"shipped": "Myyty"}, (30, 6)),
    Case("nevada", "cohort,shipped,1,2 / 1,10,1,2 / 2,20,0,4", "calendar periods or lags", {"layout": "lag"}, (30, 7)),
    Case("nevada", "cohort,shipped,0,1 / 2024-01,2,1,2 / 2024-02,20,3,", "come back", {"repeats": True}, (22, 6)),
    Case("nevada", CHART, "ship_time", {"ship_time": "mid"}, (30, 6), {"ship_time": "end"}),
    Case("usage", CLAIMS, "every failure was recorded", {"cover": "none"}, (2, 1)),
    Case(
        "usage",
        "vin,years,miles,x / a,1,9000,2 / b,1.5,7000,2",
        "how long units were watched",
        {"end": "x"},
        (2, 2),
        {"cover": 3},
    ),
]
FLAGS = {
    "cutoff",
    "time_unit",
    "date_order",
    "decimal",
    "delimiter",
    "header_row",
    "sheet",
    "ship_time",
    "cover",
    "ignore",
}


def each_case(test):
    return pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.kind}: {'+'.join(case.remedy)}")(test)


@pytest.fixture
def written(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"table.csv": case.text, "units.csv": case.units}.items():
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return "table.csv"


def followed(case):
    return {name: value for name, value in (case.given | case.remedy | case.then).items() if value is not OUT}


def is_settled(outcome, case):
    return not outcome.messages and tuple(outcome.totals.values())[: len(case.totals)] == case.totals


@each_case
def test_in_python(case, written):
    (message,) = remedies.in_python(written, case.kind, case.given).messages
    assert case.message in message
    assert all(f"{name}=" in message for name in case.remedy), message
    options = followed(case) | ({"cover": None} if case.remedy.get("cover") == "none" else {})
    outcome = remedies.in_python(written, case.kind, options)
    assert is_settled(outcome, case), outcome
    assert not re.search(r"rf\.|(?<!--column )(?<!--read )(?<!--column ')\b[a-z_]+=", in_flags(message))


def as_printed(options, message):
    """The options as flags, each in the form that the message gives it, if it does."""
    for name, value in options.items():
        if name == "status_values":
            yield from (word for pair in value.items() for word in ("--status-value", "=".join(pair)))
        elif name in FLAGS:
            yield from (f"--{name.replace('_', '-')}", str(value))
        elif name == "units" and "--sales" in message:
            yield from ("--sales", value)
        else:
            printed = re.findall(rf"(--column|--read) '?{name}=(true)?", message)
            flag = next((flag for flag, true in printed if bool(true) == (value is True)), "--read")
            yield from (flag, f"{name}={str(value).replace('True', 'true')}")


@pytest.mark.slow
@each_case
def test_as_flags(case, written):
    kind = ["--kind", case.kind.replace("_", "-")]
    (message,) = remedies.on_the_command_line(written, [*kind, *as_printed(case.given, "")]).messages
    for name, value in case.remedy.items():
        flag, *rest = as_printed({name: "" if value is OUT else value}, message)
        assert flag in message
        assert flag not in ("--column", "--read") or re.search(rf"{flag} '?{name}=", message), (rest, message)
    outcome = remedies.on_the_command_line(written, [*kind, *as_printed(followed(case), message)])
    assert is_settled(outcome, case), outcome


@pytest.mark.parametrize("text", ["unit,hours,status / a,5,failure / a,9,end", "unit,hours / a,5 / a,9 / b,7"])
def test_a_remedy_that_names_another_reader_becomes_a_kind(text, tmp_path):
    (tmp_path / "log.csv").write_text(text.replace(" / ", "\n"))
    (message,) = remedies.in_python(tmp_path / "log.csv", "lifetimes", {}).messages
    assert ("rf.read_repairs" in message, "--kind repairs" in in_flags(message)) == (True, True)
    assert list(rf.read_repairs(tmp_path / "log.csv", **({} if "end" in text else LAST)).end)[:1] == [9]
