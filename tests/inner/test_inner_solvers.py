import numpy as np
import pytest
from scipy.spatial.distance import cdist
from truth import centred, entropic_objective, entropic_plan, ot_cost, random_measures

from prwkit import DenseCoupling, ProjectedClouds
from prwkit.inner import Grid, NetworkSimplex, Quantized, Regularized, Sinkhorn, Sorted1D


def clouds_on(backend, measures):
    return ProjectedClouds(*map(backend, measures))


@pytest.mark.parametrize("solver", [Sinkhorn, Regularized])
@pytest.mark.parametrize("reg", [3.0, 0.1])
def test_entropic_solvers_match_pot(backend, rng, solver, reg):
    x, y, a, b = measures = centred(*random_measures(rng, d=2))
    cost = cdist(x, y, "sqeuclidean")
    expected = entropic_plan(cost, a, b, reg)
    coupling = solver(reg=reg).solve(clouds_on(backend, measures), tol=1e-11)
    np.testing.assert_allclose(backend.host(coupling.to_dense()), expected, atol=backend.tol)
    assert coupling.objective == pytest.approx(entropic_objective(expected, cost, a, b, reg), rel=backend.tol)


def test_single_precision_kernel_is_accurate_and_rounds_exactly(backend, rng):
    x, y, a, b = measures = centred(*random_measures(rng, 250, 220, 3))
    cost = cdist(x, y, "sqeuclidean")
    coupling = Sinkhorn(reg=0.5).solve(clouds_on(backend, measures), tol=1e-4)
    expected = entropic_objective(entropic_plan(cost, a, b, 0.5), cost, a, b, 0.5)
    assert coupling.objective == pytest.approx(expected, rel=1e-5)
    for marginal, weights in zip(coupling.marginals(), (a, b), strict=True):
        np.testing.assert_allclose(backend.host(marginal), weights, rtol=backend.tol)


@pytest.mark.parametrize("reg", [1e-4, 1e-9, 1e-300])
def test_a_tiny_reg_gives_nearly_exact_transport(rng, reg):
    measures = centred(*random_measures(rng, d=2))
    coupling = Sinkhorn(reg=reg).solve(ProjectedClouds(*measures))
    assert np.isfinite(coupling.to_dense()).all()
    assert coupling.objective == pytest.approx(ot_cost(*measures), rel=0.01)


def test_sinkhorn_survives_weights_of_very_different_size(rng):
    x, y, a, b = random_measures(rng, 250, 220, 2)
    a, b = (w / w.sum() for w in (10 ** rng.uniform(-40, 0, 250), 10 ** rng.uniform(-40, 0, 220)))
    measures = centred(x, y, a, b)
    coupling = Sinkhorn(reg=0.01).solve(ProjectedClouds(*measures), tol=1e-4)
    assert coupling.objective == pytest.approx(ot_cost(*measures), rel=0.03)


def test_a_cold_start_settles_a_few_far_points(rng):
    """As for common words: both clouds share the points, and a little mass must cross a long way."""
    points = rng.standard_normal((400, 2))
    points[:4] = 25 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    a, b = rng.uniform(0.5, 1.5, (2, 400))
    a[:4], b[:4] = (1.5, 1.0, 0.5, 1.0), (0.5, 1.0, 1.5, 1.2)
    measures = centred(points, points, a / a.sum(), b / b.sum())
    coupling = Sinkhorn(reg=0.01, max_iter=300).solve(ProjectedClouds(*measures), tol=1e-3)
    assert coupling.objective == pytest.approx(ot_cost(*measures), rel=0.05)


def test_running_out_of_iterations_is_reported(rng):
    clouds = ProjectedClouds(*centred(*random_measures(rng, d=2)))
    assert "raise its reg or its max_iter" in Sinkhorn(reg=0.05, max_iter=1).solve(clouds).warning


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("solver", [Grid(reg=0.3), Quantized(reg=0.3, cells=250)])
def test_binned_solvers_come_close_to_sinkhorn(backend, rng, solver, k):
    measures = centred(*random_measures(rng, 400, 300, k))
    dense, binned = Sinkhorn(reg=0.3).solve(ProjectedClouds(*measures)), solver.solve(clouds_on(backend, measures))
    assert binned.warning is None
    assert binned.objective == pytest.approx(dense.objective, rel=0.03)
    targets = backend.host(binned.apply(backend(measures[1])))
    assert np.linalg.norm(targets - dense.apply(measures[1])) < 0.15 * np.linalg.norm(targets)


def test_grid_moves_mass_farther_than_its_separable_kernel_reaches(backend, rng):
    far = np.array([6.0, 0.0])
    x, y = (0.1 * rng.standard_normal((200, 2)) + far * (np.arange(200) < count)[:, None] for count in (50, 150))
    measures = centred(x, y, np.full(200, 1 / 200), np.full(200, 1 / 200))
    coupling = Grid(reg=0.02).solve(clouds_on(backend, measures), tol=1e-4)
    assert coupling.warning is None
    assert coupling.objective == pytest.approx(Sinkhorn(reg=0.02).solve(ProjectedClouds(*measures)).objective, rel=0.02)


def test_a_stretched_grid_says_so(rng):
    x, y, a, b = random_measures(rng, d=2)
    x[0], y[0] = 1e4, 1e4
    assert "outliers" in Grid(reg=0.1).solve(ProjectedClouds(*centred(x, y, a, b))).warning


@pytest.mark.parametrize(("solver", "k"), [(NetworkSimplex(), 3), (Sorted1D(), 1)])
def test_exact_solvers_match_pot(backend, rng, solver, k):
    measures = random_measures(rng, d=k)
    assert solver.solve(clouds_on(backend, measures)).objective == pytest.approx(ot_cost(*measures), rel=backend.tol)


@pytest.mark.parametrize(("n", "k"), [(420, 2), (420, 12), (90, 12)])
@pytest.mark.parametrize("hint", ["none", "useless"])
@pytest.mark.parametrize("ties", [False, True])
def test_a_hint_never_changes_the_value(rng, n, k, hint, ties):
    x, y, a, b = random_measures(rng, n, 380, k)
    measures = (np.round(x), np.round(y), a, b) if ties else (x, y, a, b)
    potential = None if hint == "none" else 100 * rng.standard_normal(380)
    coupling = NetworkSimplex().solve(ProjectedClouds(*measures), potential)
    assert coupling.objective == pytest.approx(ot_cost(*measures), rel=1e-9)


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize("k", [2, 12])
def test_small_costs_are_resolved_beside_huge_ones(rng, n, k):
    x, y, weights = rng.standard_normal((n, k)), rng.standard_normal((n, k)), np.full(n, 1 / n)
    x[0] = y[0] = 1e8
    expected = ot_cost(x[1:], y[1:]) * (n - 1) / n
    assert NetworkSimplex().solve(ProjectedClouds(x, y, weights, weights)).objective == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize(("solver", "k"), [(Sorted1D(), 2), (Grid(), 4)])
def test_a_solver_names_the_k_that_it_needs(rng, solver, k):
    with pytest.raises(ValueError, match=f"got k={k}. Use"):
        solver.solve(ProjectedClouds(*random_measures(rng, d=k)))


def test_rounding_mends_the_marginals_and_moves_little(backend, rng):
    _, _, a, b = measures = random_measures(rng)
    rough = np.outer(a, b) * rng.uniform(0.9, 1.1, (len(a), len(b)))
    plan = backend.host(DenseCoupling(clouds_on(backend, measures), backend(rough), 0.0).to_dense())
    np.testing.assert_allclose(plan.sum(1), a, rtol=backend.tol)
    np.testing.assert_allclose(plan.sum(0), b, rtol=backend.tol)
    error = np.abs(rough.sum(1) - a).sum() + np.abs(rough.sum(0) - b).sum()
    assert np.abs(plan - rough).sum() <= 2 * error  # Lemma 7 of Altschuler, Weed and Rigollet
