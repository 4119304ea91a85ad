"""The core models under ``rf.sample``, from the forms of data that the table of models does not cover."""

import pytest

import relfit as rf
from relfit import shocks
from tests.shocks.zoo import DAMAGE, EXPOSURE, LAWS, LIMIT, MODELS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::relfit.RelfitWarning")]
LIFETIMES = {"inspections": [1, 2, 3, 4, 6, 8, 10, 13, 16, 20]}
TIMES, SIZES, SHARED = {"log": "unit", "sizes": False}, {"log": "unit"}, {"log": "fleet"}
STRENGTH = shocks.StressStrength(rate=1, **LAWS), shocks.StressStrength(rate=1, size=LAWS["size"])
FRAGILITY = shocks.Fragility(rate=1, **LAWS), shocks.Fragility(rate=1, **LAWS | {"strength": rf.Lognormal(sigma=0.3)})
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
    "extreme, shared": (shocks.Extreme(rate=1, p=0.03, ageing=0.004), shocks.Extreme(ageing=None), SHARED),
    "exposure, times": (
        shocks.Susceptible(rate=1, p=0.15, dispersion=0.3, exposure=EXPOSURE),
        shocks.Susceptible(exposure=rf.frailty.Gamma()),
        TIMES,
    ),
    "fragility, lifetimes": (*FRAGILITY, LIFETIMES),
    "fragility, times": (*FRAGILITY, TIMES),
    "fragility, sizes": (FRAGILITY[0], shocks.Fragility(), SIZES),
    "susceptible, shared": (shocks.Susceptible(rate=1, p=0.2, dispersion=0.3), shocks.Susceptible(), SHARED),
    "cumulative, shared": (
        shocks.Cumulative(rate=1, size=DAMAGE, strength=LIMIT),
        shocks.Cumulative(strength=rf.Lognormal()),
        SHARED,
    ),
    "strength, linear": (MODELS["strength, linear"], shocks.StressStrength(decline=None, declining="linear"), SIZES),
    "recovery, power, lifetimes": (
        shocks.Recovery(rate=0.15, power=1.5, recovery_time=0.4),
        shocks.Recovery(power=None, recovery_time=0.4),
        LIFETIMES,
    ),
    "delayed, law of cure": (
        shocks.Delayed(rate=0.2, p_defect=0.2, delay=rf.Exponential(rate=0.4), cure=rf.Weibull(shape=3, scale=1.5)),
        shocks.Delayed(p_defect=0.2, delay=rf.Exponential(), cure=rf.Weibull(shape=3)),
        {"log": "fleet"},
    ),
    "thresholds, sizes": (
        shocks.ShotNoise(rate=0.3, decay=2, jump=0.2, size=rf.Exponential(rate=1), harmless_below=0.8, fatal_above=3),
        shocks.ShotNoise(size=rf.Exponential(), harmless_below=None, fatal_above=None),
        SIZES,
    ),
    "thresholds, times": (
        shocks.ShotNoise(rate=0.3, decay=2, jump=0.2, size=rf.Exponential(rate=1), harmless_below=0.8, fatal_above=3),
        shocks.ShotNoise(size=rf.Exponential(rate=1), harmless_below=0.8, fatal_above=None),
        TIMES,
    ),
}


@pytest.mark.parametrize(("truth", "model", "design"), FORMS.values(), ids=FORMS)
def test_sample_converges_around_the_truth(truth, model, design):
    data = rf.simulate(truth, 2000 if design is LIFETIMES else 200, end=20, seed=0, **design)
    fit = rf.sample(model, data, seed=0)
    assert not {"r_hat", "ess", "divergences"} & {found.code for found in fit.diagnostics}
    draws, true = fit.draws._reported(), truth._reported()
    for name in fit._free:
        assert draws[name].min() < true[name] < draws[name].max(), name
