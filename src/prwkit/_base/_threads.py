"""One BLAS and OpenMP thread for each task, so that workers do not oversubscribe and all round alike."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_lock = threading.Lock()
_holders = 0
_shared: dict[str, tuple[Callable[[int], object], int]] = {}  # how to set each shared pool, and its size before


@contextmanager
def single_threaded() -> Iterator[None]:
    """Some limits belong to a thread, and each thread lifts its own. The last thread to leave lifts the shared ones.

    threadpoolctl's own context manager cannot do that: it must be left by the thread that entered it.
    """
    global _holders
    from threadpoolctl import ThreadpoolController

    own = []
    with _lock:
        pools = [
            (each.filepath, each.set_num_threads, each.num_threads, _is_per_thread(each))
            for each in ThreadpoolController().lib_controllers
        ]
        if torch := sys.modules.get("torch"):
            pools.append(("torch", torch.set_num_threads, torch.get_num_threads(), False))
        for name, resize, size, per_thread in pools:
            if per_thread:
                own.append((resize, size))
            else:
                _shared.setdefault(name, (resize, size))
            resize(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            for resize, size in [*own, *(_shared.values() if _holders == 0 else ())]:
                resize(size)
            if _holders == 0:
                _shared.clear()


def _is_per_thread(pool: object) -> bool:
    kinds = getattr(pool, "internal_api", None), getattr(pool, "threading_layer", None)
    return "openmp" in kinds or "mkl" in kinds
