"""Reading a million rows of dates in several spellings, as ratios of CPU time to plain dates in the same run."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import relfit as rf

SPELLINGS = {
    "Plain dates": "%m/%d/%Y",
    "With AM/PM times": "%m/%d/%Y %I:%M:%S %p",
    "With 24-hour times": "%d.%m.%Y %H:%M:%S",
    "ISO dates with times": "%Y-%m-%d %H:%M:%S",
}


def spelled(moments, spelling):
    """Days and times of day are formatted apart, which is far quicker than formatting each moment."""
    day, _, clock = spelling.partition(" ")
    days = moments.astype("datetime64[D]")
    codes, distinct = pd.factorize(days)
    text = pd.DatetimeIndex(distinct).strftime(day).to_numpy(object)[codes]
    if not clock:
        return text
    clocks = pd.date_range("2000-01-01", periods=86400, freq="s").strftime(f" {clock}").to_numpy(object)
    return text + clocks[(moments - days).astype(int)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**6)
    rows, rng, year = parser.parse_args().rows, np.random.default_rng(0), 365 * 86400
    sold = np.datetime64("2019-01-01T00:00:00") + rng.integers(0, 4 * year, rows)
    failed, fails = sold + rng.integers(86400, year, rows), rng.random(rows) < 0.3
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "units.csv"
        for name, spelling in SPELLINGS.items():
            lines = spelled(sold, spelling) + "," + np.where(fails, spelled(failed, spelling), "")
            path.write_text("\n".join(["sold,failed", *lines]))
            began = time.process_time()
            data = rf.read_lifetimes(path, cutoff="2024-12-31", time_unit="days")
            seconds[name] = time.process_time() - began
            assert data.count[data.failed].sum() == fails.sum()
            print(f"{name:<24}{seconds[name]:6.2f} s {seconds[name] / seconds['Plain dates']:5.2f} times", flush=True)


if __name__ == "__main__":
    main()
