"""Where the compiled simplex is kept. Numba's own cache skips a read-only folder, and fails on a damaged file."""

from __future__ import annotations

import glob
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.resources import files
from typing import Any

import numba
from numba.core import caching
from numba.misc.appdirs import AppDirs


def folders() -> list[str]:
    """In the order in which they are read, and tried for writing."""
    if numba.config.CACHE_DIR:
        return [os.path.join(numba.config.CACHE_DIR, "prwkit")]
    users = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [os.path.join(os.path.dirname(__file__), "__pycache__"), os.path.join(users, "prwkit")]


class CodeCache(caching.NullCache):  # type: ignore[misc]
    """Whatever goes wrong with a file costs a compile, and never the call."""

    def __init__(self, function: Any) -> None:
        stamp = _stamp()
        self._caches = [_cache_in(folder, stamp, function) for folder in folders()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        for each in self._caches:
            with suppress(Exception):
                found = each.load_overload(signature, context)
                if found is not None:
                    return found
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for each in self._caches:
            with suppress(Exception):
                try:
                    each.save_overload(signature, compiled)
                except Exception:  # perhaps for a damaged index
                    each.flush()
                    each.save_overload(signature, compiled)
                return


@cache
def _stamp() -> str:
    """Of all the files of this package, also in a zip. Numba would look only at the one that holds the function."""
    sources = sorted((each for each in files(__package__).iterdir() if each.is_file()), key=lambda each: each.name)
    settings = f"{numba.__version__} {bool(numba.config.BOUNDSCHECK)}".encode()
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources) + settings).hexdigest()[:16]


def _cache_in(folder: str, stamp: str, function: Any) -> Any:
    class Locator(caching._CacheLocator):  # type: ignore[misc]
        def get_cache_path(self) -> str:
            return folder

        def get_source_stamp(self) -> str:
            return stamp

        get_disambiguator = get_source_stamp

        @classmethod
        def from_function(cls, *_: Any) -> Locator:
            return cls()

    class Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Implementation

    return Cache(function)


@contextmanager
def one_process_at_a_time() -> Iterator[None]:
    """Of workers that start together on a cold cache, the first compiles, and the others load its code."""
    is_warm = any(glob.glob(f"*{_stamp()}*.nbc", root_dir=folder) for folder in folders())
    with ExitStack() as stack:
        if sys.platform != "win32" and not is_warm:
            import fcntl

            for folder in folders():
                with suppress(OSError):
                    os.makedirs(folder, exist_ok=True)
                    fcntl.flock(stack.enter_context(open(os.path.join(folder, "simplex.lock"), "a")), fcntl.LOCK_EX)
                    break
        yield
