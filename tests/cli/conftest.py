import json
import shlex
from dataclasses import dataclass

import pytest

from relfit.cli import main


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: Run(main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def ask(run):
    """The JSON of a command line that must succeed."""

    def asked(line):
        result = run(f"{line} --json")
        assert result.status == 0, result.err
        return json.loads(result.out, parse_constant=_refuse)

    return asked
