"""The ``relfit`` command. Nothing heavy is imported until a command runs, so help returns at once."""

from relfit.cli.run import main

__all__ = ["main"]
