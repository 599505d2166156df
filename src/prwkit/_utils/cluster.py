"""Tasks on a Dask cluster, through the client of joblib's backend.

That backend scatters the data, which then dies with its worker, and it never returns once a task is lost.
"""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

from .warnings import PluginError

_PATIENCE = 20.0  # seconds without any worker, unless joblib's wait_for_workers_timeout is longer


def on_cluster(
    backend: Any, work: Callable[..., Any], shared: Sequence[Any], tasks: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    """All that can finish does so before a task that kills its workers is reported."""
    # Within a task, this frees the worker's thread for the tasks that it waits for. `with` would not undo it on errors.
    seceded = backend.retrieval_context()
    seceded.__enter__()
    try:
        lost = yield from _run(backend, work, shared, tasks, n_jobs)
        if len(lost) > 1:  # some may only have shared a worker with the task that killed it
            suspects, lost = lost, []
            for task in suspects:
                lost += yield from _run(backend, work, shared, [task], n_jobs)
    finally:
        seceded.__exit__(None, None, None)
    if lost:
        raise RuntimeError(
            f"Every Dask worker that took {lost[0].name} died. Give them more memory, or try it with prw."
        )


def _run(
    backend: Any, work: Callable[..., Any], shared: Sequence[Any], tasks: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, list[Any]]:
    """Yields the results, and returns the tasks that Dask gave up on."""
    from distributed import KilledWorker

    sent: dict[int, Any] = {}  # the future of each piece of shared data
    patience = max(_PATIENCE, backend.wait_for_workers_timeout or 0)
    waiting = deque(tasks)
    running: dict[Any, Any] = {}  # the task of each future
    lost = []
    has_news = threading.Event()
    last_saw_workers = time.monotonic()
    try:
        while waiting or running:
            threads = sum(backend.client.nthreads().values())
            if threads:
                last_saw_workers = time.monotonic()
            elif running and time.monotonic() - last_saw_workers > patience:
                names = ", ".join(task.name for task in list(running.values())[:5])
                raise RuntimeError(f"The Dask cluster has no worker left, and was working on {names}. Restart it.")

            most_running = n_jobs if n_jobs and n_jobs > 0 else threads + 1
            while waiting and len(running) < most_running:
                task = waiting.popleft()
                future = _submit(backend, work, task, shared, sent)
                future.add_done_callback(lambda _: has_news.set())
                running[future] = task

            has_news.wait(timeout=1)  # Dask's own `wait` needs a default client
            has_news.clear()
            done = [future for future in running if future.done()]
            for future in sorted(done, key=lambda each: each.status != "finished"):  # results before errors
                task = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker:
                    lost.append(task)
    finally:
        for future in (*running, *sent.values()):
            future.release()
    return lost


def _submit(backend: Any, work: Callable[..., Any], task: Any, shared: Sequence[Any], sent: dict[int, Any]) -> Any:
    """With the options that the caller gave to `joblib.parallel_config`, such as `resources`."""
    from cloudpickle import dumps

    submit = partial(backend.client.submit, **backend.submit_kwargs | {"pure": False})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Data travels once, as a task's result. Unlike scattered data, that outlives its worker.
        sent |= {place: submit(pickle.loads, dumps(shared[place])) for place in set(task.needs) - sent.keys()}
        return submit(_open, dumps((work, task.arguments)), *(sent[place] for place in task.needs))


def _open(parcel: bytes, *needs: Any) -> Any:
    """A pickled argument is loaded within its task, so that a plugin which is missing is that task's error."""
    try:
        work, arguments = pickle.loads(parcel)
    except (ImportError, AttributeError) as error:
        raise PluginError(
            f"A Dask worker cannot load a part of the method: {error}. Install it on every worker."
        ) from None
    return work(*needs, *arguments)
