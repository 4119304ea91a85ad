"""Does the default posterior agree with that of ``pm.sample``, for every row of the table of models?

    python -m benchmarks.agreement agreement.csv

Each row is added to the file when it is done, the cheapest first. Run the same command again to resume.
"""

import argparse
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import relfit as rf
from benchmarks import study
from relfit.core.files import write_file
from relfit.inference.target import Target
from tests.models.table import CASES

LEVELS = np.array([0.05, 0.5, 0.95])
MOST_Z = 4.2
"""Chance alone passes this once in 37,000 comparisons, and the whole table makes about 1,000."""
REFERENCE = {"sampler": "pymc", "binning": False, "chains": 2, "tune": 400, "draws": 750}


def distance(first, second):
    """The largest gap between two posteriors, in Monte Carlo standard errors, and the parameter that has it.

    The gap is in the share of each one's draws below the 5%, 50% and 95% points of both together.
    """
    found = {}
    for name in first._free:
        draws = [fit._varying()[name].ravel() for fit in (first, second)]
        points = np.quantile(np.concatenate(draws), LEVELS)
        one, other = ((own[:, None] <= points).mean(axis=0) for own in draws)
        variance = LEVELS * (1 - LEVELS) * sum(1 / fit.summary().loc[name, "ess"] for fit in (first, second))
        found[name] = np.max(np.abs(one - other) / np.sqrt(variance))
    worst = max(found, key=found.get)
    return found[worst], worst


def one(case):
    began, rng = time.process_time(), np.random.default_rng(list(case.name.encode()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RelfitWarning)
        default = rf.sample(case.model, case.data, seed=rng, progress=False)
        reference = rf.sample(case.model, case.data, seed=rng, progress=False, **REFERENCE)
    z, parameter = distance(default, reference)
    return {
        "case": case.name,
        "default": re.search(r"NUTS|Metropolis", default._sampling)[0],
        "z": round(z, 2),
        "parameter": parameter,
        "default warns": " ".join(sorted(study.codes(default) & {*study.UNCONVERGED, "sampler_fallback"})),
        "pymc r_hat": round(reference.summary()["r_hat"].max(), 3),
        "pymc ess": reference.summary()["ess"].min(),
        "pymc divergences": int(reference._sample_stats["diverging"].sum()),
        "cpu seconds": round(time.process_time() - began),
    }


def expense(case):
    """A rough rank: a default of NUTS compiles a second time, and gradients under NumPy are slow."""
    target = Target.of(case.model, case.data, "full")
    blocks, once = target.likelihood.blocks, any(piece._compiles_slowly for piece in target.space.model._walk())
    size = len(target.space) + len(blocks) / 2 + np.log2(max(block.nodes for block in blocks))
    return size * (4 if not target.likelihood.symbolic else 1 if once else 1.5)


def summarise(rows):
    groups = rows.groupby("default")
    return pd.DataFrame(
        {
            "Rows": groups.size(),
            "Agree": groups["z"].agg(lambda z: (z < MOST_Z).sum()),
            "Largest z": groups["z"].max(),
            "Least effective sample size of PyMC": groups["pymc ess"].min().astype(int),
        }
    ).reset_index(names="Default sampler")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", type=Path, help="the CSV file that keeps the finished rows")
    parser.add_argument("--match", default="", help="run only the rows whose names match this regular expression")
    options = parser.parse_args()
    rows = pd.read_csv(options.rows).to_dict("records") if options.rows.exists() else []
    waiting = [case for case in CASES if case.name not in {row["case"] for row in rows}]
    for case in sorted((case for case in waiting if re.search(options.match, case.name)), key=expense):
        try:
            rows.append(one(case))
        except rf.RelfitError as error:
            print(f"{case.name}: {error}", file=sys.stderr, flush=True)
            continue
        write_file(options.rows, pd.DataFrame(rows).to_csv(index=False).encode())
        print(f"{case.name}: z = {rows[-1]['z']}", file=sys.stderr, flush=True)
    if rows:
        print(study.markdown(summarise(pd.DataFrame(rows))))
    done = {row["case"]: row["z"] for row in rows}
    print("Disagree:", [name for name, z in done.items() if not z < MOST_Z])
    print("Not run:", [case.name for case in CASES if case.name not in done])


if __name__ == "__main__":
    main()
