"""Every published data set through rf.sample with default settings: it converges, or says why not.

The data may not be shipped, so RELFIT_REFERENCE_DATA must name their folder.
"""

import os
from pathlib import Path

import numpy as np

import relfit as rf
from benchmarks import study
from relfit import degradation, repair

WEIBULL, LIMITED, FRAIL = rf.Weibull(), rf.LimitedFailure(rf.Weibull()), rf.Frailty(rf.Weibull())
MIXTURE = rf.Mixture(weak=WEIBULL, strong=WEIBULL)
MINIMAL, KIJIMA = rf.Repairable(WEIBULL), rf.Repairable(WEIBULL, repair=repair.Kijima2())
GAMMA, WIENER = degradation.GammaProcess(power=None, rate_cv=None), degradation.Wiener(power=None, drift_sd=None)
LIFETIMES = {
    "lfp_circuits": [WEIBULL, LIMITED],
    "aarset": [WEIBULL, MIXTURE],
    "bearing_cage": [WEIBULL, LIMITED],
    "shock_absorbers": [WEIBULL],
    "device_g": [WEIBULL, MIXTURE],
    "defective_sample": [LIMITED, MIXTURE],
    "heat_exchanger": [WEIBULL],
    "turbine_wheels": [WEIBULL],
    "circuit_packs": [MIXTURE],
    "power_transformers": [WEIBULL],
    "device_a": [rf.Regression(WEIBULL, "arrhenius(temp_c)")],
    "kidney": [rf.Frailty(WEIBULL, by="group")],
    "appliance_b_field": [LIMITED, FRAIL],
    "vehicle_field_illustrative": [LIMITED],
    "armature_bars": [MIXTURE],
    "circuit_pack_vendors": [WEIBULL, LIMITED],
    "shocks_to_failure": [WEIBULL],
    "component_d": [WEIBULL],
}
REPAIRS = {
    **{name: [KIJIMA] for name in ("trucks", "halfbeak", "amc_car", "harvesters", "grampus", "lhd_machines")},
    **{name: [rf.Frailty(MINIMAL), KIJIMA] for name in ("valve_seats", "air_conditioners", "cylinders")},
    "offroad_engines": [rf.Repairable(WEIBULL, repair=repair.Kijima2(), pm=repair.Kijima2())],
    "door_lock_claims": [MINIMAL],
}
READINGS = {
    "gaas_lasers": [GAMMA, WIENER],
    "alloy_a": [GAMMA],
    "virkler": [GAMMA],
    "coating_damage": [WIENER],
    "metal_wear": [WIENER],
}
READERS = [(rf.read_lifetimes, LIFETIMES), (rf.read_repairs, REPAIRS), (rf.read_degradation, READINGS)]
CASES = {name: (read, models) for read, table in READERS for name, models in table.items()}


def one(name, rng):
    read, models = CASES[name]
    data = read(Path(os.environ["RELFIT_REFERENCE_DATA"]) / f"{name}.csv")
    fits = [rf.sample(model, data, seed=rng, progress=False) for model in models]
    return {
        "models": len(fits),
        "converged": sum(not study.codes(fit) & study.UNCONVERGED for fit in fits),
        "finite": all(
            np.isfinite([fit.loglik, *fit.params.values()]).all()
            and not fit.summary()[["lower", "upper"]].isna().any(axis=None)
            for fit in fits
        ),
        "diagnostics": "; ".join(", ".join(sorted(study.codes(fit))) or "none" for fit in fits),
    }


if __name__ == "__main__":
    chosen = study.options(__doc__, 1, CASES)
    rows = study.replicate(one, chosen.cases, chosen.replications, 1, chosen.rows)
    print(study.markdown(rows[["case", "models", "converged", "finite", "diagnostics"]]))
    print(f"\n{rows['converged'].sum()} of {rows['models'].sum()} posteriors converged, on {len(rows)} data sets.")
