"""What surrounds the compiled simplex: its cache, the clocks, signals and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import prwkit
from prwkit._transport.simplex import code_cache, solve
from prwkit._transport.simplex.compiler import entry_point
from prwkit._utils import clock
from prwkit._utils.threads import one_blas_thread

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def seven():
    return 7


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a new process would compile, if it had these two folders."""
    monkeypatch.setattr(code_cache, "folders", lambda: [str(tmp_path / "install"), str(tmp_path / "home")])

    def compiles():
        function = entry_point(seven)
        assert function() == 7
        return not function.stats.cache_hits

    return compiles


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize("size", [0, 40])
def test_a_file_that_is_cut_off_costs_one_compile(compiles, tmp_path, ending, size):
    assert [compiles(), compiles()] == [True, False]
    (path,) = tmp_path.rglob(f"*.{ending}")
    os.truncate(path, size)
    assert [compiles(), compiles()] == [True, False]


def test_a_warm_folder_is_read_although_nothing_can_be_written(compiles, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    with monkeypatch.context() as read_only:
        read_only.setattr(os, "makedirs", refuse)
        assert [compiles(), compiles()] == [True, True]
    compiles()
    monkeypatch.setattr(os, "makedirs", refuse)
    assert not compiles()


def test_a_zipped_install_is_known_by_all_its_files(tmp_path, monkeypatch):
    def stamp(edit):
        with zipfile.ZipFile(tmp_path / "prwkit.zip", "w") as archive:
            for path in Path(solve.__file__).parent.glob("*.py"):
                archive.writestr(f"simplex/{path.name}", path.read_text() + edit * (path.name == "tree.py"))
        monkeypatch.setattr(code_cache, "files", lambda _: zipfile.Path(tmp_path / "prwkit.zip", "simplex/"))
        return code_cache._stamp.__wrapped__()

    assert code_cache._stamp() == stamp("") != stamp("# the next release")


@linux
def test_workers_wait_for_the_one_that_compiles(compiles, tmp_path):
    probe = "import fcntl, sys; fcntl.flock(open(sys.argv[1]), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    command = [sys.executable, "-c", probe, tmp_path / "install" / "simplex.lock"]
    with code_cache.one_process_at_a_time():
        assert b"BlockingIOError" in subprocess.run(command, capture_output=True).stderr
    compiles()
    with code_cache.one_process_at_a_time():
        assert subprocess.run(command).returncode == 0


def test_compiling_is_off_the_clock(rng, monkeypatch):
    X, Y = rng.standard_normal((2, 60, 6))
    expected = prwkit.prw(X, Y).value
    spent = []
    for each, source in ((clock.wall_time, time.perf_counter), (clock.cpu_time, time.process_time)):
        monkeypatch.setattr(each, "_source", lambda source=source: source() + sum(spent))
        monkeypatch.setattr(each, "_state", each._state)
    folders = code_cache.folders
    monkeypatch.setattr(code_cache, "folders", lambda: spent.append(1e6) or folders())

    solve._compiled.cache_clear()
    assert prwkit.prw(X, Y, time_limit=1e5).value == expected
    solve._compiled.cache_clear()
    (row,) = prwkit.compare(["auto"], X, Y, seeds=[0], progress=False).rows
    assert max(row["seconds"], row["cpu_seconds"]) < 1e5 < sum(spent) / 2


@linux
@pytest.mark.slow
def test_ctrl_c_in_a_short_solve_is_a_keyboard_interrupt(rng):
    X, Y = rng.standard_normal((2, 2000, 2))
    prwkit.wasserstein(X, Y)

    def solve_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)
        while True:
            prwkit.wasserstein(X, Y)

    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    for delay in np.linspace(0.01, 0.05, 10):
        with pytest.raises(KeyboardInterrupt):
            solve_until_interrupted(delay)
    signal.signal(signal.SIGVTALRM, before)


@linux
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_that_is_forked_while_a_thread_holds_our_locks_can_solve(rng):
    clouds, holds, may_end = list(rng.standard_normal((2, 9, 20))), threading.Event(), threading.Event()

    def hold():
        cached = [each for each in vars(prwkit.Problem).values() if hasattr(each, "lock")]
        with ExitStack() as stack:
            for lock in (one_blas_thread(), *(each.lock for each in cached)):
                stack.enter_context(lock)
            holds.set()
            may_end.wait()

    expected = prwkit.pairwise(clouds)
    threading.Thread(target=hold).start()
    holds.wait()
    try:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            np.testing.assert_allclose(pool.apply_async(prwkit.pairwise, [clouds]).get(timeout=60), expected)
    finally:
        may_end.set()


@linux
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_waits_until_a_solving_thread_is_between_two_steps(rng):
    computes = threading.Event()

    class Slow(prwkit.retractions.Polar):
        def retract(self, U, xi):
            computes.set()
            time.sleep(0.1)
            computes.clear()
            return super().retract(U, xi)

    clouds = rng.standard_normal((2, 20, 4))
    method = prwkit.Solver(retraction=Slow(), ascent="fixed")
    steps = iter(range(3))
    options = {"method": method, "callback": lambda _: next(steps, None) is None}
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor() as pool:
        result = pool.submit(prwkit.prw, *clouds, **options)
        computes.wait()
        child = os.fork()
        if not child:
            os._exit(computes.is_set())
        assert (os.waitpid(child, 0)[1], result.result().n_iter) == (0, 4)
