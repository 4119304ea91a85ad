"""The shock models, and the base classes that related ones share."""
