"""Validated containers, file reading and non-parametric estimates. Private."""
