"""What plugin authors get: the strategies, the invariants, the checks of functions, and the plugin for pytest."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

import prwkit
from prwkit import testing
from prwkit.inner import NetworkSimplex
from prwkit.retractions import Polar
from prwkit.testing import _invariants, strategies

SEARCHING = settings(max_examples=500, phases=[Phase.generate])


def rank(points):
    return np.linalg.matrix_rank(points - points.mean(axis=0))


@pytest.mark.parametrize(
    "is_reached",
    [
        lambda p: len(np.unique(p.X, axis=0)) < len(p.X) and p.X.shape[1] > 3 and (p.X.round() != p.X).any(),
        lambda p: (p.a == 0).any(),
        lambda p: len(p.X) > 7 and 0 < rank(p.X) < p.X.shape[1],
        lambda p: p.k == p.X.shape[1] > 2,
        lambda p: len(p.Y) == 1,
    ],
    ids=["ties", "zero weights", "flat", "k = d", "one point"],
)
def test_problems_reach(is_reached):
    assert is_reached(find(strategies.problems(), is_reached, settings=SEARCHING))


def test_a_failure_shrinks_to_few_points_and_round_numbers():
    shrinking = settings(SEARCHING, phases=[Phase.generate, Phase.shrink])
    X, Y, _, _, k = find(strategies.problems(), lambda p: np.ptp(p.X) > 0.5, settings=shrinking)
    assert (sorted(np.abs(X).ravel()), Y.tolist(), k) == ([0, 1], [[0]], 1)


@given(st.data())
def test_subspaces_are_orthonormal_and_tangents_are_tangent(data):
    U = data.draw(strategies.subspaces(4, data.draw(st.integers(1, 4)), stacks=True))
    xi = data.draw(strategies.tangents(U))
    np.testing.assert_allclose(U.mT @ U - np.eye(U.shape[-1]), 0, atol=1e-12)
    np.testing.assert_allclose(U.mT @ xi, -xi.mT @ U, atol=1e-9)


def test_stacks_are_drawn_only_on_request():
    assert find(strategies.subspaces(3, 2, stacks=True), lambda U: U.ndim == 4, settings=SEARCHING).shape[2:] == (3, 2)
    with pytest.raises(Exception, match="No examples"):
        find(strategies.subspaces(3, 2), lambda U: U.ndim > 2, settings=settings(SEARCHING, max_examples=50))


def part(base, **members):
    return type("Flawed", (base,), members)()


def stretched_gradient(self, clouds, warm_start=None, tol=1e-6):
    coupling = NetworkSimplex().solve(clouds)
    moves = coupling.displacements()
    coupling.displacements = lambda: tuple(1.05 * each for each in moves)
    return coupling


def unless_tied(self, x, y, a, b):
    distance = np.linalg.norm(moves := x[:, None] - y, axis=-1)
    with np.errstate(invalid="ignore"):
        pulls = np.outer(a, b)[..., None] * moves / distance[..., None]
    return a @ distance @ b, pulls.sum(axis=1), -pulls.sum(axis=0)


def records_a_stretched_u(self, problem, k, run):
    run.record(2 * np.eye(problem.d, k), 1.0)
    yield prwkit.Candidate(np.eye(problem.d, k), prwkit.Stop(True, "done"))


def entropy(self, plan):
    with np.errstate(all="ignore"):
        return np.sum(plan * np.log(plan))


@pytest.mark.parametrize(
    ("invariant", "flawed", "reason"),
    [
        (
            "stays_on_the_manifold",
            part(prwkit.Retraction, retract=lambda _, U, xi: Polar().retract(U, xi) + (np.abs(xi).max() > 9)),
            "orthonormal",
        ),
        ("gradient_is_bounded", part(prwkit.InnerOTSolver, solve=stretched_gradient), "at most"),
        ("stops_a_settled_run", part(prwkit.StoppingCriterion, check=lambda *_: None), "must stop"),
        ("iterates_are_orthonormal", part(prwkit.Method, search=records_a_stretched_u), "orthonormal"),
        (
            "starts_are_orthonormal",
            part(prwkit.Initializer, starts=lambda _, p, k, rng: [p.X.T @ p.X[:, :k]]),
            "start 1",
        ),
        ("cost_is_finite", part(prwkit.Cost, evaluate=unless_tied), "NaN"),
        ("penalty_is_finite", part(prwkit.Penalty, evaluate=lambda _, U: (0.0, np.where(U, U, np.nan))), "NaN"),
        (
            "regularized_plans_are_feasible",
            part(prwkit.PlanRegularizer, value=entropy, gradient=lambda _, plan: np.log(plan + 1e-300) + 1),
            "entries of the plan that are 0",
        ),
    ],
)
def test_each_invariant_can_fail(invariant, flawed, reason):
    before = settings.get_current_profile_name()
    settings.register_profile("searching", settings.get_profile("quick"), max_examples=100, report_multiple_bugs=False)
    settings.load_profile("searching")
    try:
        with pytest.raises(AssertionError, match=reason):
            getattr(_invariants, invariant)(flawed)
    finally:
        settings.load_profile(before)


@dataclass(frozen=True)
class Variance(prwkit.Function):
    factor: float = 2.0
    normal_part: float = 0.0
    drift: float = 0.0
    accepts_stacks: bool = False

    def evaluate(self, U, warm_start=None, tol=None):
        np.testing.assert_allclose(U.mT @ U - np.eye(U.shape[-1]), 0, atol=1e-12)
        product = np.arange(1.0, U.shape[-2] + 1)[:, None] * U
        return np.sum(U * product) + (warm_start or 0), self.factor * product + self.normal_part * U, self.drift


@pytest.mark.parametrize(("d", "k"), [(6, 2), (3, 1), (4, 4)])
@pytest.mark.parametrize("function", [Variance(), Variance(normal_part=5.0)], ids=repr)
def test_right_functions_pass(function, d, k):
    testing.check_function(function, d, k)


def test_the_transport_function_passes(backend, rng):
    problem = prwkit.Problem.new(backend(rng.standard_normal((20, 6))), backend(2 * rng.standard_normal((15, 6))))
    for inner in ("sinkhorn", "network_simplex"):
        testing.check_function(prwkit.TransportFunction(problem, inner), like=problem.a)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (Variance(factor=1.0), "finite differences"),
        (Variance(factor=2.1, normal_part=5.0), "finite differences"),
        (Variance(factor=0.0), "finite differences"),
        (Variance(drift=1.0), "warm start"),
        (Variance(accepts_stacks=True), "a stack must give"),
    ],
    ids=repr,
)
def test_wrong_functions_fail(function, reason):
    with pytest.raises(AssertionError, match=reason):
        testing.check_function(function)


@pytest.mark.parametrize(
    ("members", "reason"),
    [
        ({"gradient": lambda _, plan: plan}, "finite differences"),
        ({"gradient": lambda _, plan: 2 * plan.T}, "shape"),
        ({"gradient": lambda _, plan: np.multiply(plan, 2, out=plan)}, "in place"),
        ({"value": lambda _, plan: np.nan}, "NaN"),
        ({"value": lambda _, plan: np.ones(7) @ plan}, r"refuses plans of shape=\(30, 20\)"),
    ],
)
def test_wrong_plan_regularizers_fail(members, reason):
    right = {"value": lambda _, plan: np.sum(plan**2), "gradient": lambda _, plan: 2 * plan}
    with pytest.raises(AssertionError, match=reason):
        testing.check_plan_regularizer(part(prwkit.PlanRegularizer, **right | members))


@pytest.mark.parametrize(("parts", "message"), [(["nothing"], "no part has"), ([Polar], "Call it"), ("qr", "brackets")])
def test_wrong_parts_are_named(parts, message):
    with pytest.raises((TypeError, ValueError), match=f"^parts .*{message}"):
        testing.parametrize_with_checks(parts)


def test_the_plain_checks_need_no_test_framework():
    code = "import sys; sys.modules.update(pytest=None, hypothesis=None); "
    code += "import prwkit; prwkit.testing.check_retraction('qr')"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


AUTHORS_TESTS = """
import numpy as np, prwkit

class OnTheHost(prwkit.Retraction):
    def retract(self, U, xi):
        return prwkit.retractions.Polar().retract(np.asarray(U), np.asarray(xi))

@prwkit.testing.parametrize_with_checks(["qr", OnTheHost()])
def test_mine(part, check, backend):
    check(part, backend)
"""


@pytest.mark.slow
def test_an_author_gets_the_backends_from_one_line(tmp_path):
    (tmp_path / "conftest.py").write_text('pytest_plugins = ["prwkit.testing.plugin"]')
    (tmp_path / "test_mine.py").write_text(AUTHORS_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "--backend=numpy", "--backend=cupy"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "2 failed, 6 passed" in output
    assert output.count("FAILED test_mine.py::test_mine[cupy-OnTheHost") == 2
