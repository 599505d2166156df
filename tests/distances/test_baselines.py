"""Wasserstein, the profile over k, and the shares of the cost."""

import numpy as np
import pytest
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
