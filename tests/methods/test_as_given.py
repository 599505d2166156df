"""A researcher's method runs as given: its result, its claim of convergence, and its settings."""

import pickle

import numpy as np
import ot
import pytest
import torch
from truth import displacement_moment, entropic_plan, ot_cost, random_frame, tangent

import prwkit
from prwkit.inner import Grid, Sinkhorn, Sweeps
from prwkit.stopping import GradientNorm, MaxIterations, RelativeChange

pytestmark = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")

# The clouds differ in the first column, and the second is far wider, which draws a strong entropy to it.
X, Y = np.random.default_rng(0).standard_normal((2, 60, 5)) * [1, 4, 1, 1, 1]
Y[:, 0] += 3
BEST = np.eye(5, 1)


def true_gradient(U, reg):
    weights = ot.unif(60)
    plan = entropic_plan(ot.dist(X @ U, Y @ U), weights, weights, reg)
    return np.linalg.norm(tangent(U, 2 * displacement_moment(X, Y, plan) @ U))


def run(method, **options):
    seen = []
    return prwkit.prw(X, Y, k=1, method=method, callback=seen.append, **options), seen


@pytest.mark.parametrize(
    "method",
    [prwkit.Solver(inner=Sinkhorn(reg=300)), prwkit.RGAS(reg=300), prwkit.RBCD(reg=300), prwkit.IRBBS(reg=300)],
)
def test_the_bias_of_a_strong_entropy_is_in_the_result(method):
    result, seen = run(method, init=BEST)
    assert result.converged
    assert prwkit.stiefel.subspace_distance(result.U, seen[-1].U) < 1e-7
    assert result.value < 0.5 * ot_cost(X, Y, U=BEST)


def test_only_the_default_is_no_worse_than_its_start():
    result, _ = run(prwkit.Search(inner=Sinkhorn(reg=300)), init=BEST)
    assert result.value >= ot_cost(X, Y, U=BEST) * (1 - 1e-12)


def test_a_budget_gives_the_best_iterate_by_the_methods_own_objective(rng):
    wild = prwkit.RGAS(reg=2, step=1.0, inner_tol=1e-9, stop=MaxIterations(12))
    result, seen = run(wild, init=np.eye(5)[:, 2:3])
    best = max(seen, key=lambda iterate: iterate.value)
    assert best is not seen[-1]
    assert prwkit.stiefel.subspace_distance(result.U, best.U) < 1e-7


@pytest.mark.parametrize("tol", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize(
    "build",
    [
        lambda stop: prwkit.Solver(inner=Sinkhorn(reg=2), ascent="barzilai_borwein", stop=stop),
        lambda stop: prwkit.Solver(inner=Sinkhorn(reg=2), ascent="lbfgs", stop=stop),
        lambda stop: prwkit.RGAS(reg=2, stop=stop),
        lambda stop: prwkit.RBCD(reg=2, stop=stop),
    ],
)
def test_converged_means_that_the_test_holds_at_the_result(build, tol):
    result, seen = run(build(GradientNorm(tol)), init="random")
    assert result.converged or tol < 1e-8
    assert not result.converged or true_gradient(result.U, 2) <= 1.1 * tol * seen[-1].value


def test_a_line_search_that_gives_up_has_met_no_test():
    with pytest.warns(prwkit.ConvergenceWarning, match="stopping test is not met"):
        result, _ = run(prwkit.Solver(inner=Sinkhorn(reg=2), stop=GradientNorm(0)))
    assert (result.converged, result.reason) == (False, prwkit.StopReason.NO_ASCENT)


def test_judging_a_stop_changes_neither_the_iterates_nor_their_cost(rng):
    start = random_frame(rng, 5, 1)
    for stop in (GradientNorm(1e-6), RelativeChange(1e-3)):
        judged, seen = run(prwkit.RGAS(reg=2, stop=stop), init=start)
        blind, expected = run(prwkit.RGAS(reg=2, stop=MaxIterations(judged.n_iter)), init=start)
        np.testing.assert_array_equal([each.U for each in seen], [each.U for each in expected])
        assert judged._effort.inner_iterations == blind._effort.inner_iterations
        assert judged._effort.evaluations == judged.n_iter + 1


def test_a_start_keeps_its_weight_on_a_constant_column():
    start = np.full((6, 1), 6**-0.5)
    padded = (np.c_[cloud, np.ones(60)] for cloud in (X, Y))
    np.testing.assert_allclose(prwkit.prw(*padded, k=1, method=prwkit.RGAS(stop=MaxIterations(0)), init=start).U, start)


@pytest.mark.parametrize("share", [1e-3, 0.08])
def test_smoothing_is_that_share_of_the_variance(share):
    method = prwkit.Solver(smoothing=share, stop=MaxIterations(0))
    for each in (method, pickle.loads(pickle.dumps(method))):
        result, _ = run(each)
        assert result.climbs[0].reg == pytest.approx(share * (np.var(X @ result.U) + np.var(Y @ result.U)))
    outside = prwkit.Run.new()
    method.climb(prwkit.Problem.new(X, Y), BEST, outside)
    assert outside._monitor.climbs[0].reg == pytest.approx(result.climbs[0].reg)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prwkit.Solver(inner=Sinkhorn(reg=1), smoothing=0.1), "smoothing would set the reg"),
        (lambda: prwkit.Solver(inner="network_simplex", smoothing=0.1), "smoothing would set the reg"),
        (lambda: prwkit.Solver(inner=Sinkhorn(reg=1e-5), dtype="float32"), "lost in the rounding"),
        (lambda: prwkit.RBCD(reg=1e-14), "lost in the rounding"),
        (lambda: prwkit.ReALM(reg=2, first_reg=1), "first_reg must be at least reg"),
        (lambda: prwkit.RGAS(reg=1, inner=Grid(reg=2)), "Give it in one place"),
        (lambda: prwkit.RAGAS(inner="network_simplex"), "use RSGAN"),
        (lambda: prwkit.Solver(dtype="float16"), "dtype must be"),
    ],
)
def test_a_setting_that_cannot_be_kept_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        run(build())


@pytest.mark.parametrize(("dtype", "bits"), [(None, 64), ("float32", 32), (np.float32, 32), (torch.float64, 64)])
def test_the_parts_see_the_dtype_that_was_asked_for(backend, dtype, bits):
    seen = set()

    class Inner(Sweeps):
        def solve(self, clouds, warm_start=None, tol=1e-6):
            seen.update(clouds.xp.finfo(each.dtype).bits for each in (clouds.x, clouds.y, clouds.a, clouds.b))
            return super().solve(clouds, warm_start, tol)

    class Retraction(prwkit.retractions.QR):
        def retract(self, U, xi):
            seen.update(prwkit.ProjectedClouds(U, U, U, U).xp.finfo(each.dtype).bits for each in (U, xi))
            return super().retract(U, xi)

    method = prwkit.Solver(inner=Inner(reg=1), retraction=Retraction(), dtype=dtype)
    result = prwkit.prw(backend(X), backend(Y), k=1, method=method)
    assert seen == {bits}
    assert result.value == pytest.approx(ot_cost(X, Y, U=backend.host(result.U)), rel=backend.tol)
    assert result.value >= 0.99 * ot_cost(X, Y, U=BEST)


def test_data_that_float32_cannot_square_is_refused():
    with pytest.raises(ValueError, match="too extreme for dtype='float32'"):
        prwkit.prw(1e20 * X, 1e20 * Y, method=prwkit.Solver(dtype="float32"))


@pytest.mark.parametrize("build", [prwkit.RGAS, prwkit.RAGAS])
@pytest.mark.parametrize("inner", ["grid", "quantized"])
def test_the_papers_methods_take_another_entropic_solver(build, inner):
    clouds = prwkit.datasets.fragmented_hypercube(300, 8)
    usual, other = (prwkit.prw(*clouds, method=build(inner=each), init="random") for each in (None, inner))
    assert other.climbs[0].reg == usual.climbs[0].reg
    assert other.converged or inner == "quantized"  # whose cells move with U, which makes its gradient jump
    assert other.value == pytest.approx(usual.value, rel=2e-3)


@pytest.mark.slow
def test_rgas_on_a_grid_takes_more_points_than_a_dense_kernel_can():
    result = prwkit.prw(*prwkit.datasets.fragmented_hypercube(150_000, 6), method=prwkit.RGAS(inner="grid"))
    assert (result.converged, result.value) == (True, pytest.approx(8, rel=0.01))


@pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")
def test_a_constant_column_does_not_change_a_seeds_random_start(rng):
    clouds = rng.standard_normal((2, 20, 4))
    options = {"method": prwkit.RSGAN(stop=prwkit.stopping.MaxIterations(2)), "init": "random"}
    padded = np.pad(clouds, [(0, 0), (0, 0), (2, 0)])
    assert prwkit.prw(*padded, **options).value == pytest.approx(prwkit.prw(*clouds, **options).value)
