"""What the studies share: seeded replications on all cores, and tables with Monte Carlo errors."""

import argparse
import importlib
import sys
import time
import warnings

import joblib
import numpy as np
import pandas as pd

import relfit as rf

UNCONVERGED = {"r_hat", "ess", "divergences"}


def options(description, replications, cases):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", default=list(cases), help=f"any of {list(cases)}; by default all")
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--workers", type=int, default=-1, help="by default one for each core")
    parser.add_argument("--rows", help="also write every replication to this CSV file")
    return parser.parse_args()


def _quietly(function, case, number):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RelfitWarning)
        # The seed follows the case's name and the replication's number, so any part can be run alone.
        return function(case, np.random.default_rng([number, *repr(case).encode()]))


def replicate(function, cases, replications, workers=1, rows=None):
    """A row for each call of ``function(case, rng)``, which returns a dict."""
    if function.__module__ == "__main__":
        # Workers can import a study by its name, but cannot be sent its cached functions.
        function = getattr(importlib.import_module(sys.modules["__main__"].__spec__.name), function.__name__)
    frames = []
    with joblib.Parallel(workers) as pool:
        for case in cases:
            began = time.perf_counter()
            results = pool(joblib.delayed(_quietly)(function, case, number) for number in range(replications))
            frames.append(pd.DataFrame(results).assign(case=str(case)))
            print(f"{case}: {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
            if rows:
                pd.concat(frames).to_csv(rows, index=False)
    return pd.concat(frames, ignore_index=True)


def codes(result):
    return {found.code for found in result.diagnostics}


def share(flags):
    """A percentage with its standard error."""
    flags = flags.dropna().astype(float)
    if flags.empty:
        return ""
    return f"{100 * flags.mean():.1f} ± {100 * np.sqrt(flags.var(ddof=0) / len(flags)):.1f}"


def markdown(table):
    rows = [list(table.columns), ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
