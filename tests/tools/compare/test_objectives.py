"""The gradients that a comparison reports, and the methods that share its figure of rates."""

import pickle

import numpy as np
import ot
import pytest
from matplotlib.figure import Figure
from truth import displacement_moment, entropic_objective, entropic_plan, tangent

import prwkit
from prwkit.inner import Regularized, Sinkhorn
from prwkit.stopping import GradientNorm, MaxIterations

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)
WEIGHTS = ot.unif(40)


def entropic(U, reg):
    """The objective and its Riemannian gradient, by POT."""
    cost = ot.dist(X @ U, Y @ U)
    plan = entropic_plan(cost, WEIGHTS, WEIGHTS, reg)
    return entropic_objective(plan, cost, WEIGHTS, WEIGHTS, reg), tangent(U, 2 * displacement_moment(X, Y, plan) @ U)


class Outside(prwkit.InnerOTSolver):
    """POT's Sinkhorn, with an entropy that differs from prwkit's by a constant."""

    def solve(self, clouds, warm_start=None, tol=1e-6):
        cost = clouds.cost_matrix()
        plan = entropic_plan(cost, clouds.a, clouds.b, 1.0)
        return prwkit.DenseCoupling(clouds, plan, np.sum(plan * cost) + np.sum(plan * np.log(plan)))


class OwnLoop(prwkit.Method):
    reg = 1.0

    def search(self, problem, k, run):
        U = run.init
        for _ in range(8):
            U = prwkit.stiefel.orthonormalize(U + 0.05 * entropic(U, 1.0)[1])
            run.record(U, entropic(U, 1.0)[0])
        yield prwkit.Candidate(U, prwkit.Stop(True, "done"))


def compared(methods, **options):
    return prwkit.compare(methods, X, Y, seeds=[0], progress=False, **options)


def drawn(comparison, **options):
    return prwkit.plot.comparison(comparison, ax=Figure().subplots(), **options)


def test_the_gradient_is_that_of_the_objective_and_not_of_a_rough_plan():
    rough = prwkit.Solver(inner=Sinkhorn(reg=0.1, max_iter=1), ascent="fixed", stop=MaxIterations(10))
    comparison = compared({"rough": rough, "other reg": prwkit.RBCD(reg=0.2, stop=MaxIterations(10))})
    for row, result in zip(comparison.rows, comparison.results, strict=True):
        expected = np.linalg.norm(entropic(result.U, row["reg"])[1])
        assert row["gradient_norm"] == pytest.approx(expected, rel=1e-4)
        assert result.history[-1].gradient_norm != pytest.approx(expected, rel=1e-3)
        last = [each for each in comparison.curves if each["method"] == row["method"]][-1]
        assert (last["gradient_norm"], last["evaluations"]) == (pytest.approx(expected, rel=1e-4), 11)


def test_a_tol_that_equals_the_default_is_kept():
    methods = {"given": prwkit.IRBBS(tol=1e-3), "left out": prwkit.IRBBS()}
    given, left_out = compared(methods, stop=GradientNorm(1e-7)).results
    assert (given.reason, left_out.reason) == (prwkit.StopReason.STATIONARY, prwkit.StopReason.GRADIENT)


def test_a_smoothing_that_equals_the_published_one_is_kept():
    given, left_out = compared({"given": prwkit.Solver(smoothing=0.08), "left out": "rgas"}, reg=5).rows
    assert (given["reg"] < 1, left_out["reg"]) == (True, 5)


@pytest.fixture(scope="module")
def mixed():
    sharing = {"rgas": "rgas", "newton": prwkit.Solver(inner=Regularized("entropy")), "rbcd": "rbcd"}
    sharing |= {"outside": prwkit.Solver(inner=Outside()), "own loop": OwnLoop()}
    others = {"auto": "auto", "sharper": prwkit.RGAS(reg=0.98), "exact": "rsgan"}
    return compared(sharing | others, reg=1.0)


def test_methods_share_the_figure_of_rates_by_their_objective(mixed):
    for comparison in (mixed, pickle.loads(pickle.dumps(mixed))):
        ax = drawn(comparison, y="objective_gap", against="iteration")
        assert [text.get_text() for text in ax.get_legend().texts] == ["rgas", "newton", "rbcd", "outside", "own loop"]
        title = " ".join(ax.get_title("left").split())
        assert title == "Left out: auto anneals; sharper climbs another objective; exact climbs another objective"
        assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
        assert len({line.get_ydata()[0].round(6) for line in ax.lines}) == 1  # from one start


@pytest.mark.parametrize("against", ["cpu_seconds", "evaluations"])
def test_each_curve_ends_at_the_work_of_its_row(mixed, against):
    ax = drawn(mixed, y="gap", against=against)
    assert [line.get_xdata()[-1] for line in ax.lines] == [row[against] for row in mixed.rows if row[against]]
    assert ax.get_title("left") == ("Left out: own loop counts no evaluations" if against == "evaluations" else "")
    assert len(prwkit.plot.performance_profile(mixed, against=against, ax=Figure().subplots()).lines) == 8
