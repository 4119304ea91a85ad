"""Models of proof tests and screens."""

__all__: list[str] = []
