"""One row of the table of models."""

import functools
from dataclasses import dataclass, field
from typing import Any

import relfit as rf


@dataclass(eq=False)
class Case:
    name: str
    truth: Any
    """A fully specified model, from which data are simulated."""
    model: Any
    """The same model with its parameters left to be estimated."""
    units: Any = 600
    """A number or a DataFrame, as ``rf.simulate`` takes it. Keep it just large enough to identify the model."""
    design: dict = field(default_factory=dict)
    """The other arguments of ``rf.simulate``."""

    @functools.cached_property
    def data(self):
        return rf.simulate(self.truth, self.units, seed=0, **self.design)

    @functools.cached_property
    def fit(self):
        return rf.fit(self.model, self.data)
