"""A screen carried out unit by unit, which shares no code with the package.

Each class has a Weibull hazard, which a gamma frailty may multiply, on top of a common background.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import relfit as rf

SIZE = 60_000


@dataclass
class Units:
    weak: np.ndarray
    z: np.ndarray
    shape: np.ndarray
    scale: np.ndarray
    age: np.ndarray
    background: float

    def take(self, index):
        return replace(self, **{name: value[index] for name, value in vars(self).items() if name != "background"})

    def hazard(self, age):
        return self.z * self.shape / self.scale * (age / self.scale) ** (self.shape - 1) + self.background

    def next_failure(self, age, rng):
        """The age at the next failure after a minimal repair, and whether the background caused it."""
        own = self.scale * ((age / self.scale) ** self.shape + rng.exponential(size=len(age)) / self.z) ** (
            1 / self.shape
        )
        other = age + rng.exponential(size=len(age)) / self.background
        return np.minimum(own, other), other < own

    def lives(self, rng):
        return self.next_failure(self.age, rng)[0] - self.age

    def serve(self, length, rng, is_fatal=None, most=math.inf):
        """Run with minimal repairs. Returns the time run, the repairs, and who was lost."""
        age, end = self.age.copy(), self.age + length
        repairs, lost, going = np.zeros(len(age)), np.zeros(len(age), bool), np.ones(len(age), bool)
        while going.any():
            failure, background = self.next_failure(age, rng)
            age = np.where(going, np.minimum(failure, end), age)
            going &= failure < end
            lost |= going & ((repairs >= most) | (is_fatal(background, rng) if is_fatal else False))
            going &= ~lost
            repairs += going
        return age - self.age, repairs, lost


@dataclass
class Population:
    weak_share: float = 0.2
    variance: float = 0.0
    weak = (0.7, 0.6)
    strong = (2.2, 6.0)
    background = 0.03

    @property
    def model(self):
        weak, strong = (rf.Weibull(shape=shape, scale=scale) for shape, scale in (self.weak, self.strong))
        own = rf.Mixture(weak=weak, strong=strong, weights={"weak": self.weak_share})
        if self.variance:
            own = rf.Frailty(strong, law=rf.frailty.Gamma(variance=self.variance))
        return rf.CompetingRisks(own=own, other=rf.Exponential(rate=self.background))

    def build(self, rng, size=SIZE):
        weak = rng.random(size) < (0 if self.variance else self.weak_share)
        z = rng.gamma(1 / self.variance, self.variance, size) if self.variance else np.ones(size)
        shape, scale = np.where(weak[:, None], self.weak, self.strong).T
        return Units(weak, z, shape, scale, np.zeros(size), self.background)


def screen(population, costs, rng, time, most=0, is_fatal=None, spares=None, after_run=False, damage=0.0, factor=1.0):
    """Every unit started, whether it is shipped, and what it cost."""
    units = population.build(rng)
    spent, passed = np.zeros(SIZE), np.ones(SIZE, bool)

    def shock():
        spent[passed] += costs.shock
        passed[:] &= spares(units, rng)
        hurt = passed & ~units.weak & (rng.random(SIZE) < damage)
        units.weak[hurt], units.shape[hurt], units.scale[hurt] = True, *population.weak

    if spares and not after_run:
        shock()
    run, repairs, lost = units.serve(time * factor, rng, is_fatal, most)
    spent += passed * (costs.per_time * run / factor + costs.repair * repairs)
    passed &= ~lost
    units.age = run
    if spares and after_run:
        shock()
    return units, passed, spent + costs.scrap * ~passed


def assert_ratio(value, top, bottom):
    """The value is the ratio of two totals over independent units, to within four standard errors."""
    ratio = np.sum(top) / np.sum(bottom)
    error = np.std(top - ratio * bottom) * math.sqrt(len(top)) / np.sum(bottom)
    assert abs(value - ratio) <= 4 * error + 1e-12, (value, ratio, error)
    assert error < 0.05 * abs(ratio) + 1e-12
