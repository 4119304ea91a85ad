"""Repair logs as maintenance systems and other programs write them. Each remedy is followed, in both interfaces."""

import io
import shlex

import pytest

import relfit as rf
from tests.data.remedies import in_python, on_the_command_line

SAP = (
    "Order,Equipment,Order Type,Basic start date,Hour meter,Total cost\n"
    "4001,P-101,PM01,15.01.2024 08:30,1200,350\n4002,P-101,PM02,15.03.2024 10:00,2400,100\n"
    "4003,P-101,PM01,20.06.2024 14:10,3900,800\n4004,P-102,PM02,01.02.2024 07:00,900,100\n"
    "4005,P-102,PM01,11.08.2024 22:45,4100,420\n"
)
CMMS = "Asset,{},Hours\nP-101,{f},1200\nP-101,{s},2400\nP-101,{f},3900\nP-102,{s},900\nP-102,{f},4100\n"
GAPS = "Unit,{}\nA,400\nA,120\nA,300\nB,500\nB,90\n"
SPANS = "{}\nA,0,10,1\nA,10,40,1\nA,40,70,1\nA,70,100,0\nB,60,70,1\nB,70,100,0\n"
PERIODS = "hours,{}\n60,12\n100,6\n190,15\n210,3\n350,18\n500,16\n"
LAST = {"end": "last_event"}


def read(text, **given):
    return rf.read_repairs(io.StringIO(text), **given)


def shape(data):
    return rf.fit(rf.Repairable(rf.Weibull()), data).params["shape"]


def failure_ages(data):
    return data.to_frame().query("event == 'failure'").groupby("unit")["time"].agg(list).to_dict()


@pytest.mark.parametrize(
    ("header", "options"),
    [("failures", {}), ("failures", LAST), ("failures", {"end": 500}), ("Störungen", {"failures": "Störungen"})],
)
def test_counts_by_period(header, options):
    data = read(PERIODS.format(header), **options)
    assert (data._counts()["failures"], data.end.tolist()) == (70, [500])
    assert shape(data) == pytest.approx(0.810, abs=5e-4)


def test_periods_belong_to_their_units_and_may_be_quiet():
    data = read("unit,days,failures\na,20,0\nb,5,1\na,10,1\nb,30,1\n")
    assert (data.end.tolist(), data._since.tolist(), data._time.tolist()) == ([20, 30], [0, 0, 5], [10, 5, 30])


def test_a_few_double_failures_are_not_counts_by_period_unless_asked():
    log = "hours,failures\n10,1\n25,2\n40,1\n"
    assert read(log, end=50)._since is None
    assert read(log, end=50, since="previous")._since.tolist() == [0, 10, 10, 25]


def test_a_column_that_numbers_the_failures_is_no_count_and_a_running_total_is_questioned():
    assert read("hours,failures\n10,1\n25,2\n40,3\n", end=50)._counts()["failures"] == 3
    with pytest.warns(rf.RelfitWarning, match="running total"):
        read("hours,failures\n10,2\n20,5\n30,9\n40,10\n50,14\n")


def test_dated_counts_by_period_stop_at_the_last_whole_period():
    log = "date,failures\n2024-01-11,2\n2024-01-31,3\n2024-03-01,4\n"
    options = {"start": "2024-01-01", "cutoff": "2024-02-15", "time_unit": "days"}
    data = read(log, since="previous", **options)
    assert (data.end.tolist(), data._since.tolist()) == ([30], [0, 0, 10, 10, 10])


@pytest.mark.parametrize(
    "header",
    ["id,tstart,tstop,event", "id,start,stop,event", "id,start,end,event", "id,start,time,event", "id,von,bis,event"],
)
def test_start_stop_rows(header):
    data = read(SPANS.format(header))
    assert (data.start.tolist(), data.end.tolist()) == ([0, 60], [100, 100])
    assert rf.fit(rf.Repairable(rf.Exponential()), data).params["rate"] == pytest.approx(4 / 140)


def test_a_span_without_an_event_does_not_end_its_unit():
    data = read("id,start,stop,event\nA,10,40,1\nA,0,10,0\nA,40,45,0\n")
    assert (failure_ages(data), data.end.tolist()) == ({"A": [40]}, [45])


@pytest.mark.parametrize(("row", "message"), [("A,5,20,0", "overlaps"), ("A,15,20,0", "is later than")])
def test_spans_must_meet(row, message):
    with pytest.raises(rf.DataError, match=f"'start' {message} .* in row 3"):
        read(f"id,start,stop,event\nA,0,10,1\n{row}\n")


def test_gaps_are_summed_within_units():
    data = read(GAPS.format("Time between failures (h)"), **LAST)
    assert (failure_ages(data), data.time_unit) == ({"A": [400, 520, 820], "B": [500, 590]}, "hours")
    assert read("unit,TBF,event\nA,0.1,F\nB,7,end\nA,0.2,F\nA,0.4,end\n").end.tolist() == [0.7, 7]


@pytest.mark.parametrize("header", ["pump", "Aggregat", "泵"])
def test_units_under_any_header(header):
    data = read(f"{header},days,event\n1,25,failure\n1,100,end\n2,55,failure\n2,100,end\n")
    assert rf.fit(rf.Repairable(rf.Exponential()), data).params["rate"] == pytest.approx(0.01)


def test_the_number_of_a_work_order_is_no_unit():
    assert read("ID,Asset,hours\n1,P1,5\n2,P1,9\n3,P2,4\n", **LAST).unit.tolist() == ["P1", "P2"]


def test_two_ends_for_one_unit_are_refused_even_at_one_age():
    with pytest.raises(rf.DataError, match=r"more than one end in 2 rows \(3, 5\)"):
        read("days,event\n25,failure\n100,end\n55,failure\n100,end\n")
    dated = "sold,date,event\n2024-01-01,2024-02-01,end\n2024-01-01,2024-02-01,end\n"
    with pytest.raises(rf.DataError, match="more than one end"):
        read(dated, cutoff="2024-03-01", time_unit="days")


@pytest.mark.parametrize("header", ["id,Days,value", "Motor,Days,Wert"])
def test_a_code_that_closes_each_unit_is_its_end(header):
    data = read(f"{header}\n1,10,1\n1,40,1\n1,70,1\n1,100,-1\n2,55,1\n2,90,-1\n3,80,-1\n")
    assert data._counts() == {"units": 3, "failures": 4}
    assert shape(data) == pytest.approx(1.061, abs=5e-4)


def test_s_is_a_start_beside_e():
    data = read("System ID,Event,Time to Event (hr)\n1,S,0\n1,F,120\n1,F,400\n1,E,900\n2,S,50\n2,F,300\n2,E,800\n")
    assert (data.start.tolist(), data.end.tolist(), data._counts()["failures"]) == ([0, 50], [900, 800], 3)


def test_an_ignored_row_still_shows_that_its_unit_was_running():
    data = read("unit,hours,code\na,5,X\na,9,I\nb,7,I\n", status_values={"X": "failure", "I": "ignore"}, **LAST)
    assert (failure_ages(data), data.end.tolist()) == ({"a": [5]}, [9, 7])


@pytest.mark.parametrize(
    ("values", "message"), [({"PM01": "broken"}, "must give 'failure'"), ({"ZZ": "pm"}, "no free column holds")]
)
def test_a_useless_mapping_is_refused(values, message):
    with pytest.raises(rf.DataError, match=message):
        read(SAP, status_values=values, **LAST)


def step(python, flags, printed=None, **options):
    """Words that a message must hold in each interface, and the arguments and flags that follow them."""
    return python, flags, printed or flags, options


def mapped(failure, service):
    flags = f"--status-value {failure}=failure --status-value {service}=pm"
    return step(
        f"status_values={{'{failure}': 'failure', '{service}': 'pm'}}",
        flags,
        status_values={failure: "failure", service: "pm"},
    )


def column(role, name):
    return step(f"{role}='{name}'", f"--column {role}={name}", **{role: name})


def named(role, name):
    return step(f"{role}=", f"--column {role}={name}", f"--column {role}=NAME", **{role: name})


TO_LAST = column("end", "last_event")
SERVICED = {"units": 2, "failures": 3, "services": 2}
DATED = [
    step("cutoff=", "--cutoff 2024-03-31", "--cutoff", cutoff="2024-03-31"),
    step("time_unit=", "--time-unit days", "--time-unit", time_unit="days"),
]
REMEDIES = {
    "cmms_asset": (CMMS.format("Type", f="Corrective", s="Preventive"), [TO_LAST], SERVICED),
    "cmms_breakdown": (CMMS.format("Maintenance type", f="Breakdown", s="PM"), [TO_LAST], SERVICED),
    "own codes": (CMMS.format("Event", f="Z1", s="Z2"), [mapped("Z1", "Z2"), TO_LAST], SERVICED),
    "codes as types": (CMMS.format("Type", f="PM01", s="PM02"), [TO_LAST, mapped("PM01", "PM02")], SERVICED),
    "sap_orders": (
        SAP,
        [
            TO_LAST,
            step("event='Order Type'", "--column 'event=Order Type'", event="Order Type"),
            mapped("PM01", "PM02"),
        ],
        SERVICED,
    ),
    "gaps": (GAPS.format("Abstand"), [named("gaps", "Abstand"), TO_LAST], {"units": 2, "failures": 5}),
    "gaps as ages": (GAPS.format("hours"), [TO_LAST, column("gaps", "hours")], {"units": 2, "failures": 5}),
    "gaps with ends": (
        "unit,hours,event\na,400,F\na,120,end\n",
        [named("gaps", "hours")],
        {"units": 1, "failures": 1},
    ),
    "flags": (SPANS.format("id,start,stop,status"), [column("failed", "status")], {"units": 2, "failures": 4}),
    "one start": (
        "unit,date\na,2024-01-06\na,2024-02-06\n",
        [*DATED, column("start", "2020-01-31")],
        {"units": 1, "failures": 2},
    ),
    "not a removal": (
        "unit,installed,date,removed\na,2024-01-01,2024-02-06,2024-02-01\na,2024-01-01,2024-02-09,\n",
        [*DATED, step("ignore='removed'", "--ignore removed", ignore="removed")],
        {"units": 1, "failures": 2},
    ),
    "known history": (
        "unit,hours,start,end\na,3,5,9\na,7,5,9\n",
        [step("known_history=True", "--read known_history=true", known_history=True)],
        {"units": 1, "failures": 1},
    ),
}


@pytest.mark.parametrize("name", REMEDIES)
def test_following_the_messages_reads_the_log(name, tmp_path):
    text, steps, totals = REMEDIES[name]
    path, options, flags = tmp_path / "log.csv", {}, ["--kind", "repairs"]
    path.write_text(text)
    for python, more, printed, given in steps:
        assert python in " ".join(in_python(path, "repairs", options).messages)
        assert printed in " ".join(on_the_command_line(path, flags).messages)
        options, flags = options | given, flags + shlex.split(more)
    for outcome in in_python(path, "repairs", options), on_the_command_line(path, flags):
        assert (outcome.totals, outcome.messages) == (totals, [])
