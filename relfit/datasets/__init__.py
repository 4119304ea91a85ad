"""Example data: published tables with their credit, and simulated ones that say so."""

from relfit.datasets.shipped import catalog, describe, load, path

__all__ = ["catalog", "describe", "load", "path"]
