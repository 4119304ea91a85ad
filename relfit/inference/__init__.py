"""Maximum likelihood, PyMC, diagnostics, comparison and saving. Private; see ``relfit``."""
