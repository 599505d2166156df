"""A stacked search against the same search one start at a time."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import prwkit
from prwkit.ascent import Fixed, Normalized
from prwkit.inner import NetworkSimplex, Sinkhorn, Sorted1D, Sweeps
from prwkit.stiefel import orthonormalize
from prwkit.stopping import MaxIterations


class Quartic(prwkit.Function):
    """Its maxima are near the axes. The tolerance that it is given changes its value, so that a wrong one shows."""

    accepts_stacks = True
    heights = np.array([[1.0], [3.0], [2.0], [1.5]])

    def evaluate(self, U, warm_start=None, tol=None):
        return np.sum(self.heights * U**4, axis=(-2, -1)) + (tol or 0.25), 4 * self.heights * U**3

    def tolerance(self, point):
        return 0.25


class PrefersLow(Quartic):
    def score(self, point):
        return -point.value


class ByLongestMove(prwkit.TransportFunction):
    def score(self, point):
        return np.abs(point.coupling.moves).max()


@dataclass(frozen=True)
class Straight(prwkit.Retraction):
    """It leaves the manifold, so each point is judged by its span."""

    accepts_stacks = True

    def retract(self, U, xi):
        return prwkit.retractions.Polar().retract(U, xi) * 1.001


FUNCTIONS = {
    "plain": lambda problem, k: Quartic(),
    "own score": lambda problem, k: PrefersLow(),
    "transport": lambda problem, k: prwkit.TransportFunction(problem, Sorted1D() if k == 1 else NetworkSimplex()),
    "score of the plan": lambda problem, k: ByLongestMove(problem, Sorted1D() if k == 1 else NetworkSimplex()),
}


@pytest.mark.parametrize("kind", FUNCTIONS)
@given(
    seed=st.integers(0, 99),
    k=st.integers(1, 2),
    survivors=st.sampled_from([None, 1, 3]),
    retraction=st.sampled_from(["polar", "qr", Straight()]),
    merge_distance=st.sampled_from([0, 0, 0.3]),
)
def test_a_stack_gives_the_maxima_that_a_loop_gives(kind, seed, k, survivors, retraction, merge_distance):
    rng = np.random.default_rng(seed)
    problem = prwkit.Problem.new(*rng.standard_normal((2, 15, 4)), *rng.uniform(0.5, 1, (2, 15)))
    starts = orthonormalize(rng.standard_normal((6, 4, k)))

    class OneByOne(MaxIterations):
        accepts_stacks = False

    def maxima(limit):
        function, search = FUNCTIONS[kind](problem, k), prwkit.Multistart()
        search.climb(prwkit.Stage(function, Normalized(0.3), retraction, limit(4), None, merge_distance), starts)
        search.climb(prwkit.Stage(function, Fixed(0.01), retraction, limit(3), survivors))
        return search.maxima

    for stacked, looped in zip(maxima(MaxIterations), maxima(OneByOne), strict=True):
        assert (stacked.start, stacked.stop) == (looped.start, looped.stop)
        numbers = [(each.value, each.last.value, each.first_value) for each in (stacked, looped)]
        np.testing.assert_allclose(*numbers, rtol=1e-9)
        np.testing.assert_allclose(stacked.U, looped.U, atol=1e-8)


def test_nan_in_a_stack_is_an_error_as_in_a_loop(backend, rng):
    class Broken(prwkit.Function):
        accepts_stacks = True

        def evaluate(self, U, warm_start=None, tol=None):
            xp = prwkit._utils.backend.namespace(U)
            height = U[..., 0, 0] ** 2
            return xp.where((height > 0.5) & (height < 0.8), height * xp.nan, height), U * backend([[2], [0], [0]])

    starts = backend(orthonormalize(np.array([[[0.2], [1], [0]], [[9], [1], [0]]])))
    with pytest.raises(FloatingPointError, match="not finite"):
        prwkit.Multistart().climb(prwkit.Stage(Broken(), Normalized(0.2, 0.99), stop=MaxIterations(20)), starts)


@pytest.mark.parametrize(("inner_tol", "loosest"), [(1e-9, 1e-9), (None, 1e-4)])
def test_a_stack_gets_the_callers_tolerance_or_follows_the_gradient(inner_tol, loosest):
    asked = []

    class Spy(Sorted1D):
        accepts_stacks = True

        def solve(self, clouds, warm_start=None, tol=1e-6):
            asked.append(tol)
            return super().solve(clouds, warm_start, tol)

    function = prwkit.TransportFunction(prwkit.Problem.new([[0, 0], [1, 1]], [[3, 0], [5, 1]]), Spy(), inner_tol)
    starts = orthonormalize(np.array([[[1], [0.5]], [[1], [0.2]]]))
    prwkit.Multistart().climb(prwkit.Stage(function, Fixed(0.02), stop=MaxIterations(60)), starts)
    assert max(asked if inner_tol else asked[-1:]) <= loosest


def test_methods_that_differ_print_differently():
    Tuning = prwkit.methods.Tuning
    inners = Sorted1D(), Sorted1D(rough=True), NetworkSimplex(), NetworkSimplex(cells=9), Sinkhorn(), Sweeps()
    inners += (Sweeps(log_reference=np.zeros((2, 2))), Sweeps(log_reference=np.ones((2, 2))))
    methods = [prwkit.Search(), prwkit.Search(ascent="lbfgs"), prwkit.Search(tuning=Tuning(max_starts=2))]
    methods += [prwkit.Search(tuning=Tuning(max_starts=3)), *(prwkit.Solver(inner=inner) for inner in inners)]
    assert len(set(map(repr, methods))) == len(methods)
