"""Every file in ``tests/data/exports`` goes through the command line to its right answer, or to a question.

The files are made up, in the layouts that engineers' tools export. A case starts with no flag for reading, and adds
each of its answers only after a message has asked for that flag.
"""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

EXPORTS = Path(__file__).parents[1] / "data" / "exports"
DATED = ["--cutoff 2024-12-31", "--time-unit days"]
LAST = "--column end=last_event"
READ = "read --rows 100"


def totals(**expected):
    return lambda found: {name: found["data"][name] for name in expected} == expected


def estimate(name, value):
    def check(found):
        (own,) = (number for key, number in found["params"].items() if name in key)
        return own == pytest.approx(value, rel=0.002 if value < 0.1 else 0, abs=0.005 * (value >= 0.1))

    return check


def ages(*expected):
    return lambda found: sorted({row["time"] for row in found["rows"]}) == pytest.approx(list(expected), rel=1e-6)


CASES = {
    "number_in_group.csv": (READ, [], totals(units=151, failures=3)),
    "minitab_freq.csv": (READ, [], totals(units=100, failures=6)),
    "anzahl.csv": (READ, [], totals(units=32, failures=2), ages(850, 1200.5, 2000)),
    "counts_by_period.csv": ("fit --model minimal", [], totals(failures=70), estimate("shape", 0.810)),
    "qty_and_failed.csv": (READ, ["--column tested=Qty"], totals(units=231, failures=2)),
    "last_inspected.csv": ("fit --model weibull", [], totals(units=106), estimate("shape", 0.42)),
    "start_stop.csv": ("fit --model exponential", [], totals(failures=4), estimate("rate", 4 / 140)),
    "time_between_failures.csv": (READ, [LAST], totals(units=2), ages(400, 500, 520, 590, 820)),
    "pumps.csv": ("fit --model exponential", [], totals(units=2), estimate("rate", 0.01)),
    "cmms_asset.csv": (READ, [LAST], totals(units=2, failures=3)),
    "coded_repairs.csv": ("fit --model minimal", [], totals(units=3, failures=4), estimate("shape", 1.061)),
    "claims_only.csv": (READ, [*DATED, "--sales sales_by_month.csv"], totals(units=1200, failures=3)),
    "nevada_quarters.csv": (
        "warranty --model exponential --method mle --length 12 --cost 100",
        [],
        lambda found: found["mean"] == pytest.approx(1.819, abs=0.001),
    ),
    "nevada_cumulative.csv": (READ, ["--read cumulative=true"], totals(units=3100, failures=21)),
    "footer_mttf.csv": (READ, [], totals(failures=4), ages(100, 150, 300, 410)),
    "footer_minmax.csv": (READ, [], totals(failures=4), ages(100, 150, 300, 410)),
    "serial_days_1904.xlsx": (
        READ,
        ["--column start=sold --column 'end=failed on'", *DATED],
        lambda found: [r["time"] for r in found["rows"] if not r["failed"]] == [305],
    ),
    "sap_orders.csv": (
        READ,
        [LAST, "--column 'event=Order Type'", "--status-value PM01=failure --status-value PM02=pm"],
        totals(units=2, failures=3),
        ages(900, 1200, 2400, 3900, 4100),
    ),
    "cmms_breakdown.csv": (READ, [LAST], totals(units=2, failures=3)),
    "rga_events.csv": ("fit --model exponential", [], totals(units=2), estimate("rate", 3 / 1700)),
    "minitab_star.csv": (READ, [], totals(units=145, failures=62)),
    "plus.csv": (READ, [], totals(failures=2, survivors=2), ages(45, 88, 120, 200)),
    "unit_in_cell.csv": (READ, [], ages(850, 1200, 2000), lambda found: found["time_unit"] == "hours"),
    "percent.csv": (READ, [], totals(units=2, readings=6)),
    "durations.xlsx": (READ, [], ages(12, 1200.5, 2000)),
    "sap_null_date.csv": (READ, DATED, totals(failures=2, survivors=1), ages(108, 206, 334)),
    "wide_units_in_columns.csv": (READ, [], totals(units=3, readings=12)),
    "nevada_long.csv": (READ, [], totals(units=2200, failures=10)),
    "nevada_merged.xlsx": (READ, [], totals(units=3100, failures=21)),
    "nevada_pivot_blanks.csv": (READ, ["--read blanks=zero"], totals(units=3100, failures=10)),
    "nevada_quarter_heading.csv": (READ, [], totals(units=3100, failures=21)),
    "nevada_month_names.csv": (READ, ["--ship-time end"], totals(units=460, failures=12)),
    "vin_usage.csv": (READ, ["--cutoff 2024-12-31", "--time-unit years", "--cover none"], totals(units=3, claims=3)),
    "proof_counts.csv": (READ, [], totals(units=300, rejects=26)),
    "cause_slash.csv": (
        "fit --model competing-risks --base exponential",
        [],
        estimate("Open/short", 2 / 214),
        estimate("Leak", 2 / 214),
    ),
    "japanese_cp932.csv": (READ, [], totals(units=32, failures=2)),
}
ERROR_CELLS = ["error_cell.xls", "error_cell.ods", "error_cell_prefixed.xlsx"]


@pytest.fixture(autouse=True)
def exports(run):
    shutil.copytree(EXPORTS, ".", dirs_exist_ok=True)


def cases():
    """A file that must be asked about takes several command lines, so the default run has only some of those."""
    quick = {"qty_and_failed.csv", "cmms_asset.csv", "claims_only.csv"}
    for name, (command, answers, *_) in CASES.items():
        slow = (answers and name not in quick) or command.startswith(("warranty", "fit --model exponential"))
        yield pytest.param(name, marks=[pytest.mark.slow] if slow else [])


@pytest.mark.parametrize("name", list(cases()))
def test_a_file_gives_its_answer_once_its_questions_are_answered(run, name):
    command, answers, *checks = CASES[name]
    verb, _, flags = command.partition(" ")
    given, waiting = "", list(answers)
    while waiting:
        message = run(f"read {name} {given}").err
        asked = [each for each in waiting if re.match(r"\S+( '?[a-z_]+=)?", each)[0] in message]
        assert asked, message
        given, waiting = f"{given} {asked[0]}", [each for each in waiting if each != asked[0]]
    result = run(f"{verb} {name} {flags} {given} --json")
    assert result.status == 0, result.err
    assert verb != "read" or result.err == ""
    found = json.loads(result.out)
    assert [check(found) for check in checks] == [True] * len(checks), result.out


@pytest.mark.parametrize("name", ERROR_CELLS)
def test_an_error_cell_is_refused_with_its_row(run, name):
    result = run(f"read {name} {' '.join(DATED)}")
    assert (result.status, "row 3" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "formula", "coefficient"),
    [("kelvin.csv", "arrhenius(`Temperature (K)`)", 0.5556), ("intercept.csv", "Intercept", None)],
)
def test_a_formula_is_refused_with_one_that_works(run, ask, name, formula, coefficient):
    refusal = run(f"fit {name} --model exponential --covariates {shlex.quote(formula)}")
    better = re.search(r"[Ww]rite (.*)\.$", refusal.err)[1]
    found = ask(f"fit {name} --model exponential --covariates {shlex.quote(better)}")
    assert (refusal.status, len(found["params"])) == (2, 2)
    assert coefficient is None or estimate("coef", coefficient)(found)


@pytest.mark.slow
def test_a_unit_that_looks_like_mathtext_reaches_the_report(run):
    result = run("burnin mathtext_unit.csv --model weibull --method mle --warranty 10 --report plan.html")
    assert result.status == 0
    assert "$^$" in html.unescape(Path("plan.html").read_text("utf-8"))


def test_no_file_is_left_out():
    elsewhere = {*ERROR_CELLS, "kelvin.csv", "intercept.csv", "mathtext_unit.csv", "sales_by_month.csv"}
    assert {path.name for path in EXPORTS.iterdir()} == CASES.keys() | elsewhere
