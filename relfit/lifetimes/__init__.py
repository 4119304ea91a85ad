"""Lifetime families, the wrappers that combine them, and their analysis."""
