"""`compare` gives all methods one problem and one stopping test, and its figures show what happened."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import prwkit
from prwkit.stopping import GradientNorm, MaxIterations

X, Y = prwkit.datasets.fragmented_hypercube(40, 10)
START = prwkit.stiefel.orthonormalize(np.random.default_rng(0).standard_normal((10, 2)))


def compare(methods, **options):
    return prwkit.compare(methods, X, Y, init=START, seeds=[0], progress=False, **options)


@pytest.mark.parametrize(("stop", "tol"), [(None, 1e-3), (GradientNorm(1e-5), 1e-5)])
def test_all_methods_end_at_one_test(stop, tol):
    comparison = compare(["rgas", "ragas", "rbcd", "rabcd", "irbbs"], stop=stop)
    for row, result in zip(comparison.rows, comparison.results, strict=True):
        assert 0.1 * tol < row["gradient_norm"] / result.history[-1].value < 1.1 * tol, row["method"]


def test_a_method_keeps_its_own_test():
    own = {"stop": prwkit.RGAS(stop=GradientNorm()), "tol": prwkit.RBCD(tol=0.1), "none": "rsgan", "auto": "auto"}
    rows = compare(own, stop=MaxIterations(2)).rows
    assert [row["converged"] for row in rows] == [True, True, False, False]
    settings = {"own": {"stop": MaxIterations(1), "ascent": "fixed"}, "none": {"ascent": "fixed"}}
    assert [row["steps"] for row in compare(settings, cost="power", stop=MaxIterations(2)).rows] == [1, 2]


def test_the_evaluations_are_those_that_the_inner_solver_saw():
    calls = []

    class Counted(prwkit.inner.Sinkhorn):
        def solve(self, clouds, warm_start=None, tol=1e-6):
            calls.append(tol)
            return super().solve(clouds, warm_start, tol)

    comparison = compare([prwkit.Solver(inner=Counted(), inner_tol=1e-7)])
    (row,) = comparison.rows
    assert row["steps"] < row["evaluations"] == calls.count(1e-7)  # the others are off the clock
    assert row["cpu_seconds"] > 0
    assert all(heading in str(comparison) for heading in ("gradient", "evaluations", "CPU seconds"))
    assert pickle.loads(pickle.dumps(comparison)).rows == comparison.rows


@pytest.mark.parametrize("kept_entries", [2**20, 2000])
def test_the_profile_counts_the_very_step_that_solves_a_problem(monkeypatch, kept_entries):
    monkeypatch.setattr("prwkit._tools.compare.runs._KEPT_ENTRIES", kept_entries)
    methods = {step: prwkit.RGAS(reg=0.3, step=step) for step in (0.005, 0.0046, 0.0042)}
    comparison = compare(methods)
    best = max(row["value"] for row in comparison.curves)
    steps = []
    for method in methods.values():
        seen = []
        prwkit.prw(X, Y, method=method, init=START, callback=seen.append)
        steps.append(next(each.iteration for each in seen if prwkit.projected_cost(X, Y, each.U) >= 0.99 * best))
    lines = prwkit.plot.performance_profile([comparison], against="iteration", ax=Figure().subplots()).lines
    ratios = [line.get_xdata()[np.argmax(line.get_ydata() > 0)] for line in lines]
    assert ratios == pytest.approx(np.array(steps) / min(steps), rel=1e-9 if kept_entries == 2**20 else 0.05)


def test_the_gap_in_the_shared_objective_does_not_level_off():
    comparison = compare(["rgas", "irbbs", "auto"], reg=1.0, stop=GradientNorm(1e-5) | MaxIterations(300))
    exact, own = (
        [line.get_ydata()[-1] for line in prwkit.plot.comparison(comparison, y=y, ax=Figure().subplots()).lines]
        for y in ("gap", "objective_gap")
    )
    assert len(own) == 2  # "auto" climbs other objectives
    assert max(own) < 1e-7 < 1e-3 < min(exact[:2])
    with pytest.raises(ValueError, match="Use y='gap'"):
        prwkit.plot.comparison(compare(["auto"]), y="objective_gap", ax=Figure().subplots())
