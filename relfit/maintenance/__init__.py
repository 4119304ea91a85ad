"""When to service or replace: policies, their costs, and the best interval over the draws."""

from relfit.maintenance.plan import optimize
from relfit.maintenance.policies import AgeReplacement, MissionService, PeriodicReplacement, PeriodicService
from relfit.maintenance.services import hazard, survival

__all__ = [
    "AgeReplacement",
    "MissionService",
    "PeriodicReplacement",
    "PeriodicService",
    "hazard",
    "optimize",
    "survival",
]
