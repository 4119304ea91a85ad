"""``relfit read``, and the warnings of a reading in every form of output."""

import html
from pathlib import Path

import pytest

import relfit as rf

GROUPED = "Hours;Status;Sztuk;Lot\n1200,5;F;1;a\n1500;F;2;a\n2000;S;40;b\n"
REMEDY = "set --column count=Sztuk"


@pytest.fixture
def grouped(run):
    Path("grouped.csv").write_text(GROUPED)


def test_it_shows_the_roles_and_the_rows_in_full_and_fits_nothing(run, grouped, monkeypatch):
    monkeypatch.setattr(rf, "fit", None)
    result = run("read grouped.csv --column count=Sztuk --ignore Lot --rows 2")
    lines = [line.split() for line in result.out.splitlines()]
    assert (result.status, result.err) == (0, "")
    assert "43 units, 3 failures, 40 survivors" in result.out
    assert {("Hours", "time"), ("Sztuk", "count"), ("Lot", "ignored")} <= {tuple(line[:2]) for line in lines}
    assert lines[-2:] == [["1200.5", "yes", "1"], ["1500", "yes", "2"]]


def test_its_json(ask, grouped):
    found = ask("read grouped.csv --rows 1")
    assert (found["kind"], found["time_unit"], found["diagnostic_codes"]) == ("lifetimes", "hours", ["unused_count"])
    assert found["columns"][2] == {"table": None, "column": "Sztuk", "role": "unused", "first_cells": ["1", "2", "40"]}
    assert found["rows"] == [{"time": 1200.5, "failed": True, "count": 1, "Sztuk": 1, "Lot": "a"}]
    assert (found["data"]["units"], found["notes"], found["version"]) == (3, [], rf.__version__)


@pytest.mark.parametrize("name", rf.datasets.catalog().reset_index().groupby("kind")["name"].first())
def test_every_kind_of_data_has_all_its_columns_shown(run, name):
    result = run(f"read {name}")
    header = rf.datasets.path(name).read_text("utf-8").splitlines()[0]
    assert (result.status, result.err) == (0, "")
    assert all(f"\n{column} " in result.out for column in header.split(","))


@pytest.mark.parametrize(
    "line",
    [
        "fit grouped.csv --model exponential,weibull",
        pytest.param("fit grouped.csv --model exponential --by Lot --workers 1", marks=pytest.mark.slow),
        pytest.param("compare grouped.csv --model exponential,weibull", marks=pytest.mark.slow),
        "warranty grouped.csv --model exponential --method mle --length 100 --cost 1",
    ],
)
def test_a_warning_of_the_reading_is_given_once_as_flags(run, grouped, line):
    result = run(f"{line} --json")
    assert (result.out.count(REMEDY), result.err.count(REMEDY), result.err.count("'Sztuk' was not used")) == (1, 1, 1)


@pytest.mark.slow
def test_the_warning_reaches_the_report_and_survives_saving(run, grouped):
    run("fit grouped.csv --model exponential --report fit.html --save fit.nc")
    assert REMEDY in html.unescape(Path("fit.html").read_text("utf-8"))
    assert run("fit fit.nc --model weibull").err.count(REMEDY) == 1
    assert "3 units" in run("read fit.nc").out


@pytest.mark.parametrize(("option", "kind"), [("failed=true", "lifetimes"), ("end=last_event", "repairs")])
@pytest.mark.parametrize("header", ["Equipment", "Laiva"])
def test_an_option_that_only_one_reader_takes_settles_the_kind(ask, header, option, kind):
    Path("log.csv").write_text(f"{header},hours\na,5\na,9\nb,7\n")
    assert ask(f"read log.csv --read {option}")["kind"] == kind
