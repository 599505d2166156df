"""A caller's own function: barriers, starts as people write them, and slips in `evaluate`."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import prwkit

WEIGHTS = np.array([[5.0], [4], [3], [2], [1], [0.5]])
START = np.full((6, 1), 6**-0.5)


class Variance(prwkit.Function):
    def evaluate(self, U, warm_start=None, tol=None):
        return np.sum(WEIGHTS * U**2), 2 * WEIGHTS * U


class Capped(Variance):
    """A barrier keeps the first entry's square below 0.3."""

    def __init__(self, beyond):
        self.beyond = beyond

    def evaluate(self, U, warm_start=None, tol=None):
        value, gradient = super().evaluate(U)
        room = 0.3 - U[0, 0] ** 2
        if room <= 0:
            return self.beyond, np.nan * gradient
        gradient[0, 0] -= 0.02 * U[0, 0] / room
        return value + 0.01 * np.log(room), gradient


def climbed(function, starts, **parts):
    search = prwkit.Multistart()
    search.climb(prwkit.Stage(function, **parts), starts)
    return search.best


@pytest.mark.parametrize("beyond", [-np.inf, np.nan, np.inf])
@pytest.mark.parametrize("rule", ["lbfgs", "barzilai_borwein"])
def test_a_line_search_backs_off_from_a_barrier(rule, beyond):
    top = minimize_scalar(lambda t: -(4 + t + 0.01 * np.log(0.3 - t)), bounds=(0, 0.2999), method="bounded")
    best = climbed(Capped(beyond), [START], ascent=rule, stop=prwkit.stopping.GradientNorm(1e-5))
    assert best.value == pytest.approx(-top.fun, rel=1e-5)


def test_a_rule_that_steps_over_the_barrier_and_a_start_beyond_it_raise():
    with pytest.raises(FloatingPointError, match="not finite"):
        climbed(Capped(-np.inf), [START], ascent=prwkit.ascent.Fixed(0.5))
    with pytest.raises(FloatingPointError, match="not finite"):
        climbed(Capped(-np.inf), [np.eye(6, 1)])


def test_a_penalty_may_be_a_barrier_too():
    class Barrier(prwkit.Penalty):
        def evaluate(self, U):
            room = 0.25 - U[0, 0] ** 2
            return (-1e-3 * np.log(room), np.eye(2, 1) * 2e-3 * U[0, 0] / room) if room > 0 else (np.inf, 0 * U)

    best = prwkit.maximize([[0, 0]], [[1, 0]], k=1, penalty=Barrier(), ascent="lbfgs", init=[[0.3], [1]])
    assert best.cost == pytest.approx(0.249, rel=1e-3)


@pytest.mark.parametrize(
    "starts",
    [
        [START.tolist()],
        [[[1]] * 6],
        [np.ones((6, 1), int)],
        np.ones((2, 6, 1), int),
        [np.ones((6, 1))],
        ((((1,),) * 6),),
    ],
)
def test_a_start_may_be_a_list_hold_integers_or_have_any_length(starts):
    best = climbed(Variance(), starts)
    assert (best.first_value, best.value) == pytest.approx((WEIGHTS.mean(), 5), rel=1e-5)
    assert np.linalg.norm(best.U) == pytest.approx(1)


def test_one_matrix_in_place_of_a_list_of_starts_is_refused():
    with pytest.raises(ValueError, match="starts is a list of them"):
        climbed(Variance(), START.tolist())


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda value, gradient: None, r"\(value, gradient\), but gave None"),
        (lambda value, gradient: value, r"\(value, gradient\), but gave a float64"),
        (lambda value, gradient: (gradient, value), r"the value first.*shape \(6, 1\)"),
        (lambda value, gradient: (np.array([[value]]), gradient), r"one number.*shape \(1, 1\)"),
        (lambda value, gradient: (value, gradient.T), r"a gradient of U's shape.*but gave.*\(1, 6\)"),
        (lambda value, gradient: (value, gradient.tolist()), "a gradient of U's shape.*a list"),
    ],
)
def test_a_slip_in_evaluate_is_named(slip, message):
    class Slipping(Variance):
        def evaluate(self, U, warm_start=None, tol=None):
            return slip(*super().evaluate(U))

    with pytest.raises((TypeError, ValueError), match=f"Slipping.evaluate must return .*{message}"):
        climbed(Slipping(), [START])
