"""A second table on the command line."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from tests.data.remedies import in_python, on_the_command_line
from tests.data.test_two_tables import CLAIMS, FAILURES, SALES, UNITS

DATES = "--cutoff 2024-12-31 --time-unit months"


@pytest.fixture
def files(run):
    Path("claims.csv").write_text(CLAIMS)
    Path("sales.csv").write_text(SALES)


def test_claims_alone_ask_for_the_sales(files, run, ask):
    assert "with --sales FILE" in run(f"read claims.csv {DATES}").err
    for flag in "--sales sales.csv", "--read units=sales.csv":
        found = ask(f"read claims.csv {DATES} {flag}")
        assert (found["data"], found["diagnostics"]) == ({"units": 1200, "failures": 3, "survivors": 1197}, [])
    assert "Keep one" in run(f"read claims.csv {DATES} --sales sales.csv --read units=sales.csv").err


def test_flags_may_name_columns_of_the_second_table(files, run, ask):
    Path("sales.csv").write_text("Monat,Absatz,Lager\n2024-01,400,7\n2024-02,400,9\n2024-03,400,8\n")
    line = f"read claims.csv {DATES} --sales sales.csv"
    assert "Choose one with --column count=NAME" in run(line).err
    assert ask(f"{line} --column count=Absatz")["data"]["units"] == 1200


LONG = "sold,claim date\n" + "".join(f"2024-01-15,2024-02-{day:02}\n" for day in range(10, 20))
# The two tables, the remedy's argument with the value that it is given, and its flag as printed and as given.
REMEDIES = {
    "removal": (FAILURES, UNITS.replace("removed", "aus"), {"removed": "aus"}, "--column removed=aus", None),
    "entry": (FAILURES, UNITS.replace("removed", "seit"), {"entry": "seit"}, "--column entry=seit", None),
    "other dates": (FAILURES, UNITS.replace("removed", "audit"), {"keep": "audit"}, "--keep audit", None),
    "no start": (FAILURES, "unit,site\na,x\nb,y\n", {"start": "2020-01-31"}, "--column start=2020-01-31", None),
    "no removal": ("unit,date\nb,2024-03-01\n", UNITS, {"ignore": "removed"}, "--ignore removed", None),
    "two keys": ("x,y,date\na,c,2024-02-01\n", UNITS, {"unit": "y"}, "--column unit=NAME", "--column unit=y"),
    "two dates": ("unit,x,y\na,2024-02-01,2024-02-03\n", UNITS, {"time": "x"}, "--column time=NAME", "--column time=x"),
    "warranty": (LONG, SALES, {"cover": 2}, "--cover", "--cover 2"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REMEDIES)
def test_following_the_message_reads_the_tables(name, tmp_path):
    failures, units, remedy, printed, flag = REMEDIES[name]
    path, second = tmp_path / "failures.csv", tmp_path / "units.csv"
    path.write_text(failures)
    second.write_text(units)
    options = {"units": second, "cutoff": "2024-12-31", "time_unit": "months"}
    flags = ["--sales", str(second), *DATES.split()]
    assert f"{next(iter(remedy))}=" in " ".join(in_python(path, "lifetimes", options).messages)
    assert printed in " ".join(on_the_command_line(path, flags).messages)
    one, other = (
        in_python(path, "lifetimes", options | remedy),
        on_the_command_line(path, flags + shlex.split(flag or printed)),
    )
    assert (one.messages, other.messages, other.totals) == ([], [], one.totals)
    assert one.totals["failures"] == failures.count("\n") - 1


@pytest.mark.slow
def test_real_fleets_load_as_they_are(fleets, ask):
    for case in pd.read_csv(fleets / "forecasts.csv").drop_duplicates("fleet").itertuples():
        tables = f"{fleets / case.fleet}_failures.csv --sales {fleets / case.fleet}_units.csv"
        found = ask(f"read {tables} --kind {case.kind} --cutoff {case.cutoff} --time-unit months")
        units, failures = (pd.read_csv(fleets / f"{case.fleet}_{name}.csv") for name in ("units", "failures"))
        expected = (units["installed"] <= case.cutoff).sum(), (failures["date"] <= case.cutoff).sum()
        assert (found["data"]["units"], found["data"]["failures"], found["diagnostics"]) == (*expected, [])
