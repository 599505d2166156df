"""'Converged' means that the test was met, by numbers that could be trusted."""

from dataclasses import dataclass

import numpy as np
import pytest

import prwkit
from prwkit.datasets import fragmented_hypercube
from prwkit.inner import Debiased, Sinkhorn
from prwkit.stiefel import orthonormalize

HEIGHTS = np.arange(1.0, 11)[:, None]
START = orthonormalize(np.random.default_rng(0).standard_normal((10, 2)))


@dataclass(frozen=True)
class Leaks(prwkit.InnerOTSolver):
    """Sinkhorn's plan, less some of its mass."""

    lost: float
    tells: bool

    def solve(self, clouds, warm_start=None, tol=1e-6):
        whole = Sinkhorn(reg=1.0).solve(clouds, None, 1e-9)
        kept = 1 - self.lost
        coupling = prwkit.DenseCoupling(clouds, kept * whole.to_dense(), kept * whole.objective)
        coupling.marginal_error = 2 * self.lost if self.tells else None
        return coupling


@pytest.mark.parametrize("tells", [True, False])
def test_a_plan_far_from_its_marginals_is_no_convergence(tells):
    X, Y = fragmented_hypercube(30, 5)
    with pytest.warns(prwkit.ConvergenceWarning, match="an error of 1.8 in the marginals"):
        result = prwkit.prw(X, Y, method=prwkit.Solver(inner=Leaks(0.9, tells)))
    assert result.reason is prwkit.StopReason.INNER_SOLVER
    assert prwkit.prw(X, Y, method=prwkit.Solver(inner=Leaks(1e-4, tells))).converged


@dataclass
class Quadratic(prwkit.Function):
    constant: float

    def evaluate(self, U, warm_start=None, tol=None):
        return self.constant + np.sum(HEIGHTS * U**2), 2 * HEIGHTS * U


@dataclass
class Residual(prwkit.Function):
    """Its Euclidean gradient vanishes at the maximum."""

    constant: float

    def evaluate(self, U, warm_start=None, tol=None):
        residual = U - np.eye(10, 2)
        return self.constant - np.sum(residual**2), -2 * residual


@pytest.mark.parametrize("constant", [1, 1e4, -1e4, 1e8])
@pytest.mark.parametrize("stop", ["gradient_norm", "stagnation", "stationary"])
@pytest.mark.parametrize(("function", "highest"), [(Quadratic, 19), (Residual, 0)])
def test_a_constant_does_not_end_a_climb(function, highest, stop, constant):
    search = prwkit.Multistart()
    search.climb(prwkit.Stage(function(constant), stop=stop), [START])
    assert search.best.stop.converged or search.best.stop.reason is prwkit.StopReason.NO_ASCENT
    assert search.best.value - constant == pytest.approx(highest, abs=0.01)


@pytest.mark.parametrize("ascent", [None, "lbfgs", "normalized"])
def test_a_constant_in_a_cost_changes_nothing(ascent):
    class Raised(prwkit.Cost):
        def evaluate(self, x, y, a, b):
            value, x_gradient, y_gradient = prwkit.costs.Power(2).evaluate(x, y, a, b)
            return value + 1e5, x_gradient, y_gradient

    X, Y = fragmented_hypercube(30, 10)
    best = prwkit.maximize(X, Y, cost=Raised(), ascent=ascent, init=START)
    assert best.value - 1e5 == pytest.approx(prwkit.prw(X, Y).value, rel=0.01)


class Labelled(prwkit.InnerOTSolver):
    relies_on_rows = True

    def solve(self, clouds, warm_start=None, tol=1e-6):
        assert clouds.shape == (20, 20)
        return Sinkhorn(reg=1.0).solve(clouds, warm_start, tol)


@pytest.mark.parametrize("inner", [Labelled(), Debiased(Labelled())], ids=["alone", "held"])
@pytest.mark.parametrize("fault", ["a copy", "no weight"])
def test_a_solver_that_relies_on_rows_gets_them_or_is_refused(inner, fault):
    X, Y = fragmented_hypercube(20, 4)
    assert prwkit.prw(X, Y, method=prwkit.Solver(inner=Labelled())).converged
    a = np.ones(20)
    X[7], a[7] = (X[3], 1) if fault == "a copy" else (X[7], 0)
    with pytest.raises(ValueError, match=r"sets relies_on_rows.*prwkit\.maximize"):
        prwkit.prw(X, Y, a, method=prwkit.Solver(inner=inner))


def test_projected_cost_refuses_what_float32_cannot_hold():
    X, Y = np.float32([[0, 0]]), np.float32([[3e20, 0]])
    with pytest.raises(ValueError, match="Pass them in float64"):
        prwkit.projected_cost(X, Y, np.eye(2, 1))
    assert prwkit.projected_cost(X, Y / 1e2, np.eye(2, 1)) == pytest.approx(9e36, rel=1e-6)


def test_projected_cost_advises_no_argument_that_it_lacks(rng):
    for k, size in ((6, "200,000"), (11, "GB")):  # too many pairs, and too large a matrix
        X = rng.standard_normal((200_000, k))
        with pytest.raises(MemoryError, match=rf"{size}\. Take a sample of the points\.$"):
            prwkit.projected_cost(X, X + 1, np.eye(k))


def test_a_large_cloud_against_a_small_one_is_not_too_many_pairs(rng):
    X, Y = rng.standard_normal((100_002, 6)), rng.standard_normal((2, 6))
    # Each of the two points takes half of X: the first one takes the half that prefers it most.
    to_first, to_second = (((X - y) ** 2).sum(axis=1) for y in Y)
    expected = to_second.mean() + np.sort(to_first - to_second)[: len(X) // 2].sum() / len(X)
    assert prwkit.projected_cost(X, Y, np.eye(6)) == pytest.approx(expected, rel=1e-9)
