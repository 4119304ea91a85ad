"""Partial pooling across products or other groups: what a fit of ``rf.Pooled`` says of each group."""

from relfit.pooling.ranking import by_group

__all__ = ["by_group"]
