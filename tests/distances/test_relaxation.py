"""The relaxation, as `srw`, the default upper bound and `tighten` use it."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from truth import displacement_moment, ot_cost, random_frame, random_measures, weights_of

import prwkit


def assert_plan_has_the_value(result, X, Y, a, b, k):
    np.testing.assert_allclose(
        np.r_[result.plan.sum(1), result.plan.sum(0)], np.r_[weights_of(X, a), weights_of(Y, b)], atol=1e-12
    )
    top = np.linalg.eigvalsh(displacement_moment(X, Y, result.plan))[-k:].sum()
    assert result.value == pytest.approx(top, rel=1e-6, abs=1e-20)


@pytest.mark.parametrize(("d", "k"), [(5, 1), (5, 2), (5, 5), (60, 2), (60, 50)])
@pytest.mark.parametrize("inner", [None, "sinkhorn"])
@pytest.mark.slow
def test_srw_lies_between_prw_and_wasserstein(backend, rng, d, k, inner):
    X, Y, a, b = random_measures(rng, d=d)
    b[0] = 0
    measures, slack = [backend(array) for array in (X, Y, a, b)], 1 + backend.tol
    result = prwkit.srw(*measures, k=k, inner=inner)
    assert prwkit.prw(X, Y, a, b, k=k).value <= result.value * slack
    assert result.lower_bound <= prwkit.wasserstein(*measures).value * slack
    if inner is None:
        assert result.value <= prwkit.wasserstein(*measures).value * slack
    assert result.gap <= (0.03 if inner else 0.005) * result.value
    plan = backend.host(result.plan)
    np.testing.assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[a, b / b.sum()], atol=backend.tol)
    top = np.linalg.eigvalsh(displacement_moment(X, Y, plan))[-k:].sum()
    assert result.value == pytest.approx(top, rel=backend.tol)


@pytest.mark.parametrize("seed", range(4))
def test_srw_matches_a_direct_search_where_plans_have_one_parameter(seed):
    X, Y = np.random.default_rng(seed).standard_normal((2, 2, 3))

    def top(t):
        return np.linalg.eigvalsh(displacement_moment(X, Y, np.array([[t, 1 - t], [1 - t, t]]) / 2))[-1]

    best = min(top(0), top(1), minimize_scalar(top, bounds=(0, 1), options={"xatol": 1e-10}).fun)
    result = prwkit.srw(X, Y, k=1, tol=1e-5)
    assert result.lower_bound - 1e-9 <= best <= result.value + 1e-7
    assert result.value == pytest.approx(best, rel=1e-5)


def test_srw_has_a_closed_form_for_a_point_against_a_cross():
    cross = np.r_[np.eye(4), -np.eye(4)]
    assert prwkit.srw(np.zeros((1, 4)), cross, k=3).value == pytest.approx(3 / 4)
    assert prwkit.srw(cross, cross, k=3).value == 0


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_srw_does_not_depend_on_units(rng, scale):
    X, Y = rng.standard_normal((2, 20, 4))
    assert prwkit.srw(scale * X, scale * Y).value / scale**2 == pytest.approx(prwkit.srw(X, Y).value, rel=5e-3)


def test_srw_warns_when_it_runs_out_of_steps(rng):
    with pytest.warns(prwkit.ConvergenceWarning, match="raise max_iter"):
        assert not prwkit.srw(*rng.standard_normal((2, 40, 8)), max_iter=1).converged


@pytest.mark.parametrize("inner", ["quantized", "network_simplex", "regularized", "debiased", "sweeps"])
@pytest.mark.slow
def test_srw_is_the_same_with_any_inner_solver(rng, inner):
    measures = random_measures(rng)
    result, usual = prwkit.srw(*measures, inner=inner), prwkit.srw(*measures, tol=1e-3)
    assert_plan_has_the_value(result, *measures, 2)
    assert result.lower_bound <= usual.value <= 1.001 * result.value <= 1.02 * usual.value


@pytest.mark.parametrize("is_copy", [False, True])
def test_srw_of_repeated_rows_is_that_of_their_counts(rng, is_copy):
    points, rows, a = rng.standard_normal((7, 4)), rng.integers(7, size=(2, 60)), rng.integers(0, 3, 60)
    b = a if is_copy else None
    X, Y = points[rows[0]], points[rows[0 if is_copy else 1]]
    result = prwkit.srw(X, Y, a, b)
    assert_plan_has_the_value(pickle.loads(pickle.dumps(result)), X, Y, a, b, 2)
    counted = prwkit.srw(points, points, np.bincount(rows[0], a, 7), np.bincount(rows[0 if is_copy else 1], b, 7))
    assert result.value == pytest.approx(counted.value, rel=5e-3)


@pytest.mark.parametrize("size", [1e-4, 0.03])
def test_srw_of_a_near_copy_is_the_spectrum_of_its_jitter(rng, size):
    X, jitter = rng.standard_normal((300, 15)), size * rng.standard_normal((300, 15))
    result = prwkit.srw(X, rng.permutation(X + jitter))
    assert result.converged
    assert result.value == pytest.approx(np.linalg.eigvalsh(jitter.T @ jitter / 300)[-2:].sum(), rel=5e-3)


@pytest.mark.parametrize("d", [12, 150])
@pytest.mark.parametrize("k", [1, 3])
def test_the_default_bound_is_near_the_best_of_any_plan(rng, d, k):
    measures = random_measures(rng, 60, 45, d)
    best = prwkit.srw(*measures, k=k).lower_bound
    assert best <= prwkit.prw(*measures, k=k).upper_bound * (1 + 1e-9) <= 1.04 * best


@pytest.mark.slow
def test_tighten_lowers_the_bound_to_srw(backend, rng):
    X, Y = rng.standard_normal((2, 30, 5))
    result = prwkit.prw(backend(X), backend(Y), n_starts=2)
    tight, relaxed = result.tighten(tol=1e-3), prwkit.srw(X, Y, tol=1e-3)
    assert result.value <= tight.value <= tight.upper_bound < result.upper_bound
    assert relaxed.lower_bound <= tight.upper_bound * (1 + backend.tol) <= 1.002 * relaxed.value


@pytest.mark.parametrize("has_odd_rows", [False, True])
def test_tighten_climbs_out_of_a_poor_maximum(backend, rng, has_odd_rows):
    """Three modes cost 1.5 in one direction. The search is held to a change of scale that costs 1."""
    X, Y = 0.1 * rng.standard_normal((2, 300, 6))
    X[:, 0], Y[:, 0] = 2.3 * rng.standard_normal(300), 2.3 * 3**0.5 * np.resize([-1, 0, 0, 0, 0, 1], 300)
    X[:, 1], Y[:, 1] = 0.5 * rng.standard_normal(300), 1.5 * rng.standard_normal(300)
    if has_odd_rows:  # repeats, and a sentinel in both clouds
        X, Y = np.r_[X, X[:9], np.full((1, 6), 1e5)], np.r_[np.full((1, 6), 1e5), Y, Y[:9]]
    turn = random_frame(rng, 6, 6)
    X, Y = X @ turn, Y @ turn
    poor = prwkit.prw(backend(X), backend(Y), k=1, init=backend(turn[1][:, None]))
    tight = poor.tighten()

    U, plan = backend.host(tight.U), backend.host(tight.plan)
    planted = np.mean((np.sort(X @ turn[0]) - np.sort(Y @ turn[0])) ** 2)
    assert 1.2 * poor.value < 0.99 * planted <= tight.value <= tight.upper_bound <= 1.02 * tight.value
    assert np.sum(plan * (X @ U - (Y @ U).T) ** 2) == pytest.approx(tight.value, rel=max(backend.tol, 1e-3))
    assert (tight.lower_bound, tight.converged, len(tight.climbs) > len(poor.climbs)) == (tight.value, True, True)


def test_tighten_keeps_the_columns_of_max_features(rng):
    X, Y = rng.standard_normal((2, 40, 8))
    tight = prwkit.prw(X, Y, k=1, max_features=2).tighten()
    assert np.count_nonzero(tight.U) <= 2
    assert tight.value == pytest.approx(ot_cost(X, Y, U=tight.U))
