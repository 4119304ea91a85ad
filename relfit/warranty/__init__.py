"""warranty."""
