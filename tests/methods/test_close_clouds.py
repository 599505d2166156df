"""Clouds that are hard to tell apart: shapes, copies, repeated rows and shared far points."""

import numpy as np
import ot
import pytest
import torch
from truth import ot_cost, random_frame

import prwkit
from prwkit.inner import Debiased, Sinkhorn


def shape(rng, kind, n):
    angles, signs = rng.uniform(0, 2 * np.pi, n), rng.choice([-1, 1], (n, 1))
    return {
        "two modes": 0.95 * signs + 0.31 * rng.standard_normal((n, 1)),
        "skew": rng.exponential(1, (n, 1)) - 1,
        "ring": 2**0.5 * np.c_[np.cos(angles), np.sin(angles)],
    }[kind]


@pytest.mark.parametrize(("kind", "spare"), [("two modes", 0), ("skew", 0), ("ring", 0), ("two modes", 1)])
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.slow
def test_a_difference_of_shape_alone_is_found(rng, kind, spare, swap):
    X, Y, planted = rng.standard_normal((1300, 25)), rng.standard_normal((1000, 25)), shape(rng, kind, 1000)
    Y[:, : (k := planted.shape[1])] = planted
    turn = random_frame(rng, 25, 25)
    result = prwkit.prw(*(1e3 * X @ turn, 1e3 * Y @ turn)[:: -1 if swap else 1], k=k + spare)
    assert result.value >= 0.99e6 * ot_cost(X[:, :k], Y[:, :k])
    assert np.linalg.svd(turn[:k] @ result.U)[1].min() > 0.9


@pytest.mark.slow
def test_three_modes_with_a_gaussians_four_moments_are_found(rng):
    X, Y = rng.standard_normal((2, 3000, 30))
    Y[:, 0], turn = 1.68 * rng.choice([-1, 0, 0, 0, 0, 1], 3000) + 0.243 * Y[:, 0], random_frame(rng, 30, 30)
    assert abs(turn[0] @ prwkit.prw(X @ turn, Y @ turn, k=1).U[:, 0]) > 0.95


def test_a_shape_is_found_beside_a_plain_shift(rng):
    X, Y = rng.standard_normal((2, 1500, 20))
    Y[:, 0], Y[:, 1:2] = Y[:, 0] + 2.2, np.sign(Y[:, 1:2])
    assert prwkit.prw(X, Y).value >= 0.99 * ot_cost(X[:, :2], Y[:, :2])


def test_only_a_wide_bracket_says_that_a_better_subspace_may_exist(rng):
    assert "better subspace is not ruled out" in repr(prwkit.prw(*rng.standard_normal((2, 40, 8)), k=1))
    assert "ruled out" not in repr(prwkit.prw(*prwkit.datasets.fragmented_hypercube()))


@pytest.mark.parametrize("method", [prwkit.Solver, prwkit.Search])
def test_a_line_search_that_fails_on_a_slope_has_not_converged(method):
    class Sinking(prwkit.InnerOTSolver):
        """The right plan, with a value that makes every step look bad."""

        def solve(self, clouds, warm_start=None, tol=1e-6):
            coupling = Sinkhorn(reg=0.2).solve(clouds, None, tol)
            coupling.objective, coupling.warm_start = coupling.objective - 10 * (warm_start or 0), 1
            return coupling

    X, Y = prwkit.datasets.fragmented_hypercube(60, 8)
    with pytest.warns(prwkit.ConvergenceWarning, match="can still rise"):
        assert not prwkit.prw(X, Y, method=method(inner=Sinking()), init=np.eye(8, 2) + np.eye(8, 2, -4)).converged


def test_the_debiased_objective_is_the_sinkhorn_divergence(backend, rng):
    x, y = rng.standard_normal((30, 2)), 2 * rng.standard_normal((20, 2))

    def entropic(x, y):
        return ot.solve_sample(x, y, reg=0.5, tol=1e-6, max_iter=100_000).value

    clouds = prwkit.ProjectedClouds(*map(backend, (x, y, ot.unif(30), ot.unif(20))))
    expected = entropic(x, y) - entropic(x, x) / 2 - entropic(y, y) / 2
    assert Debiased(Sinkhorn(reg=0.5)).solve(clouds).objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("n", [50, 7000])
def test_identical_clouds_take_no_step(backend, rng, n):
    X, weights, order = rng.standard_normal((n, 6)), rng.integers(0, 3, n), rng.permutation(n)
    result = prwkit.prw(backend(X), backend(X[order]), backend(weights), backend(weights[order]))
    assert (result.value, result.lower_bound, result.upper_bound, result.exact, result.n_iter) == (0, 0, 0, True, 0)
    moved = backend.host(result.transport(backend(X[order])))
    np.testing.assert_allclose(moved[weights > 0], X[weights > 0], atol=backend.tol)


def test_a_jittered_copy_gives_the_spectrum_of_its_jitter(rng):
    X, jitter = rng.standard_normal((600, 20)), 1e-5 * rng.standard_normal((600, 20))
    expected = np.linalg.eigvalsh(jitter.T @ jitter / 600)[-2:].sum()
    assert prwkit.prw(X, rng.permutation(X + jitter)).value == pytest.approx(expected, rel=1e-3)


def test_a_copy_whose_jitter_mixes_the_projected_points_reaches_the_plane_of_most_jitter(rng):
    X, jitter = rng.standard_normal((600, 50)), 0.03 * rng.standard_normal((600, 50))
    plane = np.linalg.eigh(jitter.T @ jitter)[1][:, -2:]
    assert prwkit.prw(X, rng.permutation(X + jitter)).value >= ot_cost(X, X + jitter, U=plane)


@pytest.mark.parametrize("d", [3, 200])
def test_only_twins_of_equal_weight_make_a_near_copy(backend, rng, d):
    X, Y = rng.standard_normal((2, 300, d))
    copy, weights = rng.permutation(X + 0.003 * Y)[1:], rng.uniform(1, 2, 299)
    assert prwkit.Problem.new(backend(X), backend(copy)).near_copy
    assert not prwkit.Problem.new(backend(X), backend(copy), None, backend(weights)).near_copy
    assert not prwkit.Problem.new(backend(X), backend(Y)).near_copy
    assert not prwkit.Problem.new(backend(X), backend(X[:1])).near_copy


@pytest.mark.parametrize("method", ["auto", "irbbs"])
def test_repeated_rows_equal_one_row_with_their_count(backend, rng, method):
    x_labels, y_labels = np.sort(rng.choice(6, 300, p=np.arange(1, 7) / 21)), np.sort(rng.choice(6, 200))
    X, Y = np.eye(6)[x_labels], np.eye(6)[y_labels]
    result = prwkit.prw(backend(X), backend(Y), k=1, method=method)
    counted = prwkit.prw(np.eye(6), np.eye(6), np.bincount(x_labels), np.bincount(y_labels), k=1, method=method)
    U, plan = backend.host(result.U), backend.host(result.plan)
    assert result.value == pytest.approx(counted.value, rel=2e-3)
    assert np.sum(plan * (X @ U - (Y @ U).T) ** 2) == pytest.approx(result.value, rel=backend.tol)
    np.testing.assert_allclose(np.r_[300 * plan.sum(1), 200 * plan.sum(0)], 1, rtol=backend.tol)


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("size", [300, 1e9, 1e30, -1e300])
@pytest.mark.parametrize(("copies", "column"), [(1, slice(None)), (40, slice(None)), (1, 5)])
def test_a_shared_far_point_changes_only_the_mass(k, size, copies, column):
    X, Y = prwkit.datasets.fragmented_hypercube(60, 6)
    X[:, 5] = Y[:, 5] = 0  # so that the run subspace is at right angles to a sentinel in that column
    far = np.zeros((copies, 6))
    far[:, column] = size
    result = prwkit.prw(np.r_[far, X], np.r_[Y, far], k=k)
    assert result.value == pytest.approx(prwkit.prw(X, Y, k=k).value * 60 / (60 + copies), rel=5e-3)
    assert result.plan[:copies, 60:].sum() == pytest.approx(copies / (60 + copies))
    if size == 300:
        assert result.value == pytest.approx(ot_cost(np.r_[far, X], np.r_[Y, far], U=result.U), rel=1e-6)


def test_far_points_that_round_the_rest_away_are_refused():
    X, Y = prwkit.datasets.fragmented_hypercube(60, 6)
    X[0, 4] = Y[0, 4] = 1e25
    with pytest.raises(ValueError, match="lost in rounding"):
        prwkit.prw(X, Y)


def test_the_loss_shares_a_gradient_among_copies_and_spares_a_sentinel():
    X = torch.tensor([[0.0, 0], [0, 0], [1e20, 1e20]], dtype=torch.float64, requires_grad=True)
    loss = prwkit.prw_loss(X, torch.tensor([[3.0, 4], [3, 4], [1e20, 1e20]], dtype=torch.float64), k=1)
    loss.backward()
    assert loss.item() == pytest.approx(50 / 3)
    np.testing.assert_allclose(X.grad, [[-2, -8 / 3], [-2, -8 / 3], [0, 0]], atol=1e-6)


@pytest.mark.slow
def test_a_close_pair_of_thousands_ends_near_a_far_longer_climb(rng):
    X, Y = rng.standard_normal((2, 1450, 12))
    result = prwkit.prw(X, Y, k=4)
    patient = prwkit.Solver(
        inner="network_simplex", ascent=prwkit.ascent.Normalized(0.6, 0.96), stop=prwkit.stopping.Stagnation(1e-3, 20)
    )
    run = prwkit.Run.new()
    assert result.converged
    assert result.value >= 0.99 * patient.climb(prwkit.Problem.new(X, Y), result.U, run).best.value


@pytest.mark.parametrize("seed", range(3))
def test_counts_on_shared_points_reach_what_one_start_after_another_reaches(seed):
    X, Y = np.eye(30)[np.random.default_rng(seed).integers(30, size=(2, 3000))]
    line_searches = prwkit.prw(X, Y, method=prwkit.Search(ascent="lbfgs"))
    assert prwkit.prw(X, Y).value >= 0.99 * line_searches.value
