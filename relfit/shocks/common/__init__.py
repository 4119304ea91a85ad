"""One sequence of shocks that a whole fleet meets, and the hazard of units that are exposed to it."""
