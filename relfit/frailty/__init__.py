"""Laws for the frailty Z, the unseen factor by which a unit or a lot differs from the rest."""

from relfit.frailty.laws import Gamma

__all__ = ["Gamma"]
