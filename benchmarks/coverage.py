"""Default settings on realistic data: do intervals cover, do reserves suffice, do chains converge?"""

import numpy as np
import pandas as pd

import relfit as rf
from benchmarks import fleets, study
from benchmarks.fleets import log_uniform

MODELS = {
    "Weibull": rf.Weibull(),
    "limited failure": rf.LimitedFailure(rf.Weibull()),
    "mixture": rf.Mixture(weak=rf.Weibull(), strong=rf.Weibull()),
    # The default prior expects the strong units to wear out, and these do not.
    "mixture without wear-out": rf.Mixture(weak=rf.Weibull(), strong=rf.Weibull()),
}
BANDS = {"under 10": (1, 10), "10 to 100": (10, 100), "over 100": (100, 5000)}
CASES = [f"{model}, {band}" for model in MODELS for band in BANDS]
CASES.remove("mixture without wear-out, under 10")
DOUBTS = {
    "rough_intervals",
    "unidentified",
    "not_converged",
    "rival",
    "thin_component",
    "no_plateau",
    "boundary",
    "spike",
}


def design(band, rng):
    """50 to 50,000 units and 30% to 99.9% censored, with the expected failures in the band."""
    while True:
        units, share = int(log_uniform(rng, 50, 50_000)), log_uniform(rng, 0.001, 0.7)
        if BANDS[band][0] <= units * share < BANDS[band][1]:
            return units, share


def product(model, share, rng):
    if model == "Weibull":
        return fleets.weibull_failing(log_uniform(rng, 0.5, 3.5), share)
    weak = rf.Weibull(shape=log_uniform(rng, 0.5, 2), scale=log_uniform(rng, 10, 150))
    if model == "limited failure":
        return rf.LimitedFailure(weak, p=min(share / fleets.share_failed(weak), 1.0))
    early = share * rng.uniform(0.3, 0.7)
    weight = early / fleets.share_failed(weak)
    shape = rng.uniform(2, 4) if model == "mixture" else rng.uniform(0.9, 1.5)
    strong = fleets.weibull_failing(shape, min((share - early) / (1 - weight), 0.9))
    return rf.Mixture(weak=weak, strong=strong, weights={"weak": weight})


def one(case, rng, sampler="auto"):
    model, band = case.split(", ")
    units, share = design(band, rng)
    truth = product(model, share, rng)
    data = fleets.observe(truth, units, rng)
    claims, survival = fleets.future_claims(truth, data, rng), truth.survival(fleets.WARRANTY)
    row = {"units": units, "failures": data._counts()["failures"], "claims": claims}
    fits = {"sample": rf.sample(MODELS[model], data, sampler=sampler, seed=rng)}
    row["converged"] = not study.codes(fits["sample"]) & study.UNCONVERGED
    row["by_nuts"] = "by NUTS" in fits["sample"]._sampling
    try:
        fits["fit"] = rf.fit(MODELS[model], data)
        row["fit warned"] = bool(study.codes(fits["fit"]) & DOUBTS)
    except rf.FitError:
        pass
    for name, fit in fits.items():
        _, lower, upper = fit.survival(fleets.WARRANTY, level=0.9).to_numpy()[0]
        row[f"{name} covers"] = bool(lower <= survival <= upper)
    row["reserve suffices"] = bool(claims <= fleets.reserve(fits["sample"], data, rng))
    return row


def summarise(rows):
    def line(own):
        quiet = own["fit warned"].eq(False)
        return pd.Series(
            {
                "`sample` covers": study.share(own["sample covers"]),
                "Reserve suffices": study.share(own["reserve suffices"]),
                "Converged": study.share(own["converged"]),
                "`fit` covers": study.share(own["fit covers"]),
                "`fit` warned or refused": f"{100 * (1 - quiet.mean()):.0f}",
                "`fit` covers when silent": study.share(own["fit covers"][quiet]) if quiet.sum() >= 30 else "",
            }
        )

    enough = rows[~rows["case"].str.endswith("under 10")]
    lines = {name: line(own) for name, own in rows.groupby("case", sort=False)} | {"all with 10 or more": line(enough)}
    return pd.DataFrame(lines).T.rename_axis("Model, expected failures").reset_index()


if __name__ == "__main__":
    chosen = study.options(__doc__, 200, CASES)
    results = study.replicate(one, chosen.cases, chosen.replications, chosen.workers, chosen.rows)
    print(study.markdown(summarise(results)))
    # The size of the claims is judged by what was seen, since choosing by the outcome would bias the share.
    large = results[results["failures"] >= 300]
    print(
        f"\nWith 300 failures or more seen ({len(large)} fleets, median {np.median(large['claims']):.0f} claims "
        "to come),"
    )
    print(f"the reserve sufficed in {study.share(large['reserve suffices'])}%.")
    print(f"NUTS alone made the draws in {study.share(results['by_nuts'])}% of all runs.")
