import numpy as np
import ot
import pytest
import torch
from scipy.spatial.distance import cdist
from truth import random_measures

import prwkit
from prwkit.stiefel import orthonormalize


@pytest.mark.parametrize("p", [1, 2, 3.5])
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("weights", ["given", "even", "even, equal sizes"])
def test_each_cost_is_that_of_pot(backend, rng, k, p, weights):
    X, Y, a, b = random_measures(rng, 12, 12 if "equal" in weights else 9, 4)
    a[0] = 0
    a, b = (a / a.sum(), b) if weights == "given" else (ot.unif(len(X)), ot.unif(len(Y)))
    stack = orthonormalize(rng.standard_normal((3, 4, k)))
    expected = [ot.emd2(a, b, cdist(X @ U, Y @ U) ** p) for U in stack]
    found = prwkit.projected_cost(*map(backend, (X, Y, stack, a, b)), p=p)
    np.testing.assert_allclose(backend.host(found), expected, rtol=backend.tol)
    alone = prwkit.projected_cost(*map(backend, (X, Y, stack[0], a, b)), p=p)
    assert (alone.shape, float(alone)) == ((), pytest.approx(expected[0], rel=backend.tol))


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("k", [1, 2])
def test_every_gradient_matches_finite_differences(rng, k, p):
    X, Y, a, b = random_measures(rng, 5, 4, 3)
    inputs = [torch.tensor(each, requires_grad=True) for each in (X, Y, orthonormalize(rng.random((2, 3, k))), a, b)]
    assert torch.autograd.gradcheck(lambda *each: prwkit.projected_cost(*each, p=p), inputs)


@pytest.mark.parametrize("k", [1, 2])
def test_the_gradient_is_finite_where_points_coincide(rng, k):
    X = torch.tensor(rng.standard_normal((5, 3)), requires_grad=True)
    prwkit.projected_cost(X, X.detach(), torch.eye(3, k), p=1).backward()
    assert not X.grad.any()


@pytest.mark.parametrize("k", [1, 2])
def test_a_far_row_that_both_clouds_share_costs_nothing(rng, k):
    X, Y = rng.standard_normal((2, 30, 3))
    a, far = rng.uniform(1, 2, 31), np.full((1, 3), 1e12)
    expected = prwkit.projected_cost(X, Y, np.eye(3, k), a[:30], a[:30]) * a[:30].sum() / a.sum()
    assert prwkit.projected_cost(np.r_[X, far], np.r_[Y, far], np.eye(3, k), a, a) == pytest.approx(expected)


def test_the_mean_over_lines_is_pots_sliced_distance(rng):
    X, Y, a, b = random_measures(rng, 20, 15, 4)
    lines = orthonormalize(rng.standard_normal((30, 4, 1)))
    expected = ot.sliced_wasserstein_distance(X, Y, a, b, projections=lines[..., 0].T)
    assert prwkit.projected_cost(X, Y, lines, a, b).mean() ** 0.5 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("U", "p", "message"),
    [
        (np.ones((2, 1)), 2, "orthonormalize"),
        (np.full((2, 1), np.nan), 2, "finite"),
        (np.ones(2), 2, "must be d × k"),
        (np.eye(2, 1), 0.5, "p must"),
        (np.eye(2, 1), 900, "range of floats"),
    ],
)
def test_bad_input_is_named(U, p, message):
    with pytest.raises(ValueError, match=message):
        prwkit.projected_cost([[0, 0]], [[3, 4]], U, p=p)
