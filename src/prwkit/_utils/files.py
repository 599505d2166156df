"""Writing a file so that readers see all of it or none."""

from __future__ import annotations

import errno
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that is replaced keeps its mode and owner. A pipe or a device is written to, and not replaced."""
    target = Path(os.path.realpath(path))
    draft = _draft_beside(target)
    try:
        old = _status(path)
        if old is not None and not stat.S_ISREG(old.st_mode):
            whole = io.BytesIO()
            yield whole
            Path(path).write_bytes(whole.getvalue())
            return
        mode = 0o666 if old is None else 0o600  # the old file may be private
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            with suppress(AttributeError, OSError):
                os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error  # not the draft's name
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise the OSError that `atomic_write` would, as far as that can be known in advance."""
    old = _status(path)
    if old is not None and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    if old is None or stat.S_ISREG(old.st_mode):
        draft = _draft_beside(Path(os.path.realpath(path)))
        draft.touch(exist_ok=False)
        draft.unlink()


def _status(path: str | os.PathLike[str]) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _draft_beside(target: Path) -> Path:
    return target.parent / f".{os.urandom(8).hex()}.tmp"
