"""Parameters, priors, the array namespace and the numerics that every layer shares. Private."""
