"""Each backend against NumPy, on problems that reach each inner solver."""

import sys

import numpy as np
import ot
import pytest
import scipy.linalg
from truth import random_measures

import prwkit
from prwkit._utils import backend as _backend
from prwkit._utils import linalg
from prwkit._utils.repeats import row_keys
from prwkit.datasets import fragmented_hypercube
from prwkit.retractions import Polar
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
@pytest.mark.filterwarnings("ignore:prw did not converge. no step raises")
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
    counts = stand_in_counts(backend)
    X, Y = np.random.default_rng(0).standard_normal((2, n, 10)) if close else fragmented_hypercube(n, 10)
    reads = []
    prwkit.prw(backend(X), backend(Y), k=k, init="random", callback=lambda _: reads.append(counts["to_host"]))
    assert np.median(np.diff(reads)) <= allowed


@pytest.mark.parametrize("d", [1, 127, 128, 131, 1025])
def test_equal_rows_have_one_key_wherever_they_lie(backend, rng, d):
    rows = rng.standard_normal((3, d))
    which = rng.integers(3, size=50)
    keys = _backend.to_host(row_keys(backend(rows[which])))
    np.testing.assert_array_equal(keys[:, None] == keys, which[:, None] == which)
    np.testing.assert_array_equal(keys[:1], _backend.to_host(row_keys(backend(rows[which[:1]]))))


def stand_in_counts(backend):
    counts = getattr(sys.modules.get("cupy"), "_counts", None)
    if backend.name != "cupy" or counts is None:
        pytest.skip("only the stand-in for CuPy counts what it does")
    return counts


@pytest.mark.parametrize("k", [1, 2])
def test_a_step_takes_no_svd_of_a_stack_of_tall_matrices(backend, rng, k):
    counts = stand_in_counts(backend)
    stack = backend(rng.standard_normal((5, 40, k)))
    before = counts["looped_svds"]
    U = backend.host(Polar().retract(stack, 0 * stack))
    np.testing.assert_allclose(U, [scipy.linalg.polar(each)[0] for each in backend.host(stack)], atol=1e-12)
    prwkit.prw(*map(backend, rng.standard_normal((2, 100, 40))), k=k)
    assert counts["looped_svds"] == before


def test_a_failure_of_cusolver_raises(backend):
    stand_in_counts(backend)
    with pytest.raises(np.linalg.LinAlgError):
        linalg.solve(backend(np.zeros((2, 2))), backend(np.ones((2, 1))))


@pytest.mark.parametrize("k", [1, 2])
def test_the_loss_and_its_gradient_agree_with_the_cpu(backend, k):
    if not backend.name.startswith("torch"):
        pytest.skip("the gradient is PyTorch's")
    X, Y = fragmented_hypercube(80, 10)
    fake, warm_start = backend(X).requires_grad_(), prwkit.WarmStart()
    prwkit.prw_loss(fake, backend(Y), k=k, warm_start=warm_start)
    loss = prwkit.prw_loss(fake, backend(Y), k=k, warm_start=warm_start)
    loss.backward()
    U = _backend.to_host(warm_start.U).astype(float)
    cost = ot.dist(X @ U, Y @ U)
    plan = ot.emd([], [], cost)
    assert float(loss.detach()) == pytest.approx(np.sum(plan * cost), rel=1e-4)
    assert float(loss.detach()) == pytest.approx(prwkit.prw(X, Y, k=k).value, rel=0.02)
    np.testing.assert_allclose(backend.host(fake.grad), 2 * (X / 80 - plan @ Y) @ U @ U.T, atol=backend.tol)


def test_counts_mean_repeated_points_and_zero_means_absent(backend, rng):
    X, Y, _, _ = random_measures(rng)
    counts = np.arange(len(X)) % 3
    X[counts == 0] = 1e12
    result = prwkit.prw(backend(X), backend(Y), counts.tolist())
    assert result.value == pytest.approx(prwkit.prw(np.repeat(X, counts, axis=0), Y).value, rel=1e-3)
    np.testing.assert_allclose(backend.host(result.plan).sum(1), counts / counts.sum(), atol=backend.tol)
    np.testing.assert_array_equal(np.isnan(backend.host(result.transport(backend(Y)))[:, 0]), counts == 0)


def test_inputs_are_never_changed(backend, rng):
    originals = (*random_measures(rng), rng.standard_normal((5, 2)))
    *measures, init = arrays = [backend(array) for array in originals]
    repr(prwkit.prw(*measures, init=init))
    for array, original in zip(arrays, originals, strict=True):
        np.testing.assert_array_equal(backend.host(array), backend.host(backend(original)))
