"""Writing through links and pipes, with permissions kept, and caches without a home folder."""

import os
import stat
import sys
import tempfile
import threading

import pytest

import relfit as rf
from relfit.core import caches
from relfit.core.files import write_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="These are POSIX files")


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(tmp_path, exists):
    (tmp_path / "elsewhere").mkdir()
    real, link = tmp_path / "elsewhere/real", tmp_path / "link"
    if exists:
        real.write_text("old")
    link.symlink_to("elsewhere/real")
    write_file(link, b"new")
    assert (link.is_symlink(), real.read_text()) == (True, "new")


def test_a_loop_of_links_is_refused(tmp_path):
    (tmp_path / "link").symlink_to("link")
    with pytest.raises(rf.DataError, match="Cannot write"):
        write_file(tmp_path / "link", b"new")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_permissions_are_kept(tmp_path, mode):
    (file := tmp_path / "file").write_text("old")
    file.chmod(mode)
    write_file(file, b"new")
    assert (stat.S_IMODE(file.stat().st_mode), file.read_text()) == (mode, "new")


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    write_file(tmp_path / "new", b"")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_read_only_file_is_left_alone(tmp_path, monkeypatch):
    (file := tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, _: path != file)  # Root may write to anything.
    with pytest.raises(rf.DataError, match="it is read-only"):
        write_file(file, b"new")


def test_a_fit_goes_through_a_pipe(tmp_path):
    fit = rf.fit(rf.Exponential(), rf.Lifetimes(time=[12, 30, 45, 71]))
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = threading.Thread(target=lambda: (tmp_path / "copy.nc").write_bytes(pipe.read_bytes()), daemon=True)
    reader.start()
    rf.save(fit, pipe)
    reader.join(60)
    assert pipe.is_fifo()
    assert rf.load(tmp_path / "copy.nc").params == fit.params


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """A home folder below a file, which not even root can write to."""
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "file/home")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    caches._spare_folder.cache_clear()
    yield tmp_path / f"relfit-cache-{os.getuid()}"
    caches._spare_folder.cache_clear()


def test_caches_move_only_if_they_must(homeless, tmp_path):
    assert caches.cache_folder("relfit") == homeless / "relfit"
    os.environ["PYTENSOR_FLAGS"] = "base_compiledir=/mine"
    caches.redirect_unwritable_caches()
    assert (os.environ["XDG_CACHE_HOME"], os.environ["PYTENSOR_FLAGS"]) == (str(homeless), "base_compiledir=/mine")
    os.environ.clear()
    os.environ["HOME"] = str(tmp_path)
    caches.redirect_unwritable_caches()
    assert list(os.environ) == ["HOME"]


def test_a_spare_folder_that_others_can_write_to_is_not_used(homeless):
    homeless.mkdir()
    homeless.chmod(0o777)
    assert homeless not in caches.cache_folder("relfit").parents
