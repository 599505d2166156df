"""Large clouds: estimates, memory, hard shapes, and stopping."""

import tracemalloc

import numpy as np
import ot
import pytest
from truth import displacement_moment, ot_cost

import prwkit
from prwkit._distances.bracket import estimate as _estimate
from prwkit._utils import memory
from prwkit.datasets import fragmented_hypercube
from prwkit.stiefel import subspace_distance

N = 40_000


@pytest.mark.parametrize("k", [2, 5])
@pytest.mark.slow
def test_a_large_hypercube_is_estimated_in_little_memory(k):
    X, Y = fragmented_hypercube(100_000, 20, k)
    tracemalloc.start()
    result = prwkit.prw(X, Y, k=k)
    moved = result.transport(Y)
    assert "an estimate" in repr(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5e9
    assert (result.exact, result.converged) == (False, True)
    assert result.value == pytest.approx(4 * k, rel=0.01)
    assert subspace_distance(result.U, np.eye(20, k)) < 0.05
    np.testing.assert_allclose(moved.mean(0), Y.mean(0), atol=1e-9)
    # Cells that straddle the split blur the map. Sending everything to the mean would be off by 6.3.
    assert np.mean((moved - X - 2 * np.sign(X))[:, :k] ** 2) < (0.15 if k == 2 else 2)


@pytest.mark.slow
def test_large_float32_input_is_not_widened():
    X, Y = (cloud.astype(np.float32) + np.float32(100) for cloud in fragmented_hypercube(50_000, 200, 1))
    tracemalloc.start()
    result = prwkit.prw(X, Y, k=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.8 * (X.nbytes + Y.nbytes)
    U = result.U.astype(float)
    assert result.value == pytest.approx(ot.emd2_1d((X @ U)[:, 0], (Y @ U)[:, 0]), rel=1e-5)


def test_k_1_stays_exact(rng):
    X, Y = fragmented_hypercube(N, 5, 1)
    Y, b = Y[:30_000], rng.dirichlet(np.ones(30_000))
    result = prwkit.prw(X, Y, None, b, k=1, exact=False)
    assert result.exact
    assert result.value == pytest.approx(ot.emd2_1d((X @ result.U)[:, 0], (Y @ result.U)[:, 0], ot.unif(N), b))


@pytest.mark.parametrize(("k", "allowed"), [(2, 0.03), (5, 0.1)])
def test_the_estimate_is_near_exact_ot(backend, rng, k, allowed):
    x, y = rng.standard_normal((2000, k)), rng.standard_t(4, (1800, k)) * np.linspace(2, 1, k)
    a, b = rng.dirichlet(np.full(2000, 9.0)), ot.unif(1800)
    measures = x - a @ x, y - b @ y, a, b
    estimate, _ = _estimate.estimate(prwkit.ProjectedClouds(*map(backend, measures)), cells=600)
    assert estimate.cost == pytest.approx(ot_cost(*measures), rel=allowed)


def test_an_estimates_plan_is_feasible_and_gives_its_bound(rng):
    X, Y = fragmented_hypercube(3500, 3)
    a = rng.integers(0, 3, 3500)
    result = prwkit.prw(X, Y[:100], a, exact=False)
    np.testing.assert_allclose(result.plan.sum(1), a / a.sum(), atol=1e-12)
    np.testing.assert_allclose(result.plan.sum(0), 0.01)
    own_bound = np.linalg.eigvalsh(displacement_moment(X, Y[:100], result.plan))[-2:].sum()
    assert result._bounds.quick(result.U) <= own_bound * (1 + 1e-9)
    assert result.upper_bound >= prwkit.prw(X, Y[:100], a).value


def test_the_caller_can_insist_on_exact(monkeypatch):
    monkeypatch.setattr(prwkit._distances.bracket.evaluation, "DENSE_PAIRS", 1000)
    monkeypatch.setattr(prwkit._distances.bracket.evaluation, "QUICK_COMPILED", {})
    X, Y = fragmented_hypercube(200, 5)
    result = prwkit.prw(X, Y, exact=True)
    assert (prwkit.prw(X, Y).exact, result.exact) == (False, True)
    assert result.value == pytest.approx(ot_cost(X, Y, U=result.U))


def with_outlier(points):
    points[:3, 0] = 3000
    return points


BASES = {
    "outliers": lambda rng: with_outlier(rng.standard_normal((N, 6))),
    "heavy tails": lambda rng: rng.standard_t(2.2, (N, 6)),
    "tight clusters": lambda rng: rng.normal(0, 5, (7, 6))[rng.integers(7, size=N)] + rng.normal(0, 1e-3, (N, 6)),
}


@pytest.mark.parametrize(("base", "k"), [*((base, 2) for base in BASES), ("outliers", 3)])
@pytest.mark.slow
def test_hard_shapes_under_a_known_optimal_map(rng, base, k):
    """A map that is increasing in each of the first k coordinates, and keeps the others, is optimal."""
    X = BASES[base](rng)[: N if k == 2 else N // 2]  # which at k = 3 is still too many for an exact value
    Y = X.copy()
    Y[:, :k] += 0.5 * X[:, :k] + 2 * np.tanh(X[:, :k])
    result = prwkit.prw(X, rng.permutation(Y), k=k)
    truth = np.mean(np.sum((Y - X) ** 2, axis=1))
    assert result.value == pytest.approx(truth, rel=0.02)
    assert result.upper_bound >= truth * (1 - 1e-9)


def test_a_shared_outlier_does_not_hide_the_rest_of_a_large_cloud():
    X, Y = fragmented_hypercube(N, 6)
    X[0] = Y[0] = 1e4
    assert prwkit.prw(X, Y).value == pytest.approx(8, rel=0.02)


def test_large_identical_clouds(rng):
    X = rng.standard_normal((N, 3))
    result = prwkit.prw(X, X[::-1], n_starts=1)
    assert result.value < 1e-9
    assert "too small beside the spread" in result.message


@pytest.mark.parametrize(
    "options",
    [{"method": "rgas"}, {"method": "rsgan"}, {"exact": True}, {"method": prwkit.Solver(inner="regularized")}],
)
def test_dense_work_that_cannot_fit_is_refused(options):
    with pytest.raises(MemoryError, match=r"GB for 1,100,000 × 1,100,000 points.*method='auto'"):
        prwkit.prw(*fragmented_hypercube(1_100_000, 3), **options)


def test_a_dense_plan_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**9)
    with pytest.raises(MemoryError, match=r"1\.0 GB. Use result.transport"):
        _ = prwkit.prw(*fragmented_hypercube(N, 3), k=1).plan


@pytest.mark.parametrize("method", ["auto", "rgas"])
def test_time_limit_returns_the_best_so_far(monkeypatch, rng, method):
    X, Y = rng.standard_normal((2, 50, 10))
    clock = [0.0]
    monkeypatch.setattr(prwkit.engine._monitor, "wall_time", lambda: clock[0])
    with pytest.warns(prwkit.ConvergenceWarning, match="time_limit=5"):
        result = prwkit.prw(X, Y, method=method, time_limit=5, callback=lambda _: clock.__setitem__(0, clock[0] + 1))
    with pytest.warns(prwkit.ConvergenceWarning):
        start = prwkit.prw(X, Y, method=method, time_limit=0)
    assert (result.n_iter, start.n_iter, result.converged) == (5, 0, False)
    assert start.value <= result.value == pytest.approx(ot_cost(X, Y, U=result.U))
    assert start.value < result.value or len(result.climbs) > 5  # five entries are under one step of a stack


@pytest.mark.slow
def test_more_starts_buy_quality(rng):
    words, zipf = rng.standard_normal((150, 40)), np.arange(1, 151) ** -0.3
    measures = words, words, *(zipf * rng.lognormal(0, 1, (2, 150)))
    few, many = (prwkit.prw(*measures, n_starts=count) for count in (1, 24))
    assert {step.start for step in few.history} == {0}
    assert many.value > 1.01 * few.value
