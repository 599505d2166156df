"""What differs on a device: sums, factorisations and reads."""

import array_api_strict
import numpy as np
import pytest
import torch

import prwkit
from prwkit._utils import linalg
from prwkit._utils.backend import namespace
from prwkit.inner.exact._sorted import monotone_plan

X, Y = prwkit.datasets.fragmented_hypercube(30, 3)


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
