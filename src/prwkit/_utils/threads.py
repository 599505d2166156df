"""One BLAS and OpenMP thread for each task, so that workers do not oversubscribe and all round alike."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

from .forks import at_fork, let_forks_pass

_WATCH_EVERY = 0.1  # seconds


class _Limits:
    """Those of the process, which last while any thread holds them."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.holders = 0
        self.restore = ExitStack()


_limits = _Limits()
_this_thread = threading.local()


def _forget_other_threads() -> None:
    global _limits
    _limits = _Limits()


at_fork(after_in_child=_forget_other_threads)


def map_on_threads(function: Callable[[Any], Any], items: Sequence[Any], n_threads: int) -> list[Any]:
    """The function of each item, with one BLAS thread for each, since more would compete with these."""
    if n_threads <= 1 or len(items) <= 1:
        return [function(item) for item in items]
    with single_threaded():
        return share_among_threads([partial(function, item) for item in items], lambda: None, n_threads)


def share_among_threads(
    tasks: Sequence[Callable[[], Any]],
    watch: Callable[[], None] | None,
    n_threads: int | None = None,
) -> list[Any]:
    """What each task returns. By default there are as many threads as are allowed, and none outlives its tasks.

    With `watch`, this thread only waits, and calls it now and then. Without, it takes tasks too, which saves a thread's
    start. After an error or Ctrl-C, the other tasks end at their next `safe_point`.
    """
    results: list[Any] = [None] * len(tasks)
    errors: list[BaseException] = []
    waiting = iter(enumerate(tasks))
    cancelled = threading.Event()

    def work() -> None:
        for place, task in waiting:
            safe_point()
            results[place] = task()

    def work_beside() -> None:
        _this_thread.cancelled = cancelled
        try:
            work()
        except BaseException as error:
            errors.append(error)
            cancelled.set()

    n_threads = min(n_threads or allowed_threads(), len(tasks)) if len(tasks) > 1 else 1
    threads = [threading.Thread(target=work_beside) for _ in range(n_threads - (watch is None))]
    try:
        for thread in threads:
            thread.start()
        if watch is None:
            work()
        for thread in threads:
            thread.join(_WATCH_EVERY)
            while thread.is_alive():
                safe_point()
                if watch is not None:
                    watch()
                thread.join(_WATCH_EVERY)
    finally:
        cancelled.set()
    if errors:
        raise errors[0]
    return results


def allowed_threads() -> int:
    """The threads that the caller's limits leave to this task: the least of those on BLAS, OpenMP and Numba."""
    if _limits.holders:
        return 1
    if getattr(_this_thread, "taken_from_blas", None):
        return _this_thread.taken_from_blas
    limits = [pool.num_threads for pool in _thread_pools(len(sys.modules)).lib_controllers]
    variables = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    limits += [int(text) for text in variables if text.isdecimal()]
    limits.append(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count())
    return min(filter(None, limits), default=1)


def safe_point() -> None:
    """Between two steps of long work, where it can be cancelled, and where another thread may fork."""
    let_forks_pass()
    cancelled = getattr(_this_thread, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


@contextmanager
def single_threaded() -> Iterator[None]:
    """Each block sets and lifts the limits of its own thread. Those of the process last until all blocks have ended."""
    limits = _limits
    with limits.lock:
        if limits.holders == 0:
            _limit_the_process(limits.restore)
        limits.holders += 1
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        with limits.lock:
            limits.holders -= 1
            if limits.holders == 0:
                limits.restore.close()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a short block that starts no threads. It costs far less than `single_threaded`, which waits for it."""
    with ExitStack() as stack:
        if _limits.lock.acquire(blocking=False):
            stack.callback(_limits.lock.release)
            stack.enter_context(_thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"))
        yield


@contextmanager
def threads_taken_from_blas() -> Iterator[None]:
    """For compiled code that runs on threads. Those of BLAS spin long after a product, and would hold the cores."""
    _this_thread.taken_from_blas = allowed_threads()
    try:
        with one_blas_thread():
            yield
    finally:
        _this_thread.taken_from_blas = None


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search for them takes milliseconds. It is repeated only after an import, which may load another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _limit_the_process(restore: ExitStack) -> None:
    """threadpoolctl lets only the thread that limited OpenBLAS lift the limit, so one thread is kept for both."""
    keeper = restore.enter_context(ThreadPoolExecutor(1))
    limits = ExitStack()

    def limit() -> None:
        torch = sys.modules.get("torch")
        if torch is not None:
            limits.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        limits.enter_context(_thread_pools(len(sys.modules)).limit(limits=1))

    keeper.submit(limit).result()
    restore.callback(lambda: keeper.submit(limits.close).result())
