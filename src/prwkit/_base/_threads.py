"""One BLAS and OpenMP thread for each pair, so that workers do not oversubscribe and all round alike."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock = threading.Lock()
_holders = 0
_restore = ExitStack()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The limits belong to the process, so the first thread to enter sets them and the last to leave lifts them."""
    global _holders
    from threadpoolctl import threadpool_limits

    with _lock:
        if _holders == 0:
            if torch := sys.modules.get("torch"):
                _restore.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(1)
            _restore.enter_context(threadpool_limits(1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _restore.close()
