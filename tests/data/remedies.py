"""Reading a file as a user would, in Python or on the command line, and doing what its messages say."""

import contextlib
import io
import json
import re
import shlex
import warnings
from dataclasses import dataclass, field

import relfit as rf
from relfit.cli import main

_ARGUMENT = re.compile(r"""\b([a-z_]+)=(?:'([^']*)'|"([^"]*)"|(True|False))""")
_FLAG = re.compile(r"""(--[a-z-]+) ('[^']*'|[^\s,]+?)(?=[.,;]?(?:\s|$))""")


@dataclass
class Outcome:
    """The totals of the data, if there are any, and the error or warnings."""

    totals: dict = field(default_factory=dict)
    messages: list = field(default_factory=list)
    data: object = None


def in_python(path, kind, options):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", rf.RelfitWarning)
        try:
            data = getattr(rf, f"read_{kind}")(path, **options)
        except rf.DataError as error:
            return Outcome(messages=[str(error)])
    return Outcome(data._counts(), [str(each.message) for each in raised if each.category is rf.RelfitWarning], data)


def on_the_command_line(path, flags):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(["read", str(path), *flags, "--json"])
    return Outcome(json.loads(out.getvalue())["data"] if status == 0 else {}, err.getvalue().splitlines())


def as_flags(kind, options):
    words = [word for name, value in options.items() for word in ("--read", f"{name}={value}")]
    return ["--kind", kind.replace("_", "-"), *words]


def _sentences(message):
    return re.split(r"(?<=\.) (?=[A-Z])", message)


def python_remedies(message, kind):
    """Each sentence that spells out arguments, as the kind to read and those arguments."""
    for sentence in _sentences(message):
        found = {m[1]: m[4] == "True" if m[4] else m[2] or m[3] for m in _ARGUMENT.finditer(sentence)}
        reader = re.search(r"rf\.read_(\w+)", sentence)
        if found:
            yield reader[1] if reader else kind, found


def flag_remedies(message):
    """Each sentence that spells out flags, as the words to add. A placeholder such as NAME spells nothing out."""
    for sentence in _sentences(message):
        found = [(flag, shlex.split(value)[0]) for flag, value in _FLAG.findall(sentence)]
        # A change of kind alone has no argument in Python, and may lead to that kind's own questions.
        if any(flag != "--kind" for flag, _ in found) and not any(
            re.search(r"NAME|VALUE|FILE", value) or value in ("and", "or") for _, value in found
        ):
            yield [word for pair in found for word in pair]


def with_flags(flags, more):
    """Add flags to a command line. A second --kind replaces the first."""
    return [*(flags[2:] if "--kind" in more and flags[0] == "--kind" else flags), *more]
