"""What the readers of binary files share: a packed file is unpacked first, and a library's error means damage."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from .limits import Refusal, require_room
from .text import unpacked

PACKED_ENDING = r"\.(?:gz|gzip|bz2|xz|zip)"
_CHUNK = 2**22  # bytes


class File(NamedTuple):
    name: str  # as the user gave it
    path: str  # where its unpacked bytes are


@contextmanager
def on_disk(name: str, kind: str) -> Iterator[File]:
    """Libraries seek in a file, so a packed one is copied out."""
    with open(name, "rb"):  # so that a missing file gets the usual message
        pass
    if not re.search(rf"(?i){PACKED_ENDING}$", name):
        yield File(name, name)
        return
    with TemporaryDirectory() as folder:
        path = os.path.join(folder, f"unpacked.{kind}")
        with unpacked(name) as (stream, _), open(path, "wb") as copy:
            for chunk in iter(lambda: stream.read(_CHUNK), b""):
                require_room(name, copy.tell() + len(chunk))
                copy.write(chunk)
        yield File(name, path)


@contextmanager
def reading(name: str, otherwise: str) -> Iterator[None]:
    """Around the calls to a format's library, each of which has errors of its own for a file that it cannot open."""
    try:
        yield
    except (ImportError, MemoryError, Refusal):
        raise
    except Exception as error:
        raise ValueError(f"{name} is cut off, damaged, or {otherwise}") from error


def rare_library(module: str, name: str, conversion: str) -> Any:
    """One that no extra installs. `conversion` is code that gives the array, for a user who lacks it here."""
    try:
        return import_module(module)
    except ImportError:
        raise Refusal(f"{name} needs {module}. Install it, or run numpy.save('x.npy', {conversion}).") from None
