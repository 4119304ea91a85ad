"""The JSON keys that a command adds to those of its result. They can never be withdrawn."""

import pytest

ALWAYS = "reading sentence diagnostics diagnostic_codes seed version"
MLE = "--method mle --model"
ADDED = [
    ("fit kidney --model weibull --frailty gamma --frailty-by patient", "summary lots quantiles"),
    ("fit valve_seats --model minimal", "trend_test"),
    ("fit simulated_wear_with_shocks --model shock-wear --threshold 10", "failure_modes"),
    (f"burnin automotive {MLE} exponential,weibull --warranty 1000", "fit comparison"),
    (
        f"warranty simulated_nevada {MLE} exponential --length 12 --cost 1 --budget 0.01 --backtest 2",
        "forecast reserve best_length backtest track_record",
    ),
    (f"life six_systems {MLE} minimal --failure-cost 4 --replacement-cost 1", "units maintenance"),
]


@pytest.mark.parametrize(("line", "keys"), ADDED)
def test_no_key_has_disappeared(ask, line, keys):
    assert set(f"{ALWAYS} {keys}".split()) <= set(ask(line))
