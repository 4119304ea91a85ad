"""Warranty policies, their cost, and the forecast and reserve of a fleet."""

from relfit.data.regions import LShape, Rectangle, Triangle
from relfit.warranty.costs import ClaimCost
from relfit.warranty.delay import ReportingDelay
from relfit.warranty.forecasting import forecast
from relfit.warranty.outlook import Forecast, Reserve
from relfit.warranty.policies import Combination, FreeRepair, FreeReplacement, ProRata, Rebate
from relfit.warranty.pricing import WarrantyCost, cost

__all__ = [
    "ClaimCost",
    "Combination",
    "Forecast",
    "FreeRepair",
    "FreeReplacement",
    "LShape",
    "ProRata",
    "Rebate",
    "Rectangle",
    "ReportingDelay",
    "Reserve",
    "Triangle",
    "WarrantyCost",
    "cost",
    "forecast",
]
