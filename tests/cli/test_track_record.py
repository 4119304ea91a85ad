"""Every forecast, and every report on dated data, shows how earlier forecasts would have fared."""

import pytest

import relfit as rf

MODEL = "--model weibull --method mle"


def test_a_forecast_comes_with_its_back_tests(ask):
    record = ask(f"forecast simulated_nevada {MODEL} --periods 3")["track_record"]
    latest = rf.backtest(rf.Weibull(), rf.datasets.load("simulated_nevada"), periods=3)
    assert (record["horizon"], len(record["table"])) == (3, 4)
    assert record["table"][-1]["actual"] == latest.actual
    assert record["table"][-1]["forecast"] == pytest.approx(latest.claims, rel=0.01)


def test_without_dates_it_says_why_there_is_none(ask, run):
    assert ask(f"forecast automotive {MODEL}")["track_record"] is None
    assert "There is none. The data hold ages but no dates" in run(f"forecast automotive {MODEL}").out


@pytest.mark.slow
def test_the_report_of_a_fit_has_it_and_the_calendar(run, tmp_path):
    assert "track record" not in run(f"fit simulated_nevada {MODEL} --report out.html").out
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "The track record" in page
    assert "The calendar and the cohorts" in page
