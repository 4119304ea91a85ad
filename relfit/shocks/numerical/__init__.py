"""Sums, integrals and interpolation tables that the shock models use."""
