"""The core models under ``rf.sample``, from the forms of data that the table of models does not cover."""

import pytest

import relfit as rf
from relfit import shocks
from tests.shocks.zoo import DAMAGE, EXPOSURE, LAWS, LIMIT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")]
LIFETIMES = {"inspections": [1, 2, 3, 4, 6, 8, 10, 13, 16, 20]}
TIMES, SIZES, SHARED = {"log": "unit", "sizes": False}, {"log": "unit"}, {"log": "fleet"}
STRENGTH = shocks.StressStrength(rate=1, **LAWS), shocks.StressStrength(rate=1, size=LAWS["size"])
DELAYED = shocks.Delayed(rate=0.5, p_defect=0.25, delay=rf.Weibull(shape=2, scale=4))
FORMS = {
    "exposure, lifetimes": (
        shocks.Extreme(rate=2, p=0.1, exposure=EXPOSURE),
        shocks.Extreme(rate=2, exposure=rf.frailty.Gamma()),
        LIFETIMES,
    ),
    "strength, lifetimes": (*STRENGTH, LIFETIMES),
    "strength, times": (*STRENGTH, TIMES),
    "strength, shared": (STRENGTH[0], shocks.StressStrength(), SHARED),
    "susceptible, lifetimes": (
        shocks.Susceptible(rate=1, p=0.2, dispersion=0.3),
        shocks.Susceptible(rate=1),
        LIFETIMES,
    ),
    "cumulative, lifetimes": (
        shocks.Cumulative(rate=1, size=DAMAGE),
        shocks.Cumulative(rate=1, size=rf.Gamma(shape=2)),
        LIFETIMES,
    ),
    "cumulative, sizes": (
        shocks.Cumulative(rate=1, size=DAMAGE, strength=LIMIT),
        shocks.Cumulative(strength=rf.Lognormal()),
        SIZES,
    ),
    "delayed, lifetimes": (DELAYED, shocks.Delayed(rate=0.5, delay=rf.Weibull(shape=2)), LIFETIMES),
    "delayed, shared": (DELAYED, shocks.Delayed(), SHARED),
}


@pytest.mark.parametrize(("truth", "model", "design"), FORMS.values(), ids=FORMS)
def test_sample_converges_around_the_truth(truth, model, design):
    data = rf.simulate(truth, 2000 if design is LIFETIMES else 200, end=20, seed=0, **design)
    fit = rf.sample(model, data, seed=0)
    assert not {"r_hat", "ess", "divergences"} & {found.code for found in fit.diagnostics}
    draws, true = fit.draws._reported(), truth._reported()
    for name in fit._free:
        assert draws[name].min() < true[name] < draws[name].max(), name
