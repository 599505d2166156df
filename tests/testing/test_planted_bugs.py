"""A researcher's own Sinkhorn solver passes its check, and fails it with any one of the usual mistakes."""

from dataclasses import dataclass

import numpy as np
import ot
import pytest
from scipy.special import xlogy

import prwkit
from prwkit.inner import Debiased, Grid, Sinkhorn, SmoothedSolver
from prwkit.testing import check_inner_solver


@dataclass(frozen=True, kw_only=True)
class Homemade(SmoothedSolver):
    bug: str = ""

    def solve(self, clouds, warm_start=None, tol=1e-6):
        cost, a, b = clouds.cost_matrix(), clouds.a, clouds.b
        reg = {"doubled": 2 * self.reg, "ignored": 0.5, "always the default": clouds.default_reg}.get(
            self.bug, self.reg
        )
        unit = cost.max() if self.bug == "cost over its maximum" else 1
        exponent, g = -cost / unit / reg, np.zeros(len(b)) if warm_start is None else warm_start

        def softmax(values, weights, axis):
            if self.bug == "overflow":
                return np.log(np.sum(weights * np.exp(values), axis))
            if self.bug == "underflow":
                return np.log(np.sum(weights * np.exp(np.minimum(values, 600)) * (exponent > -700), axis) + 1e-300)
            peak = values.max(axis, keepdims=True)
            return np.log(np.sum(weights * np.exp(values - peak), axis)) + peak.squeeze(axis)

        for _ in range(self.max_iter):
            f = -softmax(exponent + g, b, 1)
            before, g = g, -softmax(exponent + f[:, None], a[:, None], 0)
            if not b @ np.abs(g - before) > tol:
                break
        density = np.exp(exponent + f[:, None] + g)
        plan = a[:, None] * density * b
        entropy = (0.9 if self.bug == "entropy times 0.9" else 1) * np.sum(xlogy(plan, density))
        return prwkit.DenseCoupling(clouds, plan, np.sum(plan * cost) + unit * reg * entropy, warm_start=g)


BUGS = {
    "cost over its maximum": "neither rescale reg nor the cost|disagree",
    "entropy times 0.9": "at its full weight",
    "doubled": "its plan is that of reg=",
    "ignored": "must not ignore its reg",
    "always the default": "must not ignore its reg",
    "overflow": "must not overflow at a small reg",
    "underflow": "at a small reg",
}


@pytest.mark.parametrize("reg", [None, 0.3])
@pytest.mark.parametrize("bug", BUGS)
def test_each_bug_is_caught(bug, reg):
    with pytest.raises(AssertionError, match=BUGS[bug]):
        check_inner_solver(Homemade(bug=bug, reg=reg, max_iter=300))


@pytest.mark.parametrize(
    "solver",
    [Homemade(max_iter=300), Sinkhorn(reg=5.0), Sinkhorn(reg=0.02), Debiased(Sinkhorn(reg=2.0)), Debiased(Grid())],
    ids=repr,
)
def test_valid_solvers_pass(solver):
    check_inner_solver(solver)


@pytest.mark.parametrize("p", [1, 1.8, 3])
def test_a_solver_of_another_problem_is_sent_to_maximize(p):
    class OtherPower(prwkit.InnerOTSolver):
        """Its value, plan and gradient agree with each other."""

        def solve(self, clouds, warm_start=None, tol=1e-6):
            value, *gradients = prwkit.costs.Power(p).evaluate(clouds.x, clouds.y, clouds.a, clouds.b)
            coupling = prwkit.DenseCoupling(clouds, ot.emd(clouds.a, clouds.b, clouds.cost_matrix() ** (p / 2)), value)
            coupling.displacements = lambda: [gradient / 2 for gradient in gradients]
            return coupling

    with pytest.raises(AssertionError, match=r"prwkit\.maximize"):
        check_inner_solver(OtherPower())
