"""Units that fail of shocks. Every model is a lifetime, and can also be fitted to a log of the shocks."""

from relfit.lifetimes.remaining import remaining_life
from relfit.shocks import proof
from relfit.shocks.cumulative import Cumulative
from relfit.shocks.delayed import Delayed
from relfit.shocks.independent import Extreme
from relfit.shocks.proof import *  # noqa: F403
from relfit.shocks.protection import Protection
from relfit.shocks.recovery import Recovery, Vulnerable
from relfit.shocks.renewal import Renewal
from relfit.shocks.shot_noise import ShotNoise
from relfit.shocks.sized import Fragility
from relfit.shocks.strength import StressStrength
from relfit.shocks.susceptible import Susceptible
from relfit.shocks.weakening import Tolerance, Weakening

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
