"""The cost `Regularized`, for a regularizer of the whole plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ot
import pytest
from scipy.optimize import minimize
from truth import entropic_objective, entropic_plan, random_measures

import prwkit
from prwkit._utils.backend import asarray_like, namespace
from prwkit.costs import Regularized
from prwkit.stopping import MaxIterations


@dataclass(frozen=True, eq=False)
class Laplacian(prwkit.PlanRegularizer):
    """Neighbours in X are sent to like places in Y."""

    laplacian: Any
    Y: Any

    @classmethod
    def of(cls, X, Y, strength):
        near = ot.dist(X) <= np.sort(ot.dist(X))[:, 4:5]
        graph = (1.0 * near + near.T) / 2
        return cls(strength * len(X) * (np.diag(graph.sum(axis=1)) - graph), Y)

    def value(self, plan):
        return namespace(plan).sum(plan * self.gradient(plan)) / 2

    def gradient(self, plan):
        L, Y = asarray_like(self.laplacian, plan), asarray_like(self.Y, plan)
        return 2 * L @ (plan @ Y) @ Y.T


X, Y, a, b = random_measures(np.random.default_rng(0), 30, 20, 3)


@prwkit.testing.parametrize_with_checks([Laplacian.of(X, Y, 1.0)])
def test_the_laplacian_conforms(part, check, backend):
    check(part, backend)


@pytest.mark.filterwarnings("ignore:maximize did not converge. reached 1 iterations")
@pytest.mark.parametrize(("strength", "reg"), [(0.1, 1.0), (3, 0.2), (100, 1.0)])
def test_the_plan_is_sinkhorns_for_its_own_cost(backend, strength, reg):
    omega = Laplacian.of(X, Y, strength)
    cost = Regularized(omega, reg)
    steps = {} if backend.name == "numpy" else {"ascent": "normalized", "stop": MaxIterations(1)}
    best = prwkit.maximize(*map(backend, (X, Y, a, b)), k=2, cost=cost, n_starts=1, **steps)
    U, plan = backend.host(best.U), backend.host(best.plan)
    C = ot.dist(X @ U, Y @ U)
    assert np.abs(plan - entropic_plan(C + omega.gradient(plan), a, b, reg)).sum() < (1e-3 if backend.single else 1e-5)
    assert best.value == pytest.approx(entropic_objective(plan, C, a, b, reg) + omega.value(plan), rel=1e-5)


@pytest.mark.parametrize("reg", [None, 0.5])
def test_the_gradients_match_finite_differences(reg):
    prwkit.testing.check_cost(Regularized(Laplacian.of(X, Y, 0.1), reg), clouds=(X[:, :2], Y[:, :2], a, b), rtol=1e-3)


def test_it_needs_no_tuning_in_other_units():
    values = [
        prwkit.maximize(unit * X, unit * Y, a, b, cost=Regularized(Laplacian.of(X, unit * Y, 0.03)), n_starts=2).value
        / unit**2
        for unit in (1, 1e-4, 1e4)
    ]
    assert values == pytest.approx([values[0]] * 3, rel=1e-4)


def test_a_warm_start_saves_steps(monkeypatch):
    calls, gradient = [], Laplacian.gradient
    monkeypatch.setattr(Laplacian, "gradient", lambda *arguments: calls.append(0) or gradient(*arguments))
    cost = Regularized(Laplacian.of(X, Y, 3.0), 0.5)
    *_, warm_start = cost.evaluate_warm(X, Y, a, b, None)
    cold = len(calls)
    value = cost.evaluate_warm(1.001 * X, Y, a, b, warm_start)[0]
    assert len(calls) - cold < cold / 2
    assert value == pytest.approx(cost.evaluate(1.001 * X, Y, a, b)[0], rel=1e-7)


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr("prwkit.inner.regularized._whole_plan._MOST_STEPS", 2)
    with pytest.raises(ValueError, match=r"^The plan .* did not converge .* Raise reg"):
        prwkit.maximize(X, Y, cost=Regularized(Laplacian.of(X, Y, 100), 0.1))


@dataclass(frozen=True, eq=False)
class Price(prwkit.PlanRegularizer):
    prices: Any

    def value(self, plan):
        return np.sum(self.prices * plan)

    def gradient(self, plan):
        return self.prices


@pytest.mark.parametrize("reg", [0.5, 0.02])
def test_barred_pairs_get_no_mass(reg):
    x, y = np.random.default_rng(0).standard_normal((2, 20, 2))
    barred, weights = np.arange(20)[:, None] % 2 != np.arange(20) % 2, ot.unif(20)
    cost = Regularized(Price(1e12 * barred), reg)
    plan = cost.plan_from(x, y, weights, weights, None)
    assert plan[barred].max() < 1e-100
    np.testing.assert_allclose(np.r_[plan.sum(0), plan.sum(1)], 0.05, rtol=1e-10)
    expected = entropic_objective(plan, ot.dist(x, y), weights, weights, reg)
    assert cost.evaluate(x, y, weights, weights)[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 4, 20])
@pytest.mark.parametrize("is_warm", [False, True])
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the reference, under SciPy 1.13
def test_a_group_that_was_emptied_too_soon_comes_back(seed, is_warm):
    """Against two points, a plan is the share of each row that goes to the first, which SciPy optimises."""
    lasso = pytest.importorskip("prwkit_group_lasso")
    rng = np.random.default_rng(seed)
    x, y = rng.integers(1, 6, (20, 2)) * 1.0, rng.integers(1, 6, (2, 2)) * 1.0
    variance, weights = x.var(axis=0).sum() + y.var(axis=0).sum(), (ot.unif(20), ot.unif(2))
    omega = lasso.GroupLasso(rng.integers(0, 3, 20), float([10, 1, 3][seed % 3] * variance))
    cost = Regularized(omega, 0.01 * variance)

    def objective(plan):
        return entropic_objective(plan, ot.dist(x, y), *weights, cost.reg) + omega.value(plan)

    best = minimize(
        lambda shares: objective(np.c_[shares, 1 - shares] / 20),
        np.full(20, 0.5),
        method="SLSQP",
        bounds=[(1e-9, 1 - 1e-9)] * 20,
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 10},
        options={"maxiter": 500, "ftol": 1e-10},
    )
    start = cost.evaluate_warm(x + rng.standard_normal((20, 2)), y, *weights, None)[3] if is_warm else None
    value, _, _, start = cost.evaluate_warm(x, y, *weights, start)
    assert value == pytest.approx(best.fun, rel=1e-4)
    assert value == pytest.approx(objective(cost.plan_from(x, y, *weights, start)), rel=1e-4)
