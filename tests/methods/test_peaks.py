"""Maxima that are too sharp or too far out for a climb: single columns, a near copy's moves, and heavy tails."""

import numpy as np
import pytest
import torch
from truth import ot_cost, random_frame

import prwkit
from prwkit._utils.backend import to_host


def line_costs(x, y):
    return np.mean((np.sort(x, axis=0) - np.sort(y, axis=0)) ** 2, axis=0)


def ratings(rng, n, d):
    """In the last column of Y, some people have moved from the middle rating to its neighbours."""
    X, Y = rng.integers(1, 6, (2, n, d)) * 1.0
    Y[:, -1] = rng.choice([1, 2, 3, 4, 5], n, p=[0.2, 0.22, 0.16, 0.22, 0.2])
    return X, Y


@pytest.mark.parametrize("weighted", [False, True])
def test_the_best_columns_are_those_of_the_highest_cost(backend, rng, weighted):
    X, Y = rng.standard_t(3, (40, 9)) * rng.uniform(0.1, 3, 9), rng.standard_normal((31, 9)) + rng.normal(0, 1, 9)
    a = rng.uniform(0.1, 1, 40) if weighted else np.ones(40)
    costs = [ot_cost(X[:, [column]], Y[:, [column]], a) for column in range(9)]
    U = to_host(prwkit.Problem.new(backend(X), backend(Y), backend(a)).best_columns(3))  # in the dtype of the search
    np.testing.assert_array_equal(U, np.eye(9)[:, np.argsort(costs)[::-1][:3]])


@pytest.mark.parametrize(("n", "d", "k"), [(25_000, 20, 1), (800, 12, 3), (60, 200, 2)])
@pytest.mark.slow
def test_the_value_is_no_less_than_that_of_the_best_columns(rng, n, d, k):
    X, Y = ratings(rng, n, d)
    best = np.argsort(line_costs(X, Y))[-k:]
    floor = line_costs(X, Y).max() if k == 1 else ot_cost(X[:, best], Y[:, best])
    assert prwkit.prw(X, Y, k=k).value >= (1 - 1e-9) * floor


@pytest.mark.slow
def test_a_large_copy_that_moved_in_one_plane_is_found(rng):
    X, plane = rng.standard_normal((9000, 24)), random_frame(rng, 24, 2)
    moves = 0.002 * rng.standard_normal((9000, 2))
    result = prwkit.prw(X, rng.permutation(X + moves @ plane.T))
    assert result.converged
    assert 0.97 <= result.value / np.mean(np.sum(moves**2, axis=1)) <= 1
    assert prwkit.stiefel.subspace_distance(result.U, plane) < 0.01


@pytest.mark.slow
def test_heavy_tails_reach_what_a_far_longer_search_reaches():
    rng = np.random.default_rng(1)
    X, Y = rng.standard_t(2.5, (1500, 15)), rng.standard_t(2.5, (1200, 15)) * np.r_[2, 1.5, np.ones(13)]
    assert ot_cost(X, Y, U=prwkit.prw(X, Y).U) > 5.22  # cells of equal counts end at 4.9


def planted(kind, rng):
    if kind == "ratings":
        return ratings(rng, 2000, 25)
    n, d = {"three modes": (1500, 16), "two modes": (1200, 40), "copy": (150, 12)}[kind]
    X, Y = rng.standard_normal((2, n, d))
    if kind == "copy":
        return X, rng.permutation(X + 1e-3 * Y[:, :1] * random_frame(rng, d, 1).T)
    modes, width = ([-1.68, 0, 0, 0, 0, 1.68], 0.243) if kind == "three modes" else ([-0.95, 0.95], 0.31)
    Y[:, 0] = rng.choice(modes, n) + width * Y[:, 0]
    turn = random_frame(rng, d, d)
    return X @ turn, Y @ turn


@pytest.mark.parametrize("kind", ["ratings", "three modes", "two modes", "copy"])
@pytest.mark.slow
def test_a_pair_in_a_batch_gets_the_value_that_it_gets_alone(rng, kind):
    pairs = [planted(kind, rng) for _ in range(3)]
    together = prwkit.prw_loss(*(torch.tensor(np.array(side)) for side in zip(*pairs, strict=True)), k=1)
    np.testing.assert_allclose(together, [prwkit.prw(*pair, k=1).value for pair in pairs], rtol=0.03)
