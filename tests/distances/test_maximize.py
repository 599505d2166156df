"""Other objectives: the costs and penalties against POT and closed forms, and the search for their maximum."""

import pickle

import numpy as np
import ot
import pytest
import torch
from scipy.spatial.distance import cdist
from truth import random_frame, random_measures

import prwkit
from prwkit import costs, penalties, testing
from prwkit.costs import Partial, Power
from prwkit.penalties import RowNorms

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)


def part(base, evaluate):
    return type("Mine", (base,), {"evaluate": evaluate})()


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize(("p", "mass"), [(1, 1), (2, 1), (2.5, 1), (1, 0.5), (2, 0.9)])
@pytest.mark.parametrize("weightless", [False, True])
def test_costs_agree_with_pot(backend, rng, k, p, mass, weightless):
    x, y, a, b = random_measures(rng, d=k)
    a[0] *= not weightless
    a /= a.sum()
    matrix, cost = cdist(x, y) ** p, Power(p) if mass == 1 else Partial(mass, p)
    expected = ot.emd2(a, b, matrix) if mass == 1 else ot.partial.partial_wasserstein2(a, b, matrix, m=mass)
    assert cost.evaluate(*map(backend, (x, y, a, b)))[0] == pytest.approx(expected, rel=10 * backend.tol)
    testing.check_cost(cost, like=backend([0.0]))


@pytest.mark.parametrize("far", [1e3, 1e12])
def test_a_row_that_stays_behind_does_not_blur_the_rest(rng, far):
    x, y = rng.standard_normal((2, 20, 2))
    x[0] = far
    expected = ot.partial.partial_wasserstein2(np.full(19, 0.05), ot.unif(20), ot.dist(x[1:], y), m=0.9)
    assert Partial(0.9).evaluate(x, y, ot.unif(20), ot.unif(20))[0] == pytest.approx(expected)


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e20])
def test_a_shift_costs_its_length_to_the_power(p, unit):
    best = prwkit.maximize(unit * X, unit * (X + np.array([3, 4, 0, 0, 0, 0])), k=1, cost=Power(p), init="random")
    assert (best.value, best.converged) == (pytest.approx((5 * unit) ** p, rel=1e-4, abs=0), True)


def test_the_value_is_the_callers_objective_at_u(backend, rng):
    x, y, a, b = measures = random_measures(rng)
    best = prwkit.maximize(*map(backend, measures), cost=Power(1), penalty=RowNorms(0.3), n_starts=2)
    U = backend.host(best.U)
    assert best.cost == pytest.approx(ot.emd2(a, b, cdist(x @ U, y @ U)), rel=backend.tol)
    assert best.penalty == pytest.approx(0.3 * np.linalg.norm(U, axis=1).sum(), rel=backend.tol)
    assert best.value == best.cost - best.penalty >= max(step.value for step in best.history)
    assert pickle.loads(pickle.dumps(best)).value == best.value


@pytest.mark.parametrize("ascent", [None, *prwkit.available("ascent_rules")])
def test_each_ascent_rule_nears_prw_from_a_random_start(ascent):
    best = prwkit.maximize(100 * X, 100 * Y, ascent=ascent, retraction="cayley", initializers=["random"], n_starts=2)
    assert best.value >= 0.995e4 * prwkit.prw(X, Y).value


def test_u_is_not_rotated(rng):
    target = random_frame(rng, 6, 2)
    near = penalties.Autograd(lambda U: 1000 * (U - torch.tensor(target)).square().sum())
    np.testing.assert_allclose(prwkit.maximize(X, Y, penalty=near, n_starts=1).U, target, atol=0.02)


def test_a_penalty_on_rows_empties_the_idle_ones():
    free, sparse = (prwkit.maximize(X, Y, penalty=penalty, n_starts=1).U[2:] for penalty in (None, RowNorms(3)))
    assert np.abs(sparse).max() < 0.05 * np.abs(free).max()


@pytest.mark.slow
def test_partial_transport_sees_past_wild_rows(rng):
    x, y = prwkit.datasets.fragmented_hypercube(200, 20)
    y[:10, 2:] += 30 * rng.standard_normal((10, 18))
    assert np.sum(prwkit.maximize(x, y, cost=Partial(0.9)).U[:2] ** 2) > 1.9
    assert np.sum(prwkit.prw(x, y).U[:2] ** 2) < 0.1


def test_a_line_is_sorted_at_a_size_that_no_matrix_would_fit():
    x, y = prwkit.datasets.fragmented_hypercube(100_000, 4, 1)
    best = prwkit.maximize(x, y, k=1, cost="power", n_starts=1)
    assert best.value == pytest.approx(ot.wasserstein_1d(x @ best.U, y @ best.U)[0])
    assert best.value == pytest.approx(2, rel=0.01)


def test_autograd_gives_the_gradients(backend):
    cost = costs.Autograd(lambda x, y, a, b: (a @ x.square() - b @ y.square()).square().sum())
    with torch.inference_mode():
        testing.check_cost(cost, like=backend([0.0]))
    testing.check_penalty(penalties.Autograd(lambda U: U.pow(4).sum()), like=backend([0.0]))


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda x, y: (np.nan, x, y), "value is NaN"),
        (lambda x, y: (x, x, y), "one number"),
        (lambda x, y: (1.0, x[:, 0], y), r"grad_x must have the shape"),
        (lambda x, y: (1.0, x, np.nan * y), "grad_y holds NaN"),
        (lambda x, y: 1.0, r"must return \(value, grad_x, grad_y\)"),
    ],
)
def test_a_broken_cost_is_named(output, message):
    cost = part(prwkit.Cost, lambda _, x, y, a, b: output(x, y))
    with pytest.raises(prwkit.PluginError, match=f"The cost .*Mine.*{message}"):
        prwkit.maximize(X, Y, cost=cost)
    with pytest.raises(AssertionError, match=f"Mine.*{message}"):
        testing.check_cost(cost)


@pytest.mark.parametrize("spoil", [lambda g: 1.05 * g, lambda g: -g, lambda g: 0 * g, lambda g: g - g.mean(0)])
def test_a_wrong_gradient_is_caught(spoil):
    def cost(_, *arguments):
        value, grad_x, grad_y = Power(2).evaluate(*arguments)
        return value, grad_x, spoil(grad_y)

    with pytest.raises(AssertionError, match="grad_y that matches finite differences"):
        testing.check_cost(part(prwkit.Cost, cost))
    with pytest.raises(AssertionError, match="gradient that matches finite differences"):
        testing.check_penalty(part(prwkit.Penalty, lambda _, U: (np.sum(U**4), spoil(4 * U**3))))


@pytest.mark.parametrize("options", [{"time_limit": 0}, {"callback": lambda _: True}])
def test_an_interruption_is_no_convergence(options):
    with pytest.warns(prwkit.ConvergenceWarning, match="maximize did not converge"):
        assert len(prwkit.maximize(X, Y, **options).history) <= 1
