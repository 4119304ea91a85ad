"""Rules for what repairs and services do, and the questions that a fitted ``rf.Repairable`` answers."""

from relfit.repair.bathtub import Bathtub, BathtubRule
from relfit.repair.rules import (
    ARA,
    ARI,
    BlockBorgesSavits,
    BrownProschan,
    ByType,
    Geometric,
    Kijima1,
    Kijima2,
    Minimal,
    Perfect,
    SincePM,
)

__all__ = [
    "ARA",
    "ARI",
    "Bathtub",
    "BathtubRule",
    "BlockBorgesSavits",
    "BrownProschan",
    "ByType",
    "Geometric",
    "Kijima1",
    "Kijima2",
    "Minimal",
    "Perfect",
    "SincePM",
]
