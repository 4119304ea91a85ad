"""The forecast of a fleet whose units all meet the same shocks."""
