"""What prwkit assumes of files, threads, processes, memory and array libraries."""

import datetime
import os
import signal
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import array_api_strict
import dask.array
import joblib
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import prwkit
from prwkit._cli import distance, main
from prwkit._tools.pairwise import matrix
from prwkit._utils import linalg, memory
from prwkit._utils.backend import namespace
from prwkit._utils.files import atomic_write
from prwkit._utils.threads import single_threaded
from prwkit.inner.exact._sorted import monotone_plan

X, Y = prwkit.datasets.fragmented_hypercube(30, 3)
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@posix
def test_a_replaced_file_keeps_its_mode_and_a_fifo_stays_one(tmp_path):
    (secret := tmp_path / "secret").touch(0o600)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        heard = pool.submit(pipe.read_bytes)
        for path in (secret, pipe):
            with atomic_write(path) as file:
                file.write(b"new")
    assert (stat.S_IMODE(secret.stat().st_mode), secret.read_bytes()) == (0o600, b"new")
    assert (pipe.is_fifo(), heard.result()) == (True, b"new")


@posix
def test_a_path_that_cannot_be_written_is_found_before_the_search(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "x.npy", X)
    monkeypatch.setattr(distance, "prw", lambda *args, **kwargs: pytest.fail("the search began"))
    assert main(["distance", *[str(tmp_path / "x.npy")] * 2, "--save", str(tmp_path / ("r" * 300))]) == 1
    assert "cannot be written" in capsys.readouterr().err


@posix
@pytest.mark.slow
def test_a_closed_pipe_does_not_lose_the_saved_result(tmp_path):
    np.savez(tmp_path / "c.npz", X=X, Y=Y)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "prwkit", "distance", "c.npz:X", "c.npz:Y", "--save", "r.npz"]
    assert subprocess.run(command, stdout=writer, cwd=tmp_path).returncode == 141
    os.close(writer)
    assert prwkit.load_result(tmp_path / "r.npz").value == pytest.approx(prwkit.prw(X, Y).value)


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


@pytest.mark.slow
def test_swapped_measures_and_bfloat16_hit_the_cache(tmp_path, monkeypatch):
    x, y = (torch.tensor(cloud, dtype=torch.bfloat16) for cloud in (X, Y))
    expected = prwkit.pairwise([x, y], cache=tmp_path)
    monkeypatch.setattr(matrix, "prw", lambda *args, **kwargs: pytest.fail("the pair was solved again"))
    torch.testing.assert_close(prwkit.pairwise([y, x], cache=tmp_path), expected)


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


def test_a_cumulative_sum_that_dips_does_no_harm(monkeypatch):
    monkeypatch.setattr(
        namespace(X),
        "cumulative_sum",
        lambda w, axis: np.cumsum(w) + (3e-16 * (np.arange(len(w)) == 1) if w.dtype == float else 0),
    )
    a, b = np.array([0.5, 0.5, 1e-30]), np.array([0.25, 0.75])
    rows, columns, mass = monotone_plan(np.arange(3.0), np.arange(2.0), a, b)
    np.testing.assert_allclose(np.r_[np.bincount(rows, mass, 3), np.bincount(columns, mass)], np.r_[a, b], atol=1e-15)


def test_factorisations_can_run_on_the_host(monkeypatch):
    monkeypatch.setattr(linalg, "lacks_factorisations", torch.is_tensor)
    assert prwkit.prw(torch.tensor(X), torch.tensor(Y)).value == pytest.approx(prwkit.prw(X, Y).value)


def test_a_step_reads_a_handful_of_scalars_from_the_device(monkeypatch):
    x, y = (array_api_strict.asarray(cloud, device=array_api_strict.Device("device1")) for cloud in (X, Y))
    reads, counts, kind = [], [], type(x)
    for name in ("__float__", "__int__", "__bool__", "to_device"):
        plain = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *given, plain=plain, **more: reads.append(0) or plain(*given, **more))
    prwkit.prw(x, y, method=prwkit.Solver(), init="random", callback=lambda _: counts.append(len(reads)))
    assert np.median(np.diff(counts)) <= 12


@pytest.mark.parametrize(
    ("listing", "file"), [("0::/jobs/7/task", "jobs/7/memory.max"), ("4:memory:/a/b", "memory/a/memory.limit_in_bytes")]
)
def test_the_memory_limit_of_an_enclosing_group_counts(tmp_path, monkeypatch, listing, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "own").write_text(listing)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.memory_limit() == 123456


def test_the_memory_of_windows_and_of_a_device_counts(monkeypatch):
    kernel = SimpleNamespace(GlobalMemoryStatusEx=lambda status: status.__setitem__(1, 654321))
    monkeypatch.setattr("ctypes.windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert memory.memory_limit() == 654321
    monkeypatch.setattr(memory, "device_memory", lambda array: 10**9)
    with pytest.raises(MemoryError, match=r"this device has 1\.0 GB"):
        prwkit.ProjectedClouds(*[np.zeros((10**4, 1))] * 2, *[np.full(10**4, 1e-4)] * 2).cost_matrix()


@pytest.mark.parametrize(
    ("convert", "mend"),
    [
        (dask.array.from_array, r"X.compute\(\)"),
        (lambda cloud: torch.tensor(cloud).to_sparse(), r"X.to_dense\(\)"),
        (lambda cloud: pl.DataFrame(cloud).lazy(), r"X.collect\(\)"),
        (lambda cloud: pl.DataFrame(cloud[:, :2]).with_columns(day=datetime.date(2020, 1, 1)), "'day' is of type Date"),
    ],
)
def test_other_arrays_are_refused_with_the_mend(convert, mend):
    with pytest.raises((TypeError, ValueError), match=mend):
        prwkit.prw(convert(X), convert(Y))


@pytest.mark.parametrize("make", [pa.table, pa.record_batch, pl.DataFrame])
def test_any_frame_is_matched_by_name(make):
    result = prwkit.prw(make(dict(zip("abc", X.T, strict=True))), make(dict(zip("cba", Y.T[::-1], strict=True))))
    assert (result.value, result.feature_names) == (pytest.approx(prwkit.prw(X, Y).value), tuple("abc"))
