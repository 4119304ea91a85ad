import numpy as np
import pandas as pd
import pytest

KNOWN_RATE = "--model exponential --method mle"


def test_a_constant_rate_gives_the_failures_of_the_running_units_alone(ask, tmp_path):
    rows = ["hours,status,count", "500,failed,400", "1000,running,3000", "800,removed,1000"]
    (tmp_path / "units.csv").write_text("\n".join(rows))
    answer = ask(f"forecast units.csv {KNOWN_RATE} --periods 2 --period 100")
    rate = 400 / (500 * 400 + 1000 * 3000 + 800 * 1000)
    assert answer["units"] == 3000
    expected = -3000 * np.diff(np.exp(-rate * np.array([0, 100, 200])))
    assert [row["failures"] for row in answer["table"]] == pytest.approx(expected, rel=0.01)
    assert answer["total"]["failures_lower"] < expected.sum() < answer["total"]["failures_upper"]


@pytest.mark.parametrize("unit", ["", "--time-unit days", "--time-unit months"])
def test_dated_data_are_forecast_by_month_from_the_day_after_the_cut_off(ask, tmp_path, unit):
    (tmp_path / "sales.csv").write_text("date,sold\n2023-01-01,5000\n")
    failed = pd.date_range("2023-01-02", "2023-12-31").strftime("%Y-%m-%d")
    pd.DataFrame({"sale_date": "2023-01-01", "failure_date": failed}).to_csv(tmp_path / "claims.csv", index=False)
    answer = ask(f"forecast claims.csv --sales sales.csv --cutoff 2023-12-31 {unit} {KNOWN_RATE} --periods 2")
    assert [row["period"][:10] for row in answer["table"]] == ["2024-01-01", "2024-02-01"]
    assert answer["table"][0]["failures"] == pytest.approx(30.4 * (5000 - 364) / (5000 - 182), rel=0.02)


def test_a_period_in_an_unnamed_unit_is_not_guessed(run, tmp_path):
    (tmp_path / "units.csv").write_text("sale_date,failure_date\n2023-01-01,2023-03-01\n2023-02-01,\n")
    result = run(f"forecast units.csv --cutoff 2023-12-31 --period 30 {KNOWN_RATE}")
    assert result.status == 2
    assert "--time-unit" in result.err


@pytest.mark.slow
def test_planned_units_add_failures_and_the_report_and_table_are_written(ask, tmp_path):
    (tmp_path / "planned.csv").write_text("age,count\n-1,20000\n")
    line = "forecast simulated_nevada --model weibull --method mle --periods 3"
    alone, more = ask(line), ask(f"{line} --planned planned.csv --report out.html --csv out.csv")
    assert more["planned_units"] == 20000
    assert more["table"][0]["failures"] == pytest.approx(alone["table"][0]["failures"], rel=0.01)
    assert more["table"][1]["failures"] > 1.5 * alone["table"][1]["failures"]
    assert list(pd.read_csv(tmp_path / "out.csv")) == ["period", "failures", "failures_lower", "failures_upper"]
    assert "Failures in each period" in (tmp_path / "out.html").read_text()
