"""Each backend against NumPy, on problems that reach each inner solver."""

import sys

import numpy as np
import pytest

import prwkit
from prwkit._utils import backend as _backend
from prwkit.datasets import fragmented_hypercube
from prwkit.stiefel import subspace_distance

SOLVERS = {name: prwkit.Solver(inner=name) for name in ("grid", "quantized", "regularized")}


def assert_agrees(backend, X, Y, **options):
    expected, result = prwkit.prw(X, Y, **options), prwkit.prw(backend(X), backend(Y), **options)
    assert result.value == pytest.approx(expected.value, rel=1e-3)
    # A maximum can lie where two plans are optimal, and each gives a bound of its own.
    tied = result.exact and not np.allclose(backend.host(result.plan), expected.plan, atol=1e-6)
    assert result.upper_bound == pytest.approx(expected.upper_bound, rel=0.03 if tied else 5e-3)
    assert subspace_distance(backend.host(result.U), expected.U) < 0.05
    np.testing.assert_allclose(backend.host(result.plan).sum(1), 1 / len(X), rtol=backend.tol)


@pytest.mark.parametrize("method", ["auto", "rgas", "ragas", "rsgan", *SOLVERS])
def test_methods_agree(backend, method):
    X, Y = fragmented_hypercube(60, 8)
    assert_agrees(backend, X, Y[:50], method=SOLVERS.get(method, method))


@pytest.mark.parametrize(
    ("n", "d", "k", "exact"),
    [
        (500, 10, 1, None),
        (500, 10, 2, None),
        (400, 10, 3, None),
        (20, 90, 2, None),
        (400, 700, 2, None),
        (900, 6, 2, False),
    ],
)
@pytest.mark.slow
def test_each_path_of_the_default_agrees(backend, n, d, k, exact):
    assert_agrees(backend, *fragmented_hypercube(n, d, k), k=k, exact=exact)


def test_only_the_exact_solver_moves_arrays_to_the_host(backend, monkeypatch):
    from prwkit.inner.exact import _network_simplex

    shapes = []
    monkeypatch.setattr(
        _network_simplex, "to_host", lambda array: shapes.append(array.shape) or _backend.to_host(array)
    )
    prwkit.prw(*map(backend, fragmented_hypercube(300, 10)), k=1)
    assert shapes == []
    prwkit.prw(*map(backend, fragmented_hypercube(300, 10)), k=2)
    assert {tuple(shape) for shape in shapes} == {(2 * 300 * 2 + 2 * 300,)}  # the projected points and their weights


@pytest.mark.parametrize(("n", "k"), [(200, 1), (200, 2), (200, 3), (600, 2)])
@pytest.mark.parametrize(("close", "allowed"), [(False, 8), (True, 14)])  # a debiased step solves three problems
def test_a_step_seldom_waits_for_cupys_device(backend, n, k, close, allowed):
    counts = getattr(sys.modules.get("cupy"), "_counts", None)
    if backend.name != "cupy" or counts is None:
        pytest.skip("only the stand-in for CuPy counts its reads")
    X, Y = np.random.default_rng(0).standard_normal((2, n, 10)) if close else fragmented_hypercube(n, 10)
    reads = []
    prwkit.prw(backend(X), backend(Y), k=k, init="random", callback=lambda _: reads.append(counts["to_host"]))
    assert np.median(np.diff(reads)) <= allowed
