"""A full disk, a full stdout, a read-only home folder and too little memory lose nothing."""

import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import joblib  # noqa: F401  (first imported under a limit on file sizes, it would run serially ever after)
import pytest

import relfit as rf
from relfit.cli import main

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="There is no /dev/full")

FIT = "fit automotive --model weibull"
BY_LOT = "fit lots.csv --model exponential --by lot --workers 1 --output lots --json"


@contextlib.contextmanager
def disk_full_at(size):
    """No file can grow beyond this many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        # Python would leave cut-off bytecode behind for any module that it imports meanwhile.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def process(line, folder, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([sys.executable, "-m", "relfit", *line.split()], cwd=folder, text=True, **options)


@pytest.mark.parametrize("size", [1000, 6000])
def test_a_fit_that_cannot_be_saved_is_still_printed(run, tmp_path, size):
    (tmp_path / "fit.nc").write_text("old")
    with disk_full_at(size):
        done = run(f"{FIT} --save fit.nc --csv table.csv")
    assert (done.status, done.out) == (2, run(FIT).out)
    assert "Cannot write 'fit.nc'" in done.err.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.nc", "table.csv"]
    assert (tmp_path / "fit.nc").read_text() == "old"


@pytest.mark.parametrize("size", [10, 3000], ids=["from the start", "later"])
def test_groups_that_cannot_be_written_are_still_printed_and_a_rerun_writes_them(run, tmp_path, size):
    (tmp_path / "lots.csv").write_text("lot,time,failed\na,5,1\na,8,1\nb,7,1\nb,9,0\n")
    with disk_full_at(size):
        done = run(BY_LOT)
    assert (done.status, json.loads(done.out)["diagnostic_codes"][0]) == (2, "output_not_written")
    assert {path.suffix for path in (tmp_path / "lots").iterdir()} <= {".json"}
    again = run(BY_LOT)
    assert (again.status, json.loads(again.out)["table"]) == (0, json.loads(done.out)["table"])
    assert list((tmp_path / "lots").glob("*.nc"))


def test_a_full_stdout_is_one_error_and_the_files_are_written(tmp_path):
    with open("/dev/full", "w") as full:
        done = process(f"{FIT} --csv table.csv", tmp_path, stdout=full)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1] == "Error: Cannot print the result: No space left on device."
    assert "shape" in (tmp_path / "table.csv").read_text()


@pytest.mark.parametrize("line", ["--help", "models"])
def test_a_full_stdout_under_other_commands(line, capsys):
    with open("/dev/full", "w") as full, contextlib.redirect_stdout(full):
        assert main([line]) == 2
    assert "No space left" in capsys.readouterr().err


def test_a_full_stderr_or_a_closed_pipe_costs_no_file(run, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with (
        open("/dev/full", "w") as full,
        open(writer, "w") as closed,
        contextlib.redirect_stderr(full),
        contextlib.redirect_stdout(closed),
    ):
        assert run(f"{FIT} --save fit.nc --csv table.csv").status == 141
    assert rf.load(tmp_path / "fit.nc").params["shape"] > 0
    assert "shape" in (tmp_path / "table.csv").read_text()


def test_a_table_sent_to_a_stdout_that_is_a_file_follows_the_result(capfd):
    assert main([*FIT.split(), "--csv", "/dev/fd/1"]) == 0
    printed = capfd.readouterr().out
    assert printed.startswith("automotive")
    assert "\r\nshape," in printed


def test_running_out_of_memory_is_an_error_in_words(run, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(rf.datasets, "load", exhausted)
    done = run(FIT)
    assert (done.status, "not enough memory" in done.err) == (2, True)


@pytest.mark.slow
def test_sampling_and_a_report_need_no_home_folder(tmp_path):
    (tmp_path / "file").touch()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "PYTENSOR", "MPLCONFIG"))}
    homeless = kept | {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    done = process(f"{FIT} --method bayes --sampler nuts --draws 100 --report fit.html", tmp_path, env=homeless)
    assert done.returncode == 0, done.stderr
    assert "<img " in (tmp_path / "fit.html").read_text("utf-8")
