"""Matrices on a local Dask cluster, also when its workers die or lack a plugin."""

import importlib
import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import dask
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import prwkit
from prwkit._utils import cluster as _cluster
from prwkit.inner import Regularized
from prwkit.retractions import QR

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="kills workers with SIGKILL"),
    pytest.mark.xdist_group("dask"),
]
CLOUDS = [np.random.default_rng(i).standard_normal((40 + i, 6)) * (1 + 2 * (i % 2)) for i in range(5)]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    settings = {"distributed.scheduler.allowed-failures": 1}
    with dask.config.set(settings), LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def on_dask(client):
    client.wait_for_workers(2)
    return lambda: joblib.parallel_config(backend="dask")


def test_a_dask_cluster_runs_a_plugin_and_survives_a_killed_worker(on_dask, tmp_path):
    pytest.importorskip("prwkit_quadratic")

    @dataclass(frozen=True)
    class Fatal(QR):
        """Kills its process, once, when some pairs have finished."""

        folder: Path
        client_process: int

        def retract(self, U, xi):
            assert os.getpid() != self.client_process
            if len(list(self.folder.glob("step-*"))) > 40:
                try:
                    (self.folder / "killed").touch(exist_ok=False)
                    os.kill(os.getpid(), signal.SIGKILL)
                except FileExistsError:
                    pass
            (self.folder / f"step-{os.urandom(4).hex()}").touch()
            return super().retract(U, xi)

    inner = Regularized("quadratic")
    expected = prwkit.pairwise(CLOUDS, method=prwkit.Solver(inner=inner))
    with on_dask():
        method = prwkit.Solver(inner=inner, retraction=Fatal(tmp_path, os.getpid()))
        matrix = prwkit.pairwise(CLOUDS, n_jobs=-1, method=method)
    assert (tmp_path / "killed").exists()
    np.testing.assert_array_equal(matrix, expected)


def test_held_out_values_are_the_same_on_a_cluster(on_dask):
    with on_dask():
        on_cluster = prwkit.pairwise(CLOUDS, k=1, held_out=True, n_jobs=2)
    np.testing.assert_allclose(on_cluster, prwkit.pairwise(CLOUDS, k=1, held_out=True))


def test_each_cloud_is_sent_once(on_dask, client, monkeypatch):
    clouds, sizes, submit = [np.tile(cloud, 500) for cloud in CLOUDS], [], client.submit

    def counted(function, parcel, *needs, **options):
        sizes.append(len(parcel))
        return submit(function, parcel, *needs, **options)

    monkeypatch.setattr(client, "submit", counted)
    with on_dask():
        prwkit.pairwise(clouds, k=1, n_starts=1)
    assert 1 < sum(sizes) / sum(cloud.nbytes for cloud in clouds) < 1.05


def test_a_plugin_that_the_workers_lack_is_named(on_dask, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("import prwkit\nclass Mine(prwkit.retractions.QR): pass\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    method = prwkit.Solver(retraction=importlib.import_module("only_here").Mine())
    for call in (
        lambda: prwkit.pairwise(CLOUDS, method=method),
        lambda: prwkit.noise_floor(*CLOUDS[:2], method=method),
    ):
        with on_dask(), pytest.raises(prwkit.PluginError, match=r"only_here.*on every worker"):
            call()


def test_a_pair_that_kills_every_worker_is_named_and_the_others_are_kept(on_dask, tmp_path):
    class Deadly(prwkit.Method):
        def search(self, problem, k, run):
            if problem.shape == (40, 42):
                os.kill(os.getpid(), signal.SIGKILL)
            return [prwkit.Candidate(np.eye(problem.d, k), prwkit.Stop(True, "given"))]

    with on_dask(), pytest.raises(RuntimeError, match=r"took the pair \('a', 'c'\) died"):
        prwkit.pairwise(dict(zip("abcd", CLOUDS, strict=False)), method=Deadly(), cache=tmp_path)
    assert len(list(tmp_path.iterdir())) == 5


def test_a_cluster_without_workers_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(_cluster, "_PATIENCE", 0.1)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1),
        pytest.raises(RuntimeError, match=r"no worker left.*the pair \(0, 1\)"),
    ):
        prwkit.pairwise(CLOUDS)


def test_a_matrix_within_a_task_frees_its_thread(on_dask):
    tasks = [joblib.delayed(prwkit.pairwise)(CLOUDS[:2], k=1)] * 4
    with on_dask():
        matrices = joblib.Parallel(batch_size=1, timeout=60)(tasks)
    np.testing.assert_array_equal(matrices, [prwkit.pairwise(CLOUDS[:2], k=1)] * 4)


def test_the_client_and_the_options_of_parallel_config_are_used():
    options = {"n_workers": 1, "processes": False, "dashboard_address": None, "resources": {"licence": 1}}
    seen = set()

    class Watcher(SchedulerPlugin):
        def transition(self, key, start, finish, *args, **kwargs):
            if finish == "processing":
                task = cluster.scheduler.tasks[key]
                seen.add((*(task.resource_restrictions or ()), -task.priority[0]))

    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.scheduler.add_plugin(Watcher())
        with joblib.parallel_config("dask", client=client, resources={"licence": 1}, priority=7):
            prwkit.pairwise(CLOUDS[:2], n_starts=1)
    assert seen == {("licence", 7)}
