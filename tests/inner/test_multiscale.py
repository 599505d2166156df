"""Exact transport from coarse to fine, against POT's dense solver. The thresholds are lowered so that it is used."""

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import prwkit
from prwkit import ProjectedClouds
from prwkit.inner import NetworkSimplex
from prwkit.inner.exact import _block_pricing, _host_simplex, _multiscale
from prwkit.inner.exact._tree import tree_order

KINDS = {
    "plain": lambda x, y, rng: (x, 2 * y + 1),
    "repeats": lambda x, y, rng: (np.round(4 * x), np.round(4 * y)),
    "grid": lambda x, y, rng: (grid(x), grid(y) + 0.5),
    "flat": lambda x, y, rng: (x[:, :1] * np.ones(x.shape[1]), y),
    "at right angles": lambda x, y, rng: (x * np.eye(x.shape[1])[0], y * np.eye(x.shape[1])[1]),
    "heavy tails": lambda x, y, rng: (x / rng.standard_normal((len(x), 1)), y),
    "tiny units": lambda x, y, rng: (1e-30 * x, 1e-30 * y),
    "far apart": lambda x, y, rng: (x + 1e3, y),
}


def grid(like):
    n, k = like.shape
    return np.stack(np.unravel_index(np.arange(n), [int(n ** (1 / k)) + 1] * k), axis=1).astype(float)


@pytest.fixture(autouse=True)
def lowered(monkeypatch):
    monkeypatch.setattr(_host_simplex, "_MULTISCALE_FROM", 0)
    monkeypatch.setattr(_host_simplex, "SHORTLIST_LENGTH", 1)
    monkeypatch.setattr(_multiscale, "_COARSEST_DEPTH", 2)
    monkeypatch.setattr(_block_pricing, "_LEAF", 4)


def least_cost(x, y, a, b):
    cost = cdist(x, y, "sqeuclidean")
    return cost.max() * ot.emd2(a, b, cost / cost.max(), numItermax=10**8)


def assert_proven(coupling, value):
    x, y, a, b = (getattr(coupling.clouds, name) for name in "xyab")
    g = coupling.potential()
    assert coupling.objective == pytest.approx(value, rel=1e-8, abs=0)
    assert a @ (cdist(x, y, "sqeuclidean") - g).min(axis=1) + b @ g == pytest.approx(value, rel=1e-7, abs=0)
    np.testing.assert_allclose(np.concatenate(coupling.marginals()), np.r_[a, b], atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@given(n=st.integers(5, 300), m=st.integers(5, 300), k=st.integers(2, 4), spread=st.sampled_from([0, 1, 5]))
def test_the_plan_is_optimal_and_its_potential_proves_it(kind, n, m, k, spread):
    rng = np.random.default_rng([n, m])
    x, y = KINDS[kind](rng.standard_normal((n, k)), rng.standard_normal((m, k)), rng)
    a, b = (weights / weights.sum() for weights in (rng.lognormal(0, spread, n), np.ones(m)))
    clouds, value = ProjectedClouds(x, y, a, b), least_cost(x, y, a, b)
    cold = NetworkSimplex().solve(clouds)
    assert_proven(cold, value)
    for hint in (cold.potential(), 0 * b, value * rng.standard_normal(m), np.full(m, np.nan)):
        assert_proven(NetworkSimplex().solve(clouds, hint), value)


@given(size=st.sampled_from([1e-9, 1e-6, 1e-3]), n=st.integers(20, 300))
def test_a_near_copy_costs_its_jitter(size, n):
    x, jitter = np.random.default_rng(n).standard_normal((2, n, 2))
    y, a = (x + size / n * jitter)[::-1], np.full(n, 1 / n)
    found = NetworkSimplex().solve(ProjectedClouds(x, y, a, a)).objective
    assert found == pytest.approx(np.sum((x - y[::-1]) ** 2) / n, rel=1e-8, abs=0)


@given(gap=st.sampled_from([1e3, 1e6, 1e9]), n=st.integers(5, 100))
def test_small_costs_are_resolved_in_clusters_that_lie_far_apart(gap, n):
    x, y = np.random.default_rng(n).standard_normal((2, 3, n, 2)) + gap * np.eye(3, 2)[:, None]
    a = np.full(3 * n, 1 / (3 * n))
    expected = np.mean([least_cost(*pair, 3 * a[:n], 3 * a[:n]) for pair in zip(x, y, strict=True)])
    found = NetworkSimplex().solve(ProjectedClouds(x.reshape(-1, 2), y.reshape(-1, 2), a, a)).objective
    assert found == pytest.approx(expected, rel=1e-8)


@given(n=st.integers(5, 200), m=st.integers(5, 200), k=st.integers(1, 4))
def test_pricing_by_blocks_finds_what_a_look_at_all_arcs_finds(n, m, k):
    rng = np.random.default_rng([n, m])
    x, y = (points[tree_order(points)] for points in (rng.standard_normal((n, k)), rng.standard_normal((m, k))))
    f, g, limits = rng.random(n), y[:, 0], rng.random(n)
    reduced = cdist(x, y, "sqeuclidean") - f[:, None] - g
    wanted = (reduced < limits[:, None]) & (reduced.argsort(axis=1).argsort(axis=1) < 3)
    rows, columns, costs = _block_pricing.cheap_arcs(x, y, f, g, limits, count=3)
    assert sorted(rows * m + columns) == np.flatnonzero(wanted).tolist()
    np.testing.assert_allclose(costs, reduced[rows, columns], atol=1e-12)


def test_a_good_hint_takes_the_place_of_the_coarse_levels(monkeypatch, rng):
    x, y, a = *rng.standard_normal((2, 1000, 2)), np.full(1000, 1e-3)
    hint = NetworkSimplex().solve(ProjectedClouds(x, y, a, a)).potential()
    monkeypatch.setattr(_multiscale, "_from_cells", lambda _: pytest.fail("the hint was not used"))
    y = y + 0.003 * rng.standard_normal(y.shape)
    assert_proven(NetworkSimplex().solve(ProjectedClouds(x, y, a, a), hint), least_cost(x, y, a, a))


def test_a_long_solve_shows_its_rounds(capsys):
    prwkit.prw(*prwkit.datasets.fragmented_hypercube(200, 4), progress=True)
    assert "exact transport of 200 × 200 points, round 1" in capsys.readouterr().err


def test_a_size_past_the_limit_is_refused_at_once():
    points, a = np.broadcast_to(0.0, (500_001, 2)), np.broadcast_to(2e-6, 500_001)
    with pytest.raises(MemoryError, match=r"500,001 × 500,001 points, and takes at most [\d,]+"):
        NetworkSimplex().solve(ProjectedClouds(points, points, a, a))


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3])
def test_ten_thousand_points_are_exact_by_default(monkeypatch, tmp_path, rng, k):
    monkeypatch.undo()
    X = rng.standard_normal((10_000, k))
    Y = X * (1 + np.abs(X))  # the gradient of a convex function, so it is the optimal map
    result = prwkit.prw(np.c_[X, np.zeros(10_000)], np.c_[Y, np.zeros(10_000)][::-1], k=k)
    result.save(tmp_path / "result.npz")
    assert result.exact
    assert result.value == pytest.approx(np.mean(np.sum((X - Y) ** 2, axis=1)), rel=1e-9)
    np.testing.assert_allclose(prwkit.load_result(tmp_path / "result.npz").transport(Y[::-1]), Y)
