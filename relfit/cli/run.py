"""The entry point: parse, run, and turn every user's mistake into a message and an exit status."""

import os
import shlex
import sys
from collections.abc import Sequence

from relfit.core.errors import DataError, RelfitError

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``relfit`` command, and return its exit status.

    Parameters
    ----------
    arguments : list of str, optional
        By default, those of the process.

    Examples
    --------
    >>> from relfit.cli import main
    >>> main(["--version"])
    0...
    0
    """
    words = sys.argv[1:] if arguments is None else [os.fspath(word) for word in arguments]
    if arguments is None:
        # A console in a legacy code page cannot show every name in the user's file.
        getattr(sys.stdout, "reconfigure", lambda **_: None)(errors="backslashreplace")
    try:
        return _run(words)
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        # If the interrupt crossed an exec(), as in any import, CPython would die by the signal instead
        # of with our status. Running one more string clears that mark.
        exec("")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _run(words: list[str]) -> int:
    from cyclopts import CycloptsError

    from relfit.cli.app import app
    from relfit.cli.messages import in_flags, tell

    try:
        command, bound, unparsed = app.parse_args(words, print_error=False, exit_on_error=False, verbose=False)
    except CycloptsError as error:
        topic = f"{words[0]} " if words and words[0] in app else ""
        tell(f"Error: {error}\nSee 'relfit {topic}--help'.")
        return MISTAKE
    extra = {"line": shlex.join(["relfit", *words])} if "line" in unparsed else {}
    try:
        command(*bound.args, **bound.kwargs, **extra)
        sys.stdout.flush()
    except RelfitError as error:
        tell(f"Error: {in_flags(str(error), columns=isinstance(error, DataError))}")
        return MISTAKE
    return 0
