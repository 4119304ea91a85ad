"""Does the band of rf.Spline hold the true hazard, inside the data and beyond them, whatever the family?"""

import numpy as np
import pandas as pd

import relfit as rf
from benchmarks import study
from benchmarks.fleets import log_uniform

OLDEST = 24.0
AGES = OLDEST * np.array([0.5, 1.0, 1.5, 2.0, 4.0])


def truth_of(family, rng):
    """A product of which about 2% to 30% fail by the oldest age."""
    total = log_uniform(rng, 0.02, 0.35)

    def weibull(shape, share=1.0):
        return rf.Weibull(shape=shape, scale=OLDEST / (share * total) ** (1 / shape))

    if family == "Weibull":
        return weibull(log_uniform(rng, 0.5, 3.5))
    if family == "lognormal":
        sigma = log_uniform(rng, 0.4, 2)
        return rf.Lognormal(mu=np.log(OLDEST / rf.Lognormal(mu=0, sigma=sigma).quantile(total)), sigma=sigma)
    if family == "Gompertz":
        growth = rng.uniform(0.5, 3) / OLDEST
        return rf.Gompertz(a=total * growth / np.expm1(growth * OLDEST), b=growth)
    if family == "bathtub":
        worn = log_uniform(rng, 0.03, 0.5)
        return rf.CompetingRisks(
            early=weibull(rng.uniform(0.4, 0.9), 1 - worn), wear=weibull(rng.uniform(2.5, 5), worn)
        )
    if family == "weak batch":
        weak = rf.Weibull(shape=rng.uniform(1, 3), scale=OLDEST * rng.uniform(0.1, 0.7))
        return rf.Mixture(weak=weak, strong=weibull(rng.uniform(1, 3), 0.5), weights={"weak": total / 2})
    return rf.Frailty(weibull(rng.uniform(1.5, 3)), law=rf.frailty.Gamma(variance=log_uniform(rng, 0.3, 3) / total))


FAMILIES = ["Weibull", "lognormal", "Gompertz", "bathtub", "weak batch", "frailty"]
CASES = [f"{family}, {method}" for method in ("fit", "sample") for family in FAMILIES]


def one(case, rng):
    family, method = case.split(", ")
    truth = truth_of(family, rng)
    units = int(min(log_uniform(rng, 100, 3000) / (1 - truth.survival(0.6 * OLDEST)), 100_000))
    simulated = rf.simulate(truth, units, end=np.ceil(rng.uniform(0, OLDEST, units) * 30) / 30, seed=rng)
    data = rf.Lifetimes(lower=simulated.lower, upper=simulated.upper, count=simulated.count)
    spline = rf.fit(rf.Spline(), data) if method == "fit" else rf.sample(rf.Spline(), data, seed=rng)
    row = {"failures": data._counts()["failures"], "codes": " ".join(sorted(study.codes(spline)))}
    for name, fit in (("spline", spline), ("weibull", rf.fit(rf.Weibull(), data))):
        band = fit.hazard(AGES)
        covers = (band["lower"] <= truth.hazard(AGES)) & (truth.hazard(AGES) <= band["upper"])
        row |= {f"{name} {age:g}": held for age, held in covers.items()}
        row |= {f"{name} width {age:g}": width for age, width in (band["upper"] / band["lower"]).items()}
    return row


def summarise(rows):
    def line(own, model="spline", width=False):
        cells = [
            f"{own[f'{model} width {age:g}'].median():,.1f}" if width else f"{100 * own[f'{model} {age:g}'].mean():.0f}"
            for age in AGES
        ]
        return pd.Series(cells, [f"{age / OLDEST:g}" for age in AGES])

    lines = {name: line(own) for name, own in rows.groupby("case", sort=False)}
    for method, own in rows.groupby(rows["case"].str.split(", ").str[1]):
        lines |= {f"all, {method}": line(own), f"upper / lower end, {method}": line(own, width=True)}
    lines["all, a fitted Weibull"] = line(rows, "weibull")
    return pd.DataFrame(lines).T.rename_axis("Truth; age as a multiple of the oldest").reset_index()


if __name__ == "__main__":
    chosen = study.options(__doc__, 100, CASES)
    results = study.replicate(one, chosen.cases, chosen.replications, chosen.workers, chosen.rows)
    print(study.markdown(summarise(results)))
    print(f"\nDiagnostics: {results['codes'].replace('', 'none').value_counts().to_dict()}")
