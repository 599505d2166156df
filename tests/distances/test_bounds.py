"""Both bounds, with the code for large clouds forced on small ones."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import ot_cost

import prwkit
from prwkit._distances.bracket import blocks, evaluation
from prwkit._distances.bracket import lower as _lower
from prwkit._utils.validation import check_measures
from prwkit.interfaces import Problem

pytestmark = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")


@st.composite
def cases(draw):
    rng, d = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(2, 5))
    tails, ties, unit = draw(st.sampled_from([1.5, 50])), draw(st.booleans()), 10.0 ** draw(st.integers(-3, 3))
    clouds = [rng.standard_t(tails, (draw(st.integers(5, 60)), d)) * rng.uniform(0.5, 3, d) for _ in range(2)]
    weights = [rng.lognormal(0, draw(st.sampled_from([0, 2])), len(cloud)) for cloud in clouds]
    return [unit * (cloud.round() if ties else cloud) for cloud in clouds] + weights, draw(st.integers(1, d))


def small_blocks():
    return mock.patch.multiple(blocks, _WHOLE_UP_TO=40, _SMALLEST_BLOCK=20)


@given(case=cases())
@pytest.mark.slow
def test_the_bounds_hold_the_exact_cost(backend, case):
    measures, k = [backend.host(backend(array)) for array in case[0]], case[1]
    method = prwkit.Solver(stop=prwkit.stopping.MaxIterations(2))
    with mock.patch.object(evaluation, "DENSE_PAIRS", 0), small_blocks(), mock.patch.object(_lower, "_NODES", 24):
        result = prwkit.prw(*map(backend, measures), k=k, method=method)
        lower, upper = result._bounds.lower(result.U), result._bounds.quick(result.U)
    exact = ot_cost(*measures, U=backend.host(result.U))
    assert 0 <= lower <= exact * (1 + backend.tol)
    assert exact <= upper * (1 + backend.tol)


@given(case=cases())
def test_the_plan_of_blocks_is_feasible(case):
    problem = Problem.from_measures(check_measures(*case[0]))
    with small_blocks():
        rows, columns, mass = blocks.block_plan(problem, case[1])
    assert mass.min() >= 0
    np.testing.assert_allclose(np.r_[np.bincount(rows, mass), np.bincount(columns, mass)], np.r_[problem.a, problem.b])


@pytest.mark.parametrize("tails", [3, 100])
@pytest.mark.slow
def test_the_lower_bound_is_within_a_per_cent(rng, tails):
    X, Y = rng.standard_t(tails, (2, 1500, 4))
    Y[:, :2] *= 1.6
    result = prwkit.prw(X, Y, exact=False, n_starts=1)
    assert 0.99 <= result.lower_bound / ot_cost(X, Y, U=result.U) <= 1


def test_the_upper_bound_has_no_cliff(rng, monkeypatch):
    """The sizes at which it changes its way are lowered, so that the test is quick."""
    monkeypatch.setattr("prwkit.interfaces._problem.DENSE_PAIRS", 2000**2)
    monkeypatch.setattr("prwkit._distances.bracket.bounds._QUICK_SAMPLE", 1000)
    monkeypatch.setattr("prwkit._distances.bracket.blocks._WHOLE_UP_TO", 6_400_000)
    X, Y = rng.standard_normal((2, 2800, 5))
    Y[:, :2] *= 1.4
    exact, *larger = (prwkit.prw(X[:n], Y[:n], n_starts=1).upper_bound for n in (2000, 2001, 2800))
    assert max(larger) <= 1.1 * exact


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("max_features", [None, 3])
@pytest.mark.parametrize("k", [1, 2])
def test_the_bounds_of_a_poor_subspace_hold(rng, exact, max_features, k):
    X, Y = rng.standard_normal((2, 40, 5)) * rng.uniform(0.5, 2, (2, 1, 5))
    with pytest.warns(prwkit.ConvergenceWarning):
        poor = prwkit.prw(X, Y, k=k, exact=exact, max_features=max_features, init="random", time_limit=0)
    best = prwkit.prw(X, Y, k=k, max_features=max_features)
    assert poor.upper_bound >= ot_cost(X, Y, U=best.U) * (1 - 1e-12)
    assert poor._bounds.lower(poor.U) <= ot_cost(X, Y, U=poor.U) * (1 + 1e-12)


def test_printing_a_result_computes_no_costly_bound(rng):
    result = prwkit.prw(*prwkit.datasets.fragmented_hypercube(3000, 400), k=1)
    assert "upper_bound" not in repr(result)
    assert f"upper_bound={result.upper_bound:.6g}" in repr(result)
