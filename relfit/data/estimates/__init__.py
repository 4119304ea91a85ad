"""Non-parametric estimates: Kaplan-Meier, Turnbull and the mean cumulative function."""
