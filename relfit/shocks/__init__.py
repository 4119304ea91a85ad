"""Units that fail of shocks. Every model is a lifetime, and can also be fitted to a log of the shocks."""

from relfit.lifetimes.remaining import remaining_life
from relfit.shocks import proof
from relfit.shocks.counted import Susceptible, Tolerance, Weakening
from relfit.shocks.cumulative import Cumulative
from relfit.shocks.independent import Extreme, Fragility
from relfit.shocks.lingering import Delayed, ShotNoise
from relfit.shocks.proof import *  # noqa: F403
from relfit.shocks.protection import Protection
from relfit.shocks.spaced import Recovery, Renewal, Vulnerable
from relfit.shocks.strength import StressStrength

__all__ = [
    "Cumulative",
    "Delayed",
    "Extreme",
    "Fragility",
    "Protection",
    "Recovery",
    "Renewal",
    "ShotNoise",
    "StressStrength",
    "Susceptible",
    "Tolerance",
    "Vulnerable",
    "Weakening",
    "remaining_life",
]
__all__ += proof.__all__
