"""Independent tasks on joblib's workers, whatever its backend."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, NamedTuple

from .cluster import on_cluster
from .threads import single_threaded
from .warnings import mute_unconverged

_TASKS_PER_WORKER = 4  # between two deliveries, for a backend that cannot deliver one by one
_watching = False


class Task(NamedTuple):
    name: str  # for an error
    needs: tuple[int, ...]  # the places of its first arguments among the shared data
    arguments: tuple[Any, ...]


def in_parallel(
    function: Callable[..., Any], shared: Sequence[Any], tasks: Sequence[Task], n_jobs: int | None
) -> Generator[Any, None, None]:
    """The function's result for each task, as they finish. Each runs on one thread, and reports its own convergence."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend()
    if type(backend).__name__ == "DaskDistributedBackend" and (n_jobs or configured) != 1:
        yield from on_cluster(backend, partial(_work, function, os.getpid()), shared, tasks, n_jobs or configured)
        return
    calls = [delayed(_work)(function, os.getpid(), *(shared[i] for i in task.needs), *task.arguments) for task in tasks]
    with single_threaded():  # once here, so that the shared pools do not change size between tasks
        if calls and backend.supports_return_generator:
            yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(calls)
        elif calls:
            with Parallel(n_jobs, batch_size=1) as parallel:
                step = _TASKS_PER_WORKER * effective_n_jobs(n_jobs)
                for first in range(0, len(calls), step):
                    yield from parallel(calls[first : first + step])


def _work(function: Callable[..., Any], caller: int, *arguments: Any) -> Any:
    global _watching
    if not _watching and os.getppid() == caller:
        _watching = True
        threading.Thread(target=_end_with, args=(caller,), daemon=True).start()
    with single_threaded(), mute_unconverged():
        return function(*arguments)


def _end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise go on with work that nobody will collect."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
