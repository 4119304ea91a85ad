"""Reliability models fitted to field data, and the decisions that follow from them.

Names are imported on first use, so that ``import relfit`` and ``relfit --help`` are instant.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_PACKAGES = (
    "burnin",
    "datasets",
    "degradation",
    "frailty",
    "lifetimes",
    "maintenance",
    "plot",
    "repair",
    "shocks",
    "usage",
    "warranty",
)
_HOMES = {
    "core.errors": ("DataError", "FitError", "ModelError", "RelfitError", "RelfitWarning"),
    "core.priors": ("Between", "Bounded"),
    "data.lifetimes": ("Lifetimes",),
    "data.read_lifetimes": ("read_lifetimes",),
    "data.degradation": ("Degradation",),
    "data.read_degradation": ("read_degradation",),
    "data.proof_tests": ("ProofTests", "read_proof_tests"),
    "data.usage": ("UsageClaims",),
    "data.read_usage": ("read_usage",),
    "data.repairs": ("Repairs",),
    "data.read_repairs": ("read_repairs",),
    "data.shocks": ("Shocks",),
    "data.read_shocks": ("read_shocks",),
    "data.read_nevada": ("read_nevada",),
    "data.nonparametric": ("kaplan_meier", "turnbull"),
    "repair.model": ("Repairable",),
    "frailty.actions": ("AcceleratedFrailty", "AdditiveFrailty"),
    "frailty.model": ("Frailty",),
    "inference.checking": ("check", "prior_draws", "prior_sensitivity"),
    "inference.comparison": ("Comparison", "compare"),
    "inference.cross_validation": ("loo",),
    "inference.many": ("fit_many",),
    "inference.profiles": ("profile",),
    "inference.significance": ("bootstrap_test", "boundary_test"),
    "inference.storage": ("load", "save"),
    "lifetimes.bathtub": ("ExponentiatedWeibull", "Hjorth", "ModifiedWeibull"),
    "lifetimes.ordered": ("ExtraHazardMixture", "HazardRatioMixture", "TimeScaleMixture"),
    "lifetimes.vitality": ("BirnbaumSaunders", "GammaPassage", "LinearPassage", "WienerPassage"),
    "inference.bayes": ("sample",),
    "inference.extend": ("from_pymc", "to_pymc"),
    "inference.maximum": ("fit",),
    "inference.result": ("Fit",),
    "inference.verbs": ("loglik", "simulate"),
    "lifetimes.base": ("Lifetime",),
    "lifetimes.competing": ("CompetingRisks",),
    "lifetimes.custom": ("parameter",),
    "lifetimes.limited": ("DeadOnArrival", "LimitedFailure"),
    "lifetimes.mixture": ("Mixture",),
    "lifetimes.regression": ("Regression",),
    "lifetimes.scaled": ("Accelerated", "Proportional"),
    "lifetimes.standard": (
        "Exponential",
        "Gamma",
        "Gompertz",
        "LogLogistic",
        "Lognormal",
        "Makeham",
        "Weibull",
    ),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_PACKAGES, "math"])


def __getattr__(name: str) -> Any:
    if name in _HOME_OF:
        value = getattr(importlib.import_module(f"relfit.{_HOME_OF[name]}"), name)
    elif name in _PACKAGES or name == "math":
        value = importlib.import_module("relfit.core.math" if name == "math" else f"relfit.{name}")
    else:
        raise AttributeError(f"module 'relfit' has no attribute '{name}'")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
