"""joblib's workers, and the limits on their threads."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import prwkit
from prwkit._utils.threads import single_threaded

X, Y = prwkit.datasets.fragmented_hypercube(30, 3)


posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@posix
@pytest.mark.slow
def test_workers_end_when_the_command_is_terminated():
    code = """if True:
        import os, time, prwkit
        class Endless(prwkit.Method):
            def search(self, *arguments):
                os.write(1, b"%d\\n" % os.getpid())  # in one piece, since two workers write at once
                time.sleep(300)
        prwkit.pairwise([[[0.0]], [[1.0]], [[2.0]]], k=1, n_jobs=2, method=Endless())
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        workers = [Path(f"/proc/{int(child.stdout.readline())}/stat") for _ in range(2)]
        child.send_signal(signal.SIGTERM)

    def alive():
        return [path for path in workers if path.exists() and path.read_text().split()[2] != "Z"]

    for _ in range(300):
        time.sleep(0.1 * bool(alive()))
    assert alive() == []


def test_overlapping_limits_are_lifted_in_every_thread():
    def sizes():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}

    entered, left = threading.Event(), threading.Event()

    def second():
        with single_threaded():
            entered.set()
            left.wait()
            return set(sizes().values())

    with ThreadPoolExecutor(1) as other:  # a thread that ends gives up its hold on the limits
        limits = other.submit(threadpool_limits, 2).result()
    with ThreadPoolExecutor() as pool:
        before = sizes()
        with single_threaded():
            inside = pool.submit(second)
            entered.wait()
        left.set()
        found = inside.result(), sizes()
    with ThreadPoolExecutor(1) as other:
        other.submit(limits.restore_original_limits).result()
    assert (found, 2 in before.values()) == (({1}, before), True)


@pytest.mark.slow
def test_the_multiprocessing_backend_works():
    with joblib.parallel_config(backend="multiprocessing"):
        np.testing.assert_array_equal(prwkit.pairwise([X, Y, 2 * X], n_jobs=2), prwkit.pairwise([X, Y, 2 * X]))
