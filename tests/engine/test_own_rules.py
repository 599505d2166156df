"""Rules that leave the manifold or reject steps, and the gradient that a run reports."""

import numpy as np
import ot
import pytest
from contestants import Landing, X, Y, compare, landing_step
from truth import entropic_plan

import prwkit
from prwkit.stiefel import projection


class LandingRule(prwkit.AscentRule):
    def step(self, objective, point, state):
        U = landing_step(point.U, point.euclidean_gradient, objective.default_step)
        return objective.evaluate(U, point.coupling.warm_start), None


def test_an_iterate_off_the_manifold_is_judged_by_its_span():
    result = prwkit.prw(X, Y)
    assert max(row["value"] for row in compare([Landing()]).curves) <= result.upper_bound
    best = prwkit.maximize(X, Y, ascent=LandingRule(), init="random")
    np.testing.assert_allclose(best.U.T @ best.U, np.eye(2), atol=1e-8)
    assert best.value == pytest.approx(result.value, rel=0.01)


def test_a_reported_gradient_is_true_to_the_accuracy_that_is_claimed():
    solver = prwkit.Solver(
        inner=prwkit.inner.Sinkhorn(reg=0.5), ascent="fixed", stop=prwkit.stopping.GradientNorm(1e-9)
    )
    seen = []
    assert prwkit.prw(X, Y, method=solver, init="random", callback=seen.append).converged
    U, a = seen[-1].U, np.full(40, 1 / 40)
    plan = entropic_plan(ot.dist(X @ U, Y @ U), a, a, 0.5)
    V = (X.T @ X + Y.T @ Y) / 40 - X.T @ plan @ Y - Y.T @ plan.T @ X
    assert np.linalg.norm(projection(U, 2 * V @ U)) < 1e-8 * seen[-1].value


def test_a_rule_may_reject_a_step_and_go_on():
    class Halving(prwkit.AscentRule):
        def init(self, objective, point):
            return 8.0

        def step(self, objective, point, radius):
            trial = objective.move(point, radius / point.gradient_norm * point.gradient)
            return (trial, radius) if trial.value > point.value else (point, radius / 2)

    result = prwkit.prw(X, Y, method=prwkit.Solver(ascent=Halving(), inner_tol=1e-9), init="random")
    assert result.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.005)
