"""What a constant in the value must not hide from the checks, and the advice that they give."""

from dataclasses import dataclass

import array_api_strict
import numpy as np
import pytest

import prwkit
from prwkit import testing


def check_with(kind, constant, share):
    """A sum of squares plus the constant, with that share of its gradient."""

    def of(array):
        return constant + float(np.sum(array**4 if kind == "function" else array**2))

    class Plan(prwkit.PlanRegularizer):
        def value(self, plan):
            return of(plan)

        def gradient(self, plan):
            return 2 * share * plan

    class Cost(prwkit.Cost):
        def evaluate(self, x, y, a, b):
            return of(x), 2 * share * x, 0 * y

    class Penalty(prwkit.Penalty):
        def evaluate(self, U):
            return of(U), 2 * share * U

    class Function(prwkit.Function):
        def evaluate(self, U, warm_start=None, tol=None):
            return of(U), 4 * share * U**3

    part = {"plan_regularizer": Plan, "cost": Cost, "penalty": Penalty, "function": Function}[kind]
    getattr(testing, f"check_{kind}")(part())


@pytest.mark.parametrize("kind", ["plan_regularizer", "cost", "penalty", "function"])
@pytest.mark.parametrize("constant", [0, 1e3, 1e6, 1e12, 1e30])
def test_no_constant_hides_a_halved_gradient(kind, constant):
    with pytest.raises(AssertionError, match=r"finite differences|drop any constant"):
        check_with(kind, constant, 0.5)
    if constant < 1e7:
        check_with(kind, constant, 1.0)


def test_no_constant_hides_a_value_that_depends_on_the_warm_start():
    class Drifting(prwkit.Cost):
        def evaluate(self, x, y, a, b):
            return 1e6 + float(np.sum(x * x)), 2 * x, 0 * y

        def evaluate_warm(self, x, y, a, b, warm_start):
            value, *gradients = self.evaluate(x, y, a, b)
            return value + (warm_start or 0), *gradients, 1.0

    with pytest.raises(AssertionError, match="same value from a warm start"):
        testing.check_cost(Drifting())


class Squares(prwkit.PlanRegularizer):
    def value(self, plan):
        return (plan * plan).sum()

    def gradient(self, plan):
        return 2 * plan


class Shift(prwkit.Cost):
    def evaluate(self, x, y, a, b):
        return float(np.sum(x)), np.ones_like(x), 0 * y


class ByNumpy(prwkit.Retraction):
    def retract(self, U, xi):
        left, _, right = np.linalg.svd(U + xi, full_matrices=False)
        return left @ right


@pytest.mark.parametrize(
    ("check", "part"),
    [(testing.check_plan_regularizer, Squares()), (testing.check_cost, Shift()), (testing.check_retraction, ByNumpy())],
)
def test_a_call_that_only_numpy_has_gets_a_hint(check, part):
    check(part)
    with pytest.raises(AssertionError, match=r"only NumPy has.*array_namespace"):
        check(part, like=array_api_strict.zeros(1, device=array_api_strict.Device("device1")))


@dataclass(frozen=True)
class NearlyFeasible(prwkit.InnerOTSolver):
    """An operator, as a factored plan is. `mends` follows one piece of the check's advice."""

    mends: str = ""

    def solve(self, clouds, warm_start=None, tol=1e-6):
        exact = prwkit.inner.NetworkSimplex().solve(clouds)
        plan = exact.to_dense() * (1 + 1e-7 * np.cos(np.arange(len(clouds.a)))[:, None])
        if self.mends == "rounds":
            plan *= np.minimum(clouds.a / plan.sum(1), 1)[:, None]
            plan *= np.minimum(clouds.b / plan.sum(0), 1)
            plan += np.outer(clouds.a - plan.sum(1), clouds.b - plan.sum(0)) / (1 - plan.sum())

        class Operator(prwkit.Coupling):
            marginal_error = 1e-7 if self.mends == "tells" else None

            def apply(self, B):
                return plan @ B

            def apply_transpose(self, B):
                return plan.T @ B

        return Operator(clouds, exact.objective)


def test_a_plan_that_is_nearly_feasible_is_told_how_to_round():
    with pytest.raises(AssertionError, match="so round it") as failure:
        testing.check_inner_solver(NearlyFeasible())
    assert "unbalanced" not in str(failure.value)
    testing.check_inner_solver(NearlyFeasible("rounds"))
    testing.check_inner_solver(NearlyFeasible("tells"))
