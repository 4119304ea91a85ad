"""Writing files so that none is ever left half written."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from relfit.core.errors import DataError


@contextlib.contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside ``path``, which takes its place only if the block succeeds."""
    target = Path(path).expanduser()
    if not target.parent.is_dir():
        raise DataError(f"Cannot write '{target}': the folder '{target.parent}' does not exist.")
    if target.is_dir():
        raise DataError(f"Cannot write '{target}': it is a folder. Give a file name.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write '{target}': {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
