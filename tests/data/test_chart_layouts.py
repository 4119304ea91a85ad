"""One chart in every layout, its periods in every spelling, its dates, and each remedy followed."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.data.readers.kinds import recognise
from tests.data.remedies import flag_remedies, in_python, on_the_command_line, python_remedies

EXPORTS = Path(__file__).with_name("exports")
nan = np.nan
CHART = [[1000, 3, 5, 4], [1200, 2, 6, nan], [900, 1, nan, nan]]
CALENDAR = "cohort,shipped,{0},{1},{2}\n{0},1000,3,5,4\n{1},1200,,2,6\n{2},900,,,1\n"
LAGS = "cohort,shipped,0,1,2\n{0},1000,3,5,4\n{1},1200,2,6,\n{2},900,1,,\n"
LONG = (
    "Ship month,Return month,Shipped,Returns\n"
    "{0},{0},1000,3\n{0},{1},1000,5\n{1},{2},1200,6\n{0},{2},1000,4\n{1},{1},1200,2\n{2},{2},900,1\n"
)
TRANSPOSED = "Returned in,{0},{1},{2}\nShipped,1000,1200,900\n{0},3,,\n{1},5,2,\n{2},4,6,1\n"
MONTHS = ("2024-01", "2024-02", "2024-03")
LAYOUTS = {
    "calendar": CALENDAR,
    "lags": LAGS,
    "long": LONG,
    "long, by lag": "cohort,lag,sold,claims\n{0},0,1000,3\n{0},1,,5\n{0},2,,4\n{1},0,1200,2\n{1},1,,6\n{2},0,900,1\n",
    "long, unusual names": LONG.replace("Ship month,Return month", "Built,Back"),
    "transposed": TRANSPOSED,
    "transposed, with thousands": TRANSPOSED.replace("1000", '"1,000"'),
    "a pivot table's headers": CALENDAR.replace("cohort,shipped", "Row Labels,Sum of Shipped"),
    "transposed, empty corner": TRANSPOSED.replace("Returned in", ""),
    "transposed, by lag": "Lag,{0},{1},{2},Total\n0,3,2,1,6\n1,5,6,,11\n2,4,,,4\nUnits sold,1000,1200,900,3100\n",
    "transposed, shipments in a column": "month,shipped,{0},{1},{2}\n{0},1000,3,,\n{1},1200,5,2,\n{2},900,4,6,1\n",
    "two header rows": CALENDAR.replace("shipped,", "shipped,Returns,,\n,,"),
    "two header rows, by lag": LAGS.replace("shipped,", "shipped,Returns,Returns,Returns\n,,"),
}


def read(text, **options):
    return rf.read_nevada(io.StringIO(text), **options)


def assert_chart(data, expected=CHART):
    np.testing.assert_array_equal(data.chart.to_numpy(), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_recognised_and_read(tmp_path, layout):
    (path := tmp_path / "chart.csv").write_text(LAYOUTS[layout].format(*MONTHS))
    found = in_python(path, "nevada", {})
    assert_chart(found.data)
    assert (found.messages, list(found.data.columns)) == ([], ["cohort"])
    assert found.data._dates.cutoff == np.datetime64("2024-04-01")
    assert recognise(path) == "nevada"


@pytest.mark.parametrize(
    "text",
    [CALENDAR, *(pytest.param(text, marks=pytest.mark.slow) for text in (LAGS, LONG, TRANSPOSED))],
    ids=["calendar", "lags", "long", "transposed"],
)
@pytest.mark.parametrize(
    ("labels", "unit", "period", "end"),
    [
        (("Nov-23", "Dec-23", "Jan-24"), "months", 1, "2024-02"),
        (("202311", "202312", "202401"), "months", 1, "2024-02"),
        (("31.01.2024", "29.02.2024", "31.03.2024"), "months", 1, "2024-04"),
        (("November", "Dezember", "janv."), "months", 1, None),
        (("Q4 2023", "Q1 2024", "Q2 2024"), "months", 3, "2024-07"),
        (("2023Q4", "2024-Q1", "2Q24"), "months", 3, "2024-07"),
        (("FY23 Q4", "FY24 Q1", "Q2 FY24"), "months", 3, None),
        (("H2 2023", "H1 2024", "H2 2024"), "months", 6, "2025-01"),
        (("2020-W52", "2020-W53", "2021-W01"), "weeks", 1, "2021-01-11"),
        (("KW 5/2024", "KW 6/2024", "KW 7/2024"), "weeks", 1, "2024-02-19"),
        (("2024-01-01", "2024-01-29", "2024-02-26"), "weeks", 4, "2024-03-25"),
        (("Week 1", "Week 2", "Week 3"), "weeks", 1, None),
        (("Q1", "Q2", "Q3"), "months", 3, None),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_periods_have_their_own_length(text, labels, unit, period, end):
    data = read(text.format(*labels))
    assert_chart(data)
    assert (data.time_unit, data.period) == (unit, period)
    assert (data._dates and data._dates.cutoff) == (end and np.datetime64(end))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (CALENDAR.format(2021, 2022, 2023), {}, ("months", 12)),
        (CALENDAR.format(2021, 2022, 2023), {"time_unit": "years"}, ("years", 1)),
        (LAGS.format(2021, 2022, 2023).replace("cohort", "Model year"), {}, ("months", 12)),
        (LAGS.format(2021, 2022, 2023).replace("cohort", "Lot"), {}, ("months", 1)),
        (CALENDAR.format("Q3", "Q4", "Q1"), {"time_unit": "quarters"}, ("quarters", 1)),
        (CALENDAR.format(*MONTHS).replace("cohort", "Ship week"), {}, ("weeks", 1)),
        (LAGS.format(1, 2, 3).replace("cohort", "Week"), {}, ("weeks", 1)),
        (LAGS.format(*"ABC").replace("0,1,2\n", "Year 1,Year 2,Year 3\n"), {}, ("months", 12)),
        (LAGS.format("Q1 24", "Q2 24", "Q3 24").replace("0,1,2\n", "1 MIS,2 MIS,3 MIS\n"), {}, ("months", 1)),
        (LAGS.format("2024-01-15", "2024-02-10", "2024-03-20"), {}, ("months", 1)),
    ],
)
def test_headers_and_options_that_give_the_length(text, options, expected):
    data = read(text, **options)
    assert_chart(data)
    assert (data.time_unit, data.period) == expected


@pytest.mark.parametrize("header", ["cohort,shipped,2023,2024,\n,,Dec,Jan,Feb", "cohort,shipped,Dec,Jan,Feb"])
def test_names_of_months_take_their_year_from_above_or_from_the_cohorts(header):
    data = read(f"{header}\n2023-12,1000,3,5,4\n2024-01,1200,,2,6\n2024-02,900,,,1\n")
    assert_chart(data)
    assert data._dates.cutoff == np.datetime64("2024-03")


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("nevada_merged.xlsx", {}, CHART),
        ("nevada_quarter_heading.csv", {}, CHART),
        ("nevada_cumulative.csv", {"cumulative": True}, CHART),
        ("nevada_long.csv", {}, [[1000, 3, 5], [1200, 2, nan]]),
        ("nevada_pivot_blanks.csv", {}, [[1000, 3, 0, 4], [1200, 2, 0, nan], [900, 1, nan, nan]]),
        ("nevada_month_names.csv", {"ship_time": "end"}, [[200, 0, 4, 5], [260, 0, 3, nan]]),
    ],
)
def test_exports(name, options, expected):
    assert_chart(rf.read_nevada(EXPORTS / name, **options), expected)


def test_quarters_are_priced_as_quarters():
    fit = rf.fit(rf.Exponential(), rf.read_nevada(EXPORTS / "nevada_quarters.csv"))
    cost = rf.warranty.cost(fit, rf.warranty.FreeReplacement(12, 100), seed=1)
    assert cost.mean == pytest.approx(1.819, abs=0.01)


@pytest.mark.slow
@given(st.data())
def test_a_list_and_a_pivot_table_hold_the_same_chart(draw):
    size = draw.draw(st.integers(2, 5))
    months = pd.period_range("2023-11", periods=size, freq="M").astype(str)
    counts = np.triu(
        draw.draw(
            st.lists(st.sampled_from([0, 0, 1, 7]), min_size=size**2, max_size=size**2).map(
                lambda cells: np.reshape(cells, (size, size))
            )
        )
    )
    counts[0, 0] = 2
    rows = [
        (months[i], 100 + i, months[j], counts[i, j])
        for i, j in np.transpose(np.triu_indices(size))
        if counts[i, j] or i == j
    ]
    listed = pd.DataFrame(rows, columns=["ship month", "shipped", "return month", "returns"])
    pivot = listed.pivot(index=["ship month", "shipped"], columns="return month", values="returns").replace(0, nan)
    expected = [[100 + i, *counts[i, i:], *[nan] * i] for i in range(size)]
    assert_chart(rf.read_nevada(listed), expected)
    assert_chart(rf.read_nevada(pivot.dropna(axis=1, how="all"), blanks="zero", cutoff=months[-1]), expected)


PLANTS = "cohort,return month,shipped,returns,plant\n2024-01,2024-01,100,3,a\n2024-01,2024-01,100,5,b\n"
QUESTIONS = {
    "cumulative": (EXPORTS / "nevada_cumulative.csv", [(3100, 21), (3100, 34)]),
    "pivot": (EXPORTS / "nevada_pivot_blanks.csv", [(3100, 10)]),
    "counted from the next month": (EXPORTS / "nevada_month_names.csv", [(460, 12), (460, 12)]),
    "a gap": (CALENDAR.format(*MONTHS).replace("3,5,4", "3,,0"), [(3100, 12)]),
    "a short row": (CALENDAR.format(*MONTHS).replace("2,6", "2,"), [(3100, 15), (3100, 15)]),
    "a missing month": ("month,shipped,2024-01,2024-02,2024-04\n2024-01,100,3,1,2\n", [(100, 6)]),
    "totals that fall": ((CALENDAR.format(*MONTHS), {"cumulative": True}), [(3100, 21)]),
    "more returns than units": ("month,shipped,0,1\n2024-01,10,6,7\n", [(10, None), (10, 7)]),
    "unknown periods": (CALENDAR.format("alpha", "beta", "gamma"), [(3100, 21)]),
    "a covariate with a digit": (
        "month,shipped,0,1,line2\n2024-01,100,3,1,7\n2024-02,100,2,,8\n",
        [(200, 6)],
    ),
    "a last column of counts": ("month,shipped,0,1,spare\n2024-01,100,3,1,7\n2024-02,100,2,,8\n", [(200, 6)]),
    "rows that repeat a cell": (PLANTS, [(200, 8), (100, 8)]),
    "two shipments in a month": (PLANTS.replace("100,5", "150,5"), [(250, 8)]),
    "a note among cohorts": (
        "lag,2024-01,2024-02,note\nshipped,100,100,\n0,3,2,checked\n1,1,,\n",
        [(200, 6)],
    ),
}


@pytest.fixture(params=QUESTIONS)
def question(request, tmp_path):
    """A file, the options that it is read with, and the units and failures after each remedy."""
    source, expected = QUESTIONS[request.param]
    source, given = source if isinstance(source, tuple) else (source, {})
    path = source if isinstance(source, Path) else tmp_path / "chart.csv"
    if path != source:
        path.write_text(source)
    return path, given, expected


def settled(outcome):
    assert not outcome.messages
    return outcome.totals["units"], outcome.totals.get("failures")


def test_each_remedy_works_in_python(question):
    path, given, expected = question
    (message,) = in_python(path, "nevada", given).messages
    remedies = [remedy for _, remedy in python_remedies(message, "nevada")]
    assert [settled(in_python(path, "nevada", given | remedy)) for remedy in remedies] == expected


@pytest.mark.slow
def test_each_remedy_works_as_flags(question):
    path, given, expected = question
    (message,) = on_the_command_line(path, [f"--read={name}={value}" for name, value in given.items()]).messages
    assert [settled(on_the_command_line(path, flags)) for flags in flag_remedies(message)] == expected


@pytest.mark.parametrize(
    ("text", "message", "options", "flags"),
    [
        ("shipped,1,2\n100,1,2\n200,4,3\n", "layout='lag'", {"layout": "lag"}, ["--read", "layout=lag"]),
        (
            "cohort,shipped,a,b,c,d\n2024-01,300,2024-01,10,x,y\n",
            "with time=, and that of the returns with failures=",
            {"time": "a", "failures": "b"},
            ["--column", "time=a", "--column", "failures=b"],
        ),
        (
            "lot,shipped,1,2,3\nA,100,3,2,1\nB,100,,2,1\nC,100,,,1\n",
            "set layout='lag'",
            {"layout": "lag", "blanks": "zero"},
            ["--read", "layout=lag", "--read", "blanks=zero"],
        ),
        (
            "plant,shipped,built,2024-01,2024-02\na,300,2024-01,7,3\n",
            "cohort=",
            {"cohort": "built"},
            ["--column", "cohort=built"],
        ),
    ],
)
def test_remedies_that_need_a_choice(tmp_path, text, message, options, flags):
    (path := tmp_path / "chart.csv").write_text(text)
    assert message in in_python(path, "nevada", {}).messages[0]
    expected = {"units": 300, "failures": 10, "survivors": 290}
    assert in_python(path, "nevada", options).totals == on_the_command_line(path, flags).totals == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRANSPOSED.replace("3,,", "3,7,"), "'2024-02' has returns before the shipment in row 3"),
        (TRANSPOSED.replace("1200", "5"), "'2024-02' is less than the returns in row 2"),
        (LONG.replace("{1},{1}", "{1},{0}"), "'Returns' has returns before the shipment in row 6"),
        (CALENDAR.replace("\n{0}", "\nQ3 2023").replace("\n{1}", "\nQ4 2023").replace("\n{2}", "\nQ1 2024"), "Add up"),
    ],
)
def test_faults_are_named_where_the_user_sees_them(text, message):
    with pytest.raises(rf.DataError, match=message):
        read(text.format(*MONTHS))


def test_a_running_total_may_be_carried_past_the_cutoff():
    text = "month,shipped,1,2,3\n2024-01,1000,3,8,12\n2024-02,1200,2,8,8\n2024-03,900,1,1,1\n"
    assert_chart(read(text, cumulative=True, cutoff="2024-03-31"))


def test_a_list_may_name_its_months_in_any_order():
    header, *rows = LONG.format("Dec", "Jan", "Feb").splitlines()
    assert_chart(read("\n".join([header, *rows[::-1]])), CHART[::-1])


def test_numbered_periods_with_zeros_left_empty_are_not_taken_for_lags():
    with pytest.raises(rf.DataError, match="layout="):
        read("cohort,shipped,1,2,3\n1,1000,3,,4\n2,1200,,2,\n3,900,,,\n")


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("id,qty,0,1,2\n1,100,3,2,1\n2,150,2,1,\n", "nevada"),
        ("serial,hours,status,day 1,day 2\nA,5,F,1.5,2.5\nB,7,S,1.2,3.1\n", "lifetimes"),
        ("500 h,250 h,Unit\n4,2,A\n5,3,B\n", "degradation"),
    ],
)
def test_numbered_headers_alone_do_not_settle_the_kind(text, kind):
    assert recognise(io.StringIO(text)) == kind


def test_the_newest_cohort_is_no_summary_row():
    data = read("month,shipped,0,1,2\nJanuary,100,3,2,1\nFebruary,100,2,1,\nMarch,100,2,,\n")
    assert data._counts()["units"] == 300


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        (CALENDAR.format(*MONTHS), {"layout": "lag"}, "Leave out layout="),
        (CALENDAR.format(*MONTHS), {"time_unit": "weeks"}, "Leave out time_unit="),
        (LAGS.format(*"ABC"), {"cutoff": "2024-03-31"}, "cutoff= needs .* Leave it out"),
        (CALENDAR.format(*MONTHS), {"ship_time": "end"}, "Check ship_time="),
    ],
)
def test_an_option_that_the_chart_contradicts_is_named_and_can_be_left_out(text, given, message):
    with pytest.raises(rf.DataError, match=message):
        read(text, **given)
    assert_chart(read(text))


def test_a_list_that_skips_a_cohort_is_questioned():
    with pytest.warns(rf.RelfitWarning, match="Some periods of shipment have no row"):
        read("cohort,return month,shipped,returns\n2024-01,2024-02,100,3\n2024-03,2024-03,100,1\n")


@pytest.mark.parametrize("when", ["start", "mid", "uniform", "end"])
def test_cohorts_keep_their_dates(when):
    data = read(
        CALENDAR.format(*MONTHS).replace(",3,", ",0,").replace(",2,", ",0,").replace(",1\n", ",0\n"), ship_time=when
    )
    assert list(data._dates.origin.astype("datetime64[M]").astype(str)) == list(data["cohort"])
    running = np.isinf(data.upper)
    np.testing.assert_allclose(data._dates.age_at(data._dates.cutoff)[running], data.lower[running], atol=0.05)


@pytest.mark.parametrize("date", ["2024-02-29", "2024-03-01", "2024-03-30"])
def test_an_earlier_cutoff_keeps_the_periods_that_had_ended(date):
    earlier = read(CALENDAR.format(*MONTHS))._as_of(date)
    assert_chart(earlier, [[1000, 3, 5, nan], [1200, 2, nan, nan]])
    assert earlier._dates.cutoff == np.datetime64("2024-03")
    assert set(earlier._dates.origin.astype("datetime64[M]").astype(str)) == {"2024-01", "2024-02"}
    with pytest.raises(rf.DataError, match="No period"):
        earlier._as_of("2024-01-25")


def test_dates_survive_a_subset_and_a_saved_fit(tmp_path):
    data = read(CALENDAR.format("2024-W05", "2024-W06", "2024-W07"), ship_time="start").subset(cohort="2024-W06")
    rf.save(rf.fit(rf.Exponential(), data), tmp_path / "fit.nc")
    dates = rf.load(tmp_path / "fit.nc").data._dates
    assert (set(dates.origin), dates.cutoff) == ({np.datetime64("2024-02-05", "us")}, np.datetime64("2024-02-19"))
    assert list(dates.age_at(dates.cutoff)) == [2, 2, 2]
