"""The driver, through public names alone."""

import pickle

import numpy as np
import pytest
from truth import ot_cost

import prwkit
import prwkit.testing
from prwkit import Multistart, Stage, StopReason
from prwkit.ascent import Normalized
from prwkit.stiefel import orthonormalize, projection
from prwkit.stopping import GradientNorm, MaxIterations

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)


class Quartic(prwkit.Function):
    """Each axis is a local maximum, of the height of its weight."""

    weights = np.array([[1.0], [3.0], [2.0]])

    def evaluate(self, U, warm_start=None, tol=None):
        return np.sum(self.weights * U**4, axis=(-2, -1)), 4 * self.weights * U**3


class StackedQuartic(Quartic):
    accepts_stacks = True


def test_starts_that_meet_are_merged_and_the_rest_are_ranked(rng):
    search = Multistart()
    search.climb(Stage(Quartic(), merge_distance=0.1), orthonormalize(rng.standard_normal((30, 3, 1))))
    assert [each.best.value for each in search.maxima] == pytest.approx([3, 2, 1], abs=1e-3)
    search.climb(Stage(Quartic(), survivors=2))
    assert len(search.maxima) == 2


def test_a_stack_climbs_as_a_loop_does(rng):
    starts = orthonormalize(rng.standard_normal((6, 3, 1)))
    found = []
    for function in (Quartic(), StackedQuartic()):
        search = Multistart()
        search.climb(Stage(function, Normalized(0.3), stop=MaxIterations(5)), starts)
        search.climb(Stage(function, Normalized(0.1), stop=MaxIterations(5), survivors=3))
        found.append([(each.start, each.best.value, *each.best.U.ravel()) for each in search.maxima])
    np.testing.assert_allclose(*found)


def test_the_objective_of_a_solver_has_the_value_and_the_gradient_at_any_subspace(rng):
    problem = prwkit.Problem.new(X, Y)
    objective = prwkit.Solver(inner="network_simplex").objective(problem)
    U = orthonormalize(rng.standard_normal((6, 2)))
    point, xi = objective.evaluate(U), projection(U, rng.standard_normal((6, 2)))
    ahead, behind = (ot_cost(X, Y, U=orthonormalize(U + h * xi)) for h in (1e-7, -1e-7))
    assert objective.problem is problem
    assert point.value == pytest.approx(ot_cost(X, Y, U=U))
    assert np.sum(point.gradient * xi) == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)


@pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": prwkit.Solver(stop=GradientNorm(0.01))}, StopReason.GRADIENT),
        ({"method": prwkit.Solver(stop=MaxIterations(1))}, StopReason.ITERATIONS),
        ({"time_limit": 0}, StopReason.TIME_LIMIT),
        ({"callback": lambda _: True}, StopReason.CALLBACK),
        ({"k": 6}, StopReason.TRIVIAL),
    ],
)
def test_the_reason_for_an_ending_survives_storage(tmp_path, options, reason):
    result = prwkit.prw(X, Y, **options)
    result.save(tmp_path / "result.npz")
    copies = pickle.loads(pickle.dumps(result)), prwkit.load_result(tmp_path / "result.npz")
    assert {each.reason for each in (result, *copies)} == {reason}


def test_tuning_reaches_the_search():
    method = prwkit.Search(tuning=prwkit.methods.Tuning(stacked_starts=8, few_points=0))
    close = X, X[::-1] * [1, -1, 1, 1, 1, 1]
    counts = [len({climb.start for climb in prwkit.prw(*close, k=1, method=each).climbs}) for each in (method, "auto")]
    assert counts[0] < counts[1]
    assert pickle.loads(pickle.dumps(method)) == method


@pytest.mark.parametrize(
    ("name", "bad", "good"),
    [
        ("max_starts", 0.5, 1),
        ("merge_distance", np.inf, 0),
        ("rounds", (0, 0), (3,)),
        ("rounds", (4.5, 6), (1, 2, 3, 4, 5, 6)),
        ("round_lengths", (0.5, 0.5), (1, 0.5)),
        ("round_smoothings", (0.25,), (0.1, 0.1)),
        ("largest_cell", 0, 1000),
        ("most_cells", 0, 2),
        ("last_length_factor", 0, 1e9),
        ("momentum", 1, 0),
        ("debiased_tol", 0, 1e-6),
    ],
)
def test_a_tuning_that_cannot_run_is_refused_at_once_by_name(name, bad, good):
    with pytest.raises(ValueError, match=f"^{name} must"):
        prwkit.methods.Tuning(**{name: bad})
    method = prwkit.Search(tuning=prwkit.methods.Tuning(**{name: good}))
    assert prwkit.prw(X, X[::-1] * [1, -1, 1, 1, 1, 1], method=method).value > 0


def test_steps_between_two_lengths_must_shrink():
    rule = Normalized.between(0.8, 0.1, steps=3)
    assert (rule.length, rule.decay) == pytest.approx((0.8, 0.5))
    with pytest.raises(ValueError, match="last must be below first"):
        Normalized.between(0.1, 0.1, steps=3)


@pytest.mark.parametrize("kind", ["retraction", "ascent_rule", "inner_solver", "stopping_criterion"])
def test_the_kit_catches_a_part_that_mixes_the_matrices_of_a_stack(kind):
    class Retraction(prwkit.retractions.Polar):
        accepts_stacks = True

        def retract(self, U, xi):
            return super().retract(U, xi if U.ndim == 2 else xi / np.linalg.norm(xi))

    class Rule(prwkit.AscentRule):
        accepts_stacks = True

        def step(self, objective, point, state):
            return objective.move(point, 0.05 * point.gradient / np.linalg.norm(point.gradient)), None

    class Inner(prwkit.inner.Sinkhorn):
        accepts_stacks = True

    class Criterion(GradientNorm):
        accepts_stacks = True

    part = {"retraction": Retraction, "ascent_rule": Rule, "inner_solver": Inner, "stopping_criterion": Criterion}[kind]
    with pytest.raises(AssertionError, match="a stack must give what a loop"):
        getattr(prwkit.testing, f"check_{kind}")(part())
