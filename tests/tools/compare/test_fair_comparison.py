"""What makes a researcher's comparison fair: one smoothing, one objective, and no false claim of convergence."""

from dataclasses import dataclass

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist

import prwkit
from prwkit.costs import Power
from prwkit.inner import Sinkhorn
from prwkit.penalties import RowNorms
from prwkit.stopping import RelativeChange, Stagnation

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)


def compare(methods, **options):
    return prwkit.compare(methods, X, Y, seeds=[0], progress=False, **options)


def regs(comparison):
    return {row["method"]: row["reg"] for row in comparison.rows}


@dataclass(frozen=True)
class Wrapper(prwkit.Method):
    solver: prwkit.Solver = prwkit.Solver()

    def search(self, problem, k, run):
        return self.solver.search(problem, k, run)


@pytest.mark.parametrize("reg", [None, 0.4])
def test_methods_without_a_smoothing_get_one_and_the_same(reg):
    methods = {"mine": prwkit.Solver(ascent="fixed"), "held": Wrapper(), "rgas": "rgas", "irbbs": "irbbs"}
    methods["debiased"] = prwkit.Solver(inner="debiased")
    comparison = compare(methods, reg=reg)
    assert set(regs(comparison).values()) == {reg or prwkit.prw(X, Y, method="rgas").climbs[0].reg}
    assert "Warning" not in repr(comparison)


def test_a_smoothing_of_ones_own_is_kept_and_warned_of():
    comparison = compare({"own": prwkit.Solver(inner=Sinkhorn(reg=1.0)), "rgas": "rgas"}, reg=0.4)
    assert regs(comparison) == {"own": 1.0, "rgas": 0.4}
    assert "Warning: reg differs (own 1, rgas 0.4)" in repr(comparison)


def test_a_method_that_anneals_keeps_its_schedule():
    comparison = compare(["auto", "realm", "rgas"], reg=3.0)
    assert regs(comparison) == regs(compare(["auto", "realm"])) | {"rgas": 3.0}
    assert "Warning" not in repr(comparison)


def test_settings_of_maximize_share_a_start_and_an_objective():
    settings = {"default": {}, "line search": {"ascent": "lbfgs"}}
    comparison = compare(settings, cost=Power(1), penalty=RowNorms(0.1))
    U = next(prwkit.initializers.Random().starts(prwkit.Problem.new(X, Y), 2, np.random.default_rng(0)))
    at_start = ot.emd2([], [], cdist(X @ U, Y @ U)) - 0.1 * np.linalg.norm(U, axis=1).sum()
    for row in comparison.rows:
        curve = [point["value"] for point in comparison.curves if point["method"] == row["method"]]
        assert (curve[0], curve[-1]) == pytest.approx((at_start, row["value"]))
        assert row["value"] > at_start
    assert "Power(p=1) less RowNorms" in repr(comparison)
    assert prwkit.plot.comparison(comparison).get_ylabel() == "objective"


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        (["rgas"], {"cost": "power"}, "must map labels to arguments"),
        ({"a": {"init": "random"}}, {"cost": "power"}, "cannot set 'init'"),
        ({"a": {}}, {"cost": "power", "reg": 1}, "set it in the cost"),
        ({"a": {}}, {}, "Give cost="),
        (["rgas"], {"reg": -1}, "reg must"),
    ],
)
def test_bad_arguments(methods, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare(methods, **options)


@pytest.mark.parametrize("stop", [Stagnation(), RelativeChange(), Stagnation() & RelativeChange()])
@pytest.mark.parametrize("method", [prwkit.RSGAN, prwkit.RGAS, prwkit.RBCD])
def test_steps_that_have_shrunk_are_no_convergence(method, stop):
    with pytest.warns(prwkit.ConvergenceWarning, match="short steps still gain"):
        prwkit.prw(X, Y, method=method(step=1e-8, stop=stop), init="random")


@pytest.mark.slow
def test_rsgan_does_not_call_a_saddle_a_maximum():
    x, y = prwkit.datasets.fragmented_hypercube(1000, 30)
    with pytest.warns(prwkit.ConvergenceWarning, match="short steps still gain"):
        assert prwkit.prw(x, y, method="rsgan", init="random").value < 5


def test_a_loop_of_ones_own_counts_its_inner_iterations():
    class Own(prwkit.Method):
        def search(self, problem, k, run):
            for count in (3, 4):
                run.record(run.init, 1.0, inner_iterations=count)
            return [prwkit.Candidate(run.init, prwkit.Stop(True, "done"))]

    assert compare([Own()]).rows[0]["inner_iterations"] == 7
    assert [step.inner_iterations for step in prwkit.prw(X, Y, method=Own(), init=np.eye(6, 2)).history] == [3, 4]


@dataclass(frozen=True)
class RankTwo(prwkit.InnerOTSolver):
    """It couples the lower halves of the clouds independently, and so the upper halves."""

    approximate: bool = True
    leak: float = 1.0
    misreport: float = 1.0

    def solve(self, clouds, warm_start=None, tol=1e-6):
        def halves(points, weights):
            order = np.argsort(points[:, 0])
            lower = np.empty_like(weights)
            lower[order] = np.diff(np.minimum(np.cumsum(weights[order]), 0.5), prepend=0)
            return np.column_stack([lower, np.maximum(weights - lower, 0)])

        plan = 2 * self.leak * halves(clouds.x, clouds.a) @ halves(clouds.y, clouds.b).T
        return prwkit.DenseCoupling(clouds, plan, self.misreport * float(np.sum(plan * clouds.cost_matrix())))


def test_a_solver_may_say_that_it_is_approximate():
    prwkit.testing.check_inner_solver(RankTwo())
    for solver, message in [
        (RankTwo(approximate=False), "approximate = True"),
        (RankTwo(leak=0.8), "rows sum to a"),
        (RankTwo(misreport=0.5), "must be its plan's cost"),
    ]:
        with pytest.raises(AssertionError, match=message):
            prwkit.testing.check_inner_solver(solver)
