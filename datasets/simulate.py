"""Write the simulated data sets: ``python datasets/simulate.py [FOLDER]``.

Each recipe acts out a mechanism in plain NumPy, so the files also check relfit's likelihoods from outside.
``catalog.toml`` states the true values, and must change with them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator


def _life_test(lives: np.ndarray, end: float, **columns: np.ndarray) -> pd.DataFrame:
    """Lives to a tenth of an hour, watched to one age, with equal rows counted."""
    ages = np.minimum(np.ceil(lives * 10) / 10, end)
    units = pd.DataFrame({**columns, "time (hours)": ages, "status": np.where(lives < end, "failed", "censored")})
    return units.value_counts().sort_index().reset_index()


def lots(rng: Generator) -> pd.DataFrame:
    """Early failures in 40 lots, each with its own multiplier of the hazard."""
    lot = np.repeat(np.arange(40), 250)
    frailty = rng.gamma(1 / 0.8, 0.8, 40)[lot]
    lives = 2e5 * (rng.exponential(size=len(lot)) / frailty) ** (1 / 0.6)
    return _life_test(lives, 1000, lot=np.array([f"L{number + 1:02}" for number in lot]))


def accelerated_test(rng: Generator) -> pd.DataFrame:
    """Weibull lives at four temperatures, with most units at the coolest."""
    temp_c = np.repeat([85, 105, 125, 150], [80, 50, 40, 30])
    scale = 2000 * np.exp(0.7 * 11604.518 * (1 / (temp_c + 273.15) - 1 / (125 + 273.15)))
    return _life_test(scale * rng.weibull(1.8, len(temp_c)), 5000, temp_c=temp_c)


def fleet(rng: Generator) -> pd.DataFrame:
    """Pumps whose repairs keep 70% of the virtual age, and whose services keep 30%."""
    rows = []
    for number in range(1, 41):
        unit, end, age, virtual = f"P{number:02}", rng.integers(6000, 12000), 0.0, 0.0
        service = rng.choice([1500, 2500, 4000])
        for stop in [*range(service, end, service), end]:
            while age + (gap := 2000 * ((virtual / 2000) ** 2.5 + rng.exponential()) ** (1 / 2.5) - virtual) < stop:
                age, virtual = age + gap, 0.7 * (virtual + gap)
                rows.append((unit, round(age, 1), "failure"))
            age, virtual = stop, 0.3 * (virtual + stop - age)
            rows.append((unit, stop, "end" if stop == end else "pm"))
    return pd.DataFrame(rows, columns=["unit", "time (hours)", "event"])


def shock_log(rng: Generator) -> pd.DataFrame:
    """Units that fail when the damage from their shocks adds up to 10."""
    rows = []
    for number in range(1, 61):
        unit, end, age, damage = f"U{number:02}", rng.integers(12, 49), 0.0, 0.0
        while damage <= 10 and (age := age + rng.exponential(1 / 0.3)) < end:
            damage += (size := round(rng.gamma(2, 0.5), 4))
            rows.append((unit, round(age, 3), "shock" if damage <= 10 else "fatal", size))
        if damage <= 10:
            rows.append((unit, end, "end", None))
    return pd.DataFrame(rows, columns=["unit", "time (months)", "event", "size"])


def wear_with_shocks(rng: Generator) -> pd.DataFrame:
    """Gamma wear read every three months. A shock kills or adds a jump, and 5 mm of wear is a failure too."""
    rows, ticks = [], 1000  # steps in a month, which time each event to the three decimals of the file
    for number in range(1, 61):
        steps = 3 * rng.integers(4, 15) * ticks
        shock = rng.random(steps) < 0.1 / ticks
        fatal = shock & (rng.random(steps) < 0.1)
        wear = rng.gamma(2 / ticks + 8 * (shock & ~fatal), 1 / 16).cumsum()
        failed = fatal | (wear >= 5)
        last = failed.argmax() if failed.any() else steps - 1
        events = [(-1, "reading", 0, None)]
        events += [(step, "shock", None, None) for step in np.flatnonzero(shock & ~fatal) if step <= last]
        readings = range(3 * ticks - 1, last + 1, 3 * ticks)
        events += [(step, "reading", round(wear[step], 4), None) for step in readings if not failed[step]]
        if fatal[last]:
            events.append((last, "fatal", None, "shock"))
        else:
            events.append((last, "failure", None, "wear") if failed[last] else (last, "end", None, None))
        events.sort(key=lambda event: event[0])
        rows += [(f"B{number:02}", (step + 1) / ticks, *rest) for step, *rest in events]
    return pd.DataFrame(rows, columns=["unit", "time (months)", "event", "wear (mm)", "cause"])


def nevada(rng: Generator) -> pd.DataFrame:
    """Monthly shipments, in service from mid-month, with a few weak units among ones that wear out."""
    months = pd.period_range("2024-01", periods=18, freq="M").astype(str)
    rows = []
    for first, shipped in enumerate(rng.integers(1800, 3200, len(months))):
        weak = rng.random(shipped) < 0.03
        lives = np.where(weak, 2.5 * rng.weibull(0.9, shipped), 70 * rng.weibull(2.2, shipped))
        returns = np.bincount((lives + 0.5).astype(int), minlength=len(months))[: len(months) - first]
        rows.append([months[first], shipped, *[None] * first, *returns])
    return pd.DataFrame(rows, columns=["ship_month", "shipped", *months], dtype=object)


def age_and_usage(rng: Generator) -> pd.DataFrame:
    """Claims within 3 years or 36,000 miles, on cars that age faster the more they are driven."""
    claims, quiet = [], []
    for number in range(1, 4001):
        present, rate = rng.integers(1, 17) / 4, 12_000 * rng.lognormal(0, 0.6)
        covered, scale = min(present, 3, 36_000 / rate), 7 / (rate / 12_000) ** 0.8
        ages = covered * np.sort(rng.random(rng.poisson((covered / scale) ** 1.5))) ** (1 / 1.5)
        claims += [(f"C{number:04}", round(age, 4), round(age * rate), present, 1) for age in ages]
        quiet += [] if len(ages) else [present]
    groups = enumerate(zip(*np.unique(quiet, return_counts=True), strict=True), 1)
    rows = claims + [(f"no claim {number}", None, None, present, count) for number, (present, count) in groups]
    return pd.DataFrame(rows, columns=["unit", "time (years)", "usage (miles)", "current_age (years)", "count"])


RECIPES = (lots, accelerated_test, fleet, shock_log, wear_with_shocks, nevada, age_and_usage)


def write(folder: Path) -> None:
    """Write every file. A recipe's seed is its place in the list, so add new ones at the end."""
    for seed, recipe in enumerate(RECIPES, 1):
        table = recipe(np.random.default_rng(seed))
        table.to_csv(
            folder / f"simulated_{recipe.__name__}.csv", index=False, float_format="%.10g", lineterminator="\n"
        )


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
