"""Maximum likelihood, posterior sampling, diagnostics, model comparison and saving. Private; see ``relfit``."""
