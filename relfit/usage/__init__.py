"""Models of claims in two dimensions: age and usage."""

from relfit.usage.bivariate import GumbelBarnett, GumbelHougaard
from relfit.usage.rate import UsageRate
from relfit.usage.virtual import VirtualAgeUsage

__all__ = ["GumbelBarnett", "GumbelHougaard", "UsageRate", "VirtualAgeUsage"]
