"""Wasserstein, SRW, the profile over k, and the shares of the cost."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from truth import displacement_moment, ot_cost, random_frame, random_measures

import prwkit
from prwkit._utils.backend import to_host
from prwkit.datasets import fragmented_hypercube


def test_wasserstein_matches_pot(backend, rng):
    X, Y, a, b = random_measures(rng)
    a[3] = 0
    result = prwkit.wasserstein(*map(backend, (X, Y, a, b)))
    expected = pytest.approx(ot_cost(X, Y, a, b), rel=backend.tol)
    assert result.value == expected
    assert np.sum(backend.host(result.plan) * cdist(X, Y, "sqeuclidean")) == expected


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


@pytest.mark.slow
def test_tighten_lowers_the_bound_to_srw(backend, rng):
    X, Y = map(backend, rng.standard_normal((2, 30, 5)))
    result = prwkit.prw(X, Y, n_starts=2)
    tight = result.tighten()
    assert result.value == tight.value
    assert tight.upper_bound < 0.98 * result.upper_bound
    assert tight.upper_bound == pytest.approx(prwkit.srw(X, Y).value)


def test_the_profile_has_an_elbow_at_the_true_dimension(backend):
    X, Y = fragmented_hypercube(120, 6, 3)
    profile = prwkit.k_profile(backend(X), backend(Y))
    rises = np.diff(profile.values, prepend=0)
    assert (profile.ks, profile.exact) == ((1, 2, 3, 4, 5, 6), True)
    assert rises[:3].min() > 3
    assert rises[3:].max() < 0.5
    assert profile.values == pytest.approx([ot_cost(X, Y, U=to_host(each.U)) for each in profile.results], rel=2e-4)
    assert profile.values[-1] == pytest.approx(ot_cost(X, Y), rel=backend.tol)


def test_the_profile_never_falls_even_from_single_starts(rng):
    X, Y = rng.standard_normal((2, 25, 12))
    a = np.arange(25) % 4
    profile = prwkit.k_profile(X, Y, a, ks=[7, 1, 2, 3, 5], n_starts=1)
    true_costs = [ot_cost(X, Y, a, U=result.U) for result in profile.results]
    assert profile.values == pytest.approx(true_costs)
    assert (np.diff(true_costs) > 0).all()


def test_the_profile_of_identical_clouds_is_zero(rng):
    X = rng.standard_normal((10, 3))
    assert prwkit.k_profile(X, X).values == (0, 0, 0)


def test_shares_split_the_projected_moves(backend, rng):
    X, Y, _, _ = measures = random_measures(rng)
    result = prwkit.prw(*map(backend, measures), k=3)
    shares, U = prwkit.cost_shares(result), backend.host(result.U)
    V = displacement_moment(X, Y, backend.host(result.plan)) / result.value
    np.testing.assert_allclose(backend.host(shares.directions), np.diag(U.T @ V @ U), atol=backend.tol)
    np.testing.assert_allclose(backend.host(shares.features), np.diag(U @ U.T @ V @ U @ U.T), atol=backend.tol)
    assert shares.top(1)[0][0] == np.argmax(backend.host(shares.features))


def test_shares_carry_column_names(rng):
    import pandas as pd

    X = pd.DataFrame(rng.standard_normal((20, 3)), columns=["age", "height", "weight"])
    shares = prwkit.cost_shares(prwkit.prw(X, X + np.array([3, 0, 4]), k=1))
    assert shares.top(2) == [("weight", pytest.approx(16 / 25)), ("age", pytest.approx(9 / 25))]
    assert not prwkit.cost_shares(prwkit.prw(X, X)).features.any()


def test_profile_refuses_k_and_init(rng):
    with pytest.raises(TypeError, match="ks=range"):
        prwkit.k_profile(*fragmented_hypercube(), init=random_frame(rng, 30, 2))
