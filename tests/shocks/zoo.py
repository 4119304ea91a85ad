"""Every mechanism and option, with numbers under which about half of the units fail by age 10."""

import relfit as rf
from relfit import shocks

EXPOSURE = rf.frailty.Gamma(variance=0.5)
LAWS = {"size": rf.Lognormal(mu=0, sigma=0.4), "strength": rf.Lognormal(mu=0.75, sigma=0.3)}
OTHER_LAWS = {"size": rf.Gamma(shape=4, scale=0.25), "strength": rf.Weibull(shape=4, scale=2.3)}
DAMAGE = rf.Gamma(shape=2, scale=0.05)
LIMIT = rf.Lognormal(mu=0, sigma=0.25)

MODELS = {
    "extreme": shocks.Extreme(rate=0.6, power=1.3, p=0.06),
    "extreme, ageing and exposure": shocks.Extreme(rate=2, power=0.7, p=0.02, ageing=0.02, exposure=EXPOSURE),
    "fragility": shocks.Fragility(rate=1, **OTHER_LAWS),
    "fragility, decline": shocks.Fragility(rate=1, decline=0.03, **LAWS),
    "strength": shocks.StressStrength(rate=1.5, **LAWS),
    "strength, exposure": shocks.StressStrength(rate=1, power=1.2, exposure=EXPOSURE, **OTHER_LAWS),
    "strength, decline": shocks.StressStrength(rate=1, decline=0.04, **LAWS),
    "fragility, linear": shocks.Fragility(rate=0.5, power=0.8, decline=0.07, declining="linear", **LAWS),
    "strength, linear": shocks.StressStrength(rate=0.4, decline=0.07, declining="linear", **LAWS),
    "susceptible": shocks.Susceptible(rate=1, p=0.1, dispersion=0.1),
    "susceptible, exposure": shocks.Susceptible(rate=1, p=0.15, dispersion=0.3, exposure=EXPOSURE),
    "cumulative": shocks.Cumulative(rate=0.6, power=1.2, p=0.01, size=DAMAGE),
    "cumulative, exposure": shocks.Cumulative(rate=1, size=rf.Exponential(rate=10), exposure=EXPOSURE),
    "cumulative, wear": shocks.Cumulative(rate=0.6, p=0.01, size=DAMAGE, wear=0.04),
    "cumulative, limits": shocks.Cumulative(rate=0.8, p=0.01, size=DAMAGE, strength=LIMIT, wear=0.02),
    "cumulative, exponential limits": shocks.Cumulative(
        rate=0.5, size=DAMAGE, strength=rf.Exponential(rate=1), wear=0.02
    ),
    "weakening": shocks.Weakening(rate=1, p=0.02, retention=0.985),
    "tolerance": shocks.Tolerance(rate=1, p=0.01, p_harm=0.25, tolerated=2),
    "weakening, ageing": shocks.Weakening(rate=1.5, power=0.8, p=0.02, retention=0.99, ageing=0.006),
    "tolerance, shares": shocks.Tolerance(rate=1, p_harm=0.2, ageing=0.003, tolerated={0: 0.2, 1: 0.3, 4: 0.5}),
    "shot noise": shocks.ShotNoise(rate=1, background=0.01, decay=0.8, jump=0.03, size=rf.Exponential(rate=0.5)),
    "shot noise, hyperbolic": shocks.ShotNoise(rate=2, power=0.7, p=0.01, decay=2, jump=0.06, fading="hyperbolic"),
    "shot noise, lognormal": shocks.ShotNoise(
        rate=1, background=0.01, decay=0.5, jump=0.04, size=LAWS["size"], exposure=EXPOSURE
    ),
    "shot noise, thresholds": shocks.ShotNoise(
        rate=1, p=0.01, decay=0.8, jump=0.05, size=LAWS["size"], harmless_below=0.9, fatal_above=2.2
    ),
    "shot noise, falling thresholds": shocks.ShotNoise(
        rate=0.5,
        decay=0.8,
        jump=0.04,
        size=rf.Exponential(rate=0.5),
        harmless_below=1.5,
        fatal_above=9,
        decline=0.06,
        declining="linear",
    ),
    "delayed": shocks.Delayed(rate=2, power=0.6, p=0.02, p_defect=0.1, delay=rf.Weibull(shape=0.7, scale=2)),
    "delayed, cure": shocks.Delayed(rate=1, p_defect=0.2, cure_rate=0.4, delay=rf.Weibull(shape=2, scale=2)),
    "delayed, gamma": shocks.Delayed(rate=1, p_defect=0.2, cure_rate=0.4, delay=rf.Gamma(shape=3, scale=0.6)),
    "delayed, law of cure": shocks.Delayed(
        rate=1, p_defect=0.2, delay=rf.Exponential(rate=0.4), cure=rf.Weibull(shape=3, scale=1.5)
    ),
    "recovery, power": shocks.Recovery(rate=0.15, power=1.5, p=0.02, recovery_time=0.4),
    "vulnerable, power": shocks.Vulnerable(rate=2, power=0.6, ageing=0.12, renewal_rate=0.5),
    "recovery": shocks.Recovery(rate=0.5, p=0.02, recovery_time=0.4),
    "recovery, fixed": shocks.Recovery(rate=0.5, p=0.02, recovery_time=0.4, recovery="fixed"),
    "vulnerable": shocks.Vulnerable(rate=0.8, ageing=0.12, renewal_rate=0.5),
    "renewal": shocks.Renewal(rate=0.6, gap_shape=4, p=0.12),
    "renewal, bunched": shocks.Renewal(rate=0.6, gap_shape=0.6, p=0.12),
    "protection": shocks.Protection(rate=0.8, hit_rate=0.6, repair_rate=0.4, retention=0.92),
}
WRAPPED = {
    "mixture": rf.Mixture(
        weights={"weak": 0.3},
        weak=shocks.Extreme(rate=2, p=0.1),
        strong=shocks.Weakening(rate=0.7, p=0.01, retention=0.98),
    ),
    "competing": rf.CompetingRisks(
        shock=shocks.Delayed(rate=1, p=0.01, p_defect=0.05, delay=rf.Weibull(shape=2, scale=2)),
        wear=rf.Weibull(shape=3, scale=14),
    ),
    "limited": rf.LimitedFailure(shocks.Cumulative(rate=1.3, size=DAMAGE), p=0.6),
    "frailty": rf.Frailty(shocks.Extreme(rate=1, p=0.1), law=EXPOSURE),
    "accelerated": rf.Accelerated(
        rf.CompetingRisks(shock=MODELS["recovery"], wear=rf.Weibull(shape=3, scale=20)), factor=1.5
    ),
}


def steps_of(model, sizes):
    """The parameters in which the likelihood of a log is a step function."""
    if isinstance(model, shocks.ShotNoise) and sizes:
        return {"harmless_below", "fatal_above", "decline"}
    return {"recovery_time"} if getattr(model, "recovery", "") == "fixed" else set()
