"""Burn-in and screening: whether to screen, for how long, how hard, and which units to reject."""

from relfit.burnin.chamber import Chamber
from relfit.burnin.missions import FieldRepairs, MissionCost, MissionSuccess, RepairCost, Replacements
from relfit.burnin.plan import Plan
from relfit.burnin.screen import Costs
from relfit.burnin.search import optimize
from relfit.burnin.shock import Shock
from relfit.burnin.target import Target

__all__ = [
    "Chamber",
    "Costs",
    "FieldRepairs",
    "MissionCost",
    "MissionSuccess",
    "Plan",
    "RepairCost",
    "Replacements",
    "Shock",
    "Target",
    "optimize",
]
