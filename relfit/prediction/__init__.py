"""The machinery that every prediction shares: the event loop, mean counts, renewal equations and fleets from data."""
