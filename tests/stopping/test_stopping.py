import itertools

import numpy as np
import pytest

import prwkit
from prwkit.stopping import GradientNorm, MaxIterations, RelativeChange, Stagnation, TimeLimit

X, Y = prwkit.datasets.fragmented_hypercube(30, 6)


def run(stop, **options):
    return prwkit.prw(X, Y, method=prwkit.RGAS(step=0.01, stop=stop), init=np.eye(6)[:, 1:3] + 0.2, **options)


def test_gradient_norm_stops_at_the_first_small_gradient():
    *earlier, last = (step.gradient_norm / step.value for step in run(GradientNorm(0.01)).history)
    assert last <= 0.01 < min(earlier)


def test_relative_change_stops_at_the_first_small_step():
    seen = []
    run(RelativeChange(2e-3), callback=lambda it: seen.append(it.U))
    *earlier, last = (np.linalg.norm(V - U) / np.sqrt(2) for U, V in itertools.pairwise(seen))
    assert last <= 2e-3 < min(earlier)


def test_stagnation_stops_once_the_value_has_settled():
    values = [step.value for step in run(Stagnation(1e-3, 4)).history]
    assert values[-1] / values[-5] - 1 <= 1e-3 < values[-2] / values[-6] - 1


@pytest.mark.parametrize(("budget", "steps"), [(MaxIterations(3), 3), (TimeLimit(0), 0)])
def test_a_budget_ends_a_run_with_a_warning(budget, steps):
    with pytest.warns(prwkit.ConvergenceWarning, match="raise"):
        result = run(GradientNorm(1e-12) | budget)
    assert (result.n_iter, result.converged) == (steps, False)


def test_either_takes_the_earlier_and_both_the_later():
    loose, tight = GradientNorm(0.1), GradientNorm(0.01)
    assert run(loose | tight).n_iter == run(loose).n_iter < run(tight).n_iter == run(loose & tight).n_iter


def test_a_budget_joined_by_and_is_a_minimum():
    result = run(GradientNorm(0.1) & MaxIterations(150))
    assert (result.n_iter, result.converged) == (150, True)


def test_a_criterion_that_never_fires_still_ends():
    class Never(prwkit.StoppingCriterion):
        def check(self, progress):
            return None

    with pytest.warns(prwkit.ConvergenceWarning, match="2000 iterations"):
        prwkit.prw(X, Y, k=1, method=prwkit.Solver(inner="sorted_1d", ascent="fixed", stop=Never()))


@pytest.mark.parametrize("seed", range(4))
def test_a_line_search_that_gives_up_meets_a_test_of_one_steps_gain(seed):
    X, Y = np.random.default_rng(seed).standard_normal((2, 12, 3))
    exact = prwkit.Solver(inner="network_simplex", stop=prwkit.stopping.Stagnation(0, 1))
    assert prwkit.prw(X, Y, k=1, method=exact).converged
