"""Do the default forecasts and reserves hold, on real fleets and on simulated ones that are steady or not?"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import joblib
import pandas as pd

import relfit as rf
from benchmarks import real_fleets, study, unsteady_fleets


def _backtest(folder, case, kept):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rf.RelfitWarning)
        return real_fleets.backtest(folder, case, kept)


def real(folder, chosen):
    cases = [case for case in real_fleets.cases(folder) if not chosen.fleets or case["fleet"] in chosen.fleets]
    if chosen.fits:
        Path(chosen.fits).mkdir(parents=True, exist_ok=True)
    rows = []
    with joblib.Parallel(chosen.workers, return_as="generator") as pool:
        for number, found in enumerate(pool(joblib.delayed(_backtest)(folder, own, chosen.fits) for own in cases), 1):
            rows += found
            print(f"Real forecast {number} of {len(cases)}", file=sys.stderr, flush=True)
            if chosen.rows:
                pd.DataFrame(rows).to_csv(f"{chosen.rows}_real.csv", index=False)
    frame = pd.DataFrame(rows)
    print(study.markdown(real_fleets.table(frame)))
    seconds = frame["seconds"]
    print(f"\nCPU to read, fit and forecast: median {seconds.median():.1f} s, at most {seconds.max():.1f} s.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parts = ["real", *unsteady_fleets.CASES]
    parser.add_argument("cases", nargs="*", default=parts, help=f"any of {parts}; by default all")
    parser.add_argument("--fleets", nargs="+", help="only these real fleets")
    parser.add_argument("--replications", type=int, default=100, help="of each simulated fleet")
    parser.add_argument("--workers", type=int, default=-1, help="by default one for each core")
    parser.add_argument("--rows", help="also write every forecast to ROWS_real.csv and ROWS_simulated.csv")
    parser.add_argument("--fits", help="a folder of your own in which the real fleets' fits are kept and reused")
    chosen = parser.parse_args()
    if "real" in chosen.cases and (folder := os.environ.get("RELFIT_FLEETS")):
        real(Path(folder), chosen)
    elif "real" in chosen.cases:
        print("The real fleets were skipped: set RELFIT_FLEETS to their folder.\n")
    if simulated := [case for case in chosen.cases if case != "real"]:
        saved = chosen.rows and f"{chosen.rows}_simulated.csv"
        rows = study.replicate(unsteady_fleets.one, simulated, chosen.replications, chosen.workers, saved)
        print(*map(study.markdown, unsteady_fleets.tables(rows)), sep="\n\n")


if __name__ == "__main__":
    main()
