"""Proof tests: a population screened by one shock or load, with its likelihood and simulator."""
