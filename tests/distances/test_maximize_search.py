"""How `maximize` searches: samples, the clock, warm starts and plans, and the numbers that must not be wrong."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import ot
import pytest
import torch
from scipy.spatial.distance import cdist
from truth import random_measures

import prwkit
from prwkit import testing
from prwkit._distances import samples
from prwkit.costs import Autograd, Partial, Power
from prwkit.stopping import MaxIterations

hypercube = prwkit.datasets.fragmented_hypercube
X, Y = hypercube(40, 6)


@pytest.fixture
def sizes(monkeypatch):
    """The rows of x in each solve of a built-in cost."""
    seen = []
    solve = prwkit.costs.optimal_plan

    def counted(clouds, *arguments):
        seen.append(clouds.shape[0])
        return solve(clouds, *arguments)

    monkeypatch.setattr(prwkit.costs, "optimal_plan", counted)
    return seen


@pytest.mark.parametrize("cost", [Power(1), Power(3), Partial(0.9)])
def test_a_clear_difference_takes_few_solves_on_all_rows(cost, sizes, rng):
    x, y = hypercube(500, 15)
    if isinstance(cost, Partial):
        x[:25] = 30 * rng.standard_normal((25, 15))
    best = prwkit.maximize(x, y, cost=cost)
    assert sizes.count(500) <= 10
    assert (best.exact, best.converged) == (True, True)
    assert best.value >= 0.995 * cost.evaluate(x[:, :2], y[:, :2], ot.unif(500), ot.unif(500))[0]


@pytest.mark.slow
def test_close_clouds_are_not_left_to_a_sample(rng):
    x, y = rng.standard_normal((2, 400, 8))
    assert prwkit.maximize(x, y).value >= 0.99 * prwkit.prw(x, y).value


def test_a_callers_cost_sees_every_row_and_gains_too():
    seen = []

    class Mine(Power):
        def evaluate(self, x, y, a, b):
            seen.append(len(x))
            value, grad_x, grad_y = super().evaluate(x, y, a, b)
            return 2 * value, 2 * grad_x, 2 * grad_y

    x, y = hypercube(400, 10)
    best = prwkit.maximize(x, y, cost=Mine(2))
    assert set(seen) == {400}
    assert len(seen) < 40
    assert best.value == pytest.approx(2 * prwkit.prw(x, y).value, rel=0.005)
    assert best.plan is None


@pytest.mark.parametrize("n", [3000, 20_000])
def test_too_many_pairs_give_an_estimate_that_is_still_robust(n, monkeypatch, sizes, rng):
    monkeypatch.setattr(samples, "DENSE_PAIRS", 100_000)
    x, y = hypercube(n, 15)
    x[: n // 20] = 30 * rng.standard_normal((n // 20, 15))
    best = prwkit.maximize(x, y, cost=Partial(0.9))
    assert max(sizes) < 400
    assert not best.exact
    assert "estimate, from a sample" in best.message
    assert np.sum(best.U[:2] ** 2) > 1.9
    with pytest.raises(ValueError, match="exact=True"):
        _ = best.plan


@pytest.mark.parametrize(
    ("n", "k", "cost"), [(300_000, 2, "partial"), (60_000, 6, "power"), (300_000, 11, "power"), (1_100_000, 2, "power")]
)
def test_exact_is_refused_at_once_if_it_cannot_fit(sizes, n, k, cost):
    with pytest.raises(MemoryError, match="Leave out exact=True"):
        prwkit.maximize(*hypercube(n, k + 1), k=k, cost=cost, exact=True)
    assert not sizes


@pytest.mark.parametrize("ascent", [None, "lbfgs"])
def test_no_solve_begins_that_would_overrun_the_limit(ascent, monkeypatch, sizes):
    monkeypatch.setattr(samples, "_SIMPLEX_EXPONENT", 10)  # so that any larger sample is foreseen to take days
    with pytest.warns(prwkit.ConvergenceWarning, match="time_limit=600.*sample"):
        best = prwkit.maximize(*hypercube(2000, 5), cost=Power(1), ascent=ascent, time_limit=600)
    assert max(sizes) < 400
    assert not best.exact


def test_a_callback_that_stops_on_a_sample_still_gets_the_value_on_all_rows():
    x, y = hypercube(400, 5)
    with pytest.warns(prwkit.ConvergenceWarning, match="callback"):
        best = prwkit.maximize(x, y, callback=lambda _: True)
    assert best.value == pytest.approx(ot.emd2([], [], ot.dist(x @ best.U, y @ best.U)))


@pytest.mark.parametrize(
    ("cost", "k", "mass"), [(Power(1), 1, 1), (Power(2), 2, 1), (Power(3), 2, 1), (Partial(0.7), 2, 0.7)]
)
def test_the_plan_gives_the_value(backend, rng, cost, k, mass):
    x, y, a, b = measures = random_measures(rng)
    best = prwkit.maximize(*map(backend, measures), k=k, cost=cost, n_starts=1)
    plan, U = backend.host(best.plan), backend.host(best.U)
    assert np.sum(plan * cdist(x @ U, y @ U) ** cost.p) == pytest.approx(best.value, rel=10 * backend.tol)
    assert plan.sum() == pytest.approx(mass, rel=backend.tol)
    assert (plan.sum(axis=1) <= a + backend.tol).all()
    assert (plan.sum(axis=0) <= b + backend.tol).all()


def test_a_pickle_keeps_the_plan():
    best = prwkit.maximize(X, Y, n_starts=1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(best)).plan, best.plan)


@dataclass(frozen=True)
class Remembering(prwkit.Cost):
    drift: float = 0.0
    given: list = field(default_factory=list, repr=False)

    def evaluate(self, x, y, a, b):
        return Power(2).evaluate(x, y, a, b)

    def evaluate_warm(self, x, y, a, b, warm_start):
        self.given.append(warm_start)
        value, grad_x, grad_y = self.evaluate(x, y, a, b)
        return value + (self.drift if warm_start else 0), grad_x, grad_y, "potential"


def test_a_warm_start_is_handed_on_and_checked():
    cost = Remembering()
    prwkit.maximize(X, Y, cost=cost, n_starts=1)
    assert cost.given[:2] == [None, "potential"]
    with pytest.raises(AssertionError, match="same value from a warm start"):
        testing.check_cost(Remembering(drift=1))


@pytest.mark.parametrize("cost", [Power(2), Power(1), Partial(0.9)])
@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("fill", [-9999, 9.97e36])
def test_a_row_of_fill_values_in_both_clouds_stays_in_place(cost, k, fill):
    x, y = (np.insert(cloud, place, fill, axis=0) for cloud, place in ((X, 3), (Y, 40)))
    best = prwkit.maximize(x, y, k=k, cost=cost)
    moved = getattr(cost, "mass", 1) * 41 / 40 - 1 / 40
    without = prwkit.maximize(X, Y, k=k, cost=Partial(min(moved, 1), cost.p))
    assert best.value == pytest.approx(40 / 41 * without.value, rel=0.01)


@pytest.mark.parametrize("unit", [1e-5, 1e4])
def test_a_high_power_scales_with_the_data(unit):
    distance = prwkit.maximize(X, Y, cost=Power(50)).value ** (1 / 50)
    best = prwkit.maximize(unit * X, unit * Y, cost=Power(50))
    assert best.value ** (1 / 50) == pytest.approx(unit * distance, rel=0.01)
    assert max(step.value for step in best.history) == pytest.approx(best.value, rel=0.01, abs=0)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_a_power_beyond_the_floats_is_refused(unit):
    with pytest.raises(ValueError, match="beyond the range of floats"):
        prwkit.maximize(unit * X, unit * Y, cost=Power(50))


def test_a_high_power_is_exact_beside_a_row_that_stays_behind(rng):
    x, y = rng.standard_normal((2, 10, 2))
    weights = ot.unif(10)
    values = [Partial(0.9, 50).evaluate(np.vstack([x[1:], [far, 0]]), y, weights, weights)[0] for far in (30, 1e9)]
    assert values[1] == pytest.approx(values[0])


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, a, b: torch.ones((), requires_grad=True) * (x.detach().std() - y.detach().std()) ** 2,
        lambda x, y, a, b: (x.std() - y.detach().std()) ** 2,
    ],
)
def test_a_broken_graph_is_an_error(function):
    with pytest.raises(prwkit.PluginError, match="no gradient reaches argument"):
        prwkit.maximize(X, Y, cost=Autograd(function))


def test_a_cost_may_ignore_one_cloud():
    best = prwkit.maximize(X, Y, k=1, cost=Autograd(lambda x, y, a, b: y.var()))
    assert best.value == pytest.approx(np.linalg.eigvalsh(np.cov(Y.T))[-1], rel=1e-4)


def test_a_gradient_of_zero_on_a_slope_is_no_convergence():
    with pytest.warns(prwkit.ConvergenceWarning, match="gradient is 0"):
        prwkit.maximize(
            X, Y, cost=Autograd(lambda x, y, a, b: 0 * (x.sum() + y.sum()) + y.detach().std()), init="random"
        )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_module_of_either_precision(dtype):
    critic = torch.nn.Linear(2, 1, dtype=dtype)
    cost = Autograd(lambda x, y, a, b: (critic(x).mean() - critic(y).mean()) ** 2)
    best = prwkit.maximize(torch.tensor(X).float(), torch.tensor(Y).float(), cost=cost)
    expected = critic.weight.square().sum().item() * np.sum((X.mean(0) - Y.mean(0)) ** 2)
    assert best.value == pytest.approx(expected, rel=1e-3)
    testing.check_cost(cost, clouds=(X[:, :2], Y[:, :2], None, None))


def test_a_cost_that_knows_its_rows_is_checked_on_them(rng):
    @dataclass(frozen=True)
    class Paired(prwkit.Cost):
        factor: float

        def evaluate(self, x, y, a, b):
            steps = np.arange(40)[:, None] * (x - y)
            return float(np.sum(steps * (x - y))), self.factor * steps, -2 * steps

    class Careless(Paired):
        relies_on_rows = False

    clouds = X[:, :2], Y[:, :2], None, None
    testing.check_cost(Paired(2), clouds=clouds)
    with pytest.raises(AssertionError, match="pass clouds="):
        testing.check_cost(Paired(2))
    with pytest.raises(AssertionError, match="grad_x that matches"):
        testing.check_cost(Paired(2.2), clouds=clouds)
    with pytest.raises(AssertionError, match="order must not matter"):
        testing.check_cost(Careless(2), clouds=clouds)


def test_advice_names_arguments_of_maximize():
    class Backwards(prwkit.Cost):
        def evaluate(self, x, y, a, b):
            value, grad_x, grad_y = Power(2).evaluate(x, y, a, b)
            return value, -grad_x, -grad_y

    with pytest.warns(prwkit.ConvergenceWarning, match="leave out ascent="):
        prwkit.maximize(X, Y, ascent="fixed", stop=MaxIterations(1), init="random")
    with pytest.warns(prwkit.ConvergenceWarning, match="check_cost or check_penalty"):
        prwkit.maximize(X, Y, cost=Backwards(), ascent="lbfgs", init="random")
    for kind, module in (("cost", "costs"), ("penalty", "penalties")):
        with pytest.raises(TypeError, match=rf"prwkit.{module}.Autograd\(function\)"):
            prwkit.maximize(X, Y, **{kind: lambda *_: 0})


def test_a_huge_row_of_weight_zero_takes_no_part_in_maximize():
    X, Y = prwkit.datasets.fragmented_hypercube(30, 5)
    best = prwkit.maximize(np.r_[X, np.full((1, 5), 1e200)], Y, np.r_[np.ones(30), 0])
    assert best.value == pytest.approx(prwkit.maximize(X, Y).value, rel=0.01)


def test_maximize_spends_no_prw_on_the_start_for_an_unrelated_cost(monkeypatch):
    monkeypatch.setattr(prwkit.Search, "search", lambda *_: pytest.fail("prw ran"))
    cost = prwkit.costs.Autograd(lambda x, y, a, b: (a @ x - b @ y).square().sum())
    assert prwkit.maximize([[0, 0], [1, 0]], [[3, 4], [4, 4]], k=1, cost=cost).value == pytest.approx(25)
