"""Free repair under a fitted repair rule."""

from typing import Any

from relfit.core.errors import ModelError
from relfit.lifetimes.base import Lifetime
from relfit.warranty.stepping import Stepped


def baseline(model: Any) -> Lifetime:
    """The time to a new unit's first failure."""
    if not isinstance(model, Lifetime):
        raise ModelError(f"A warranty needs a model of failures in time, which {type(model).__name__} is not.")
    return model


def is_minimal(model: Any) -> bool:
    return isinstance(model, Lifetime)


def is_perfect(model: Any) -> bool:
    return False


class ImperfectRepair(Stepped):
    pass
