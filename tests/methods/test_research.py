"""The numbers and the figures that a paper would print."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import ot
import pytest
from matplotlib.figure import Figure
from truth import entropic_plan

import prwkit
from prwkit.stiefel import projection

X, Y = prwkit.datasets.fragmented_hypercube(40, 8)


def landing_step(U, gradient, step):
    """It needs no retraction: it leaves the manifold, and is drawn back over time."""
    gram = U.T @ U
    return U + step * (gradient @ gram - U @ (gradient.T @ U)) - 0.1 * U @ (gram - np.eye(len(gram)))


class LandingRule(prwkit.AscentRule):
    def step(self, objective, point, state):
        U = landing_step(point.U, point.euclidean_gradient, objective.default_step)
        return objective.evaluate(U, point.coupling.warm_start), None


@dataclass(frozen=True)
class Landing(prwkit.Method):
    reg: float | None = None

    def search(self, problem, k, run):
        U = next(run.starts(problem, k))
        for _ in range(30):
            coupling = prwkit.inner.Sinkhorn(reg=self.reg).solve(problem.project(U), tol=1e-3)
            U = landing_step(U, 2 * problem.pull_back(U, *coupling.displacements()), 0.5 / problem.top_variance)
            run.record(U, coupling.objective)
        yield prwkit.Candidate(U, prwkit.Stop(True, "done"))


class Raises(prwkit.Method):
    def search(self, problem, k, run):
        raise ZeroDivisionError


def compare(methods, **options):
    return prwkit.compare(methods, X, Y, **{"seeds": range(2), "progress": False} | options)


def test_an_iterate_off_the_manifold_is_judged_by_its_span():
    result = prwkit.prw(X, Y)
    assert max(row["value"] for row in compare([Landing()]).curves) <= result.upper_bound
    best = prwkit.maximize(X, Y, ascent=LandingRule(), init="random")
    np.testing.assert_allclose(best.U.T @ best.U, np.eye(2), atol=1e-8)
    assert best.value == pytest.approx(result.value, rel=0.01)


def test_a_reported_gradient_is_true_to_the_accuracy_that_is_claimed():
    solver = prwkit.Solver(
        inner=prwkit.inner.Sinkhorn(reg=0.5), ascent="fixed", stop=prwkit.stopping.GradientNorm(1e-9)
    )
    seen = []
    assert prwkit.prw(X, Y, method=solver, init="random", callback=seen.append).converged
    U, a = seen[-1].U, np.full(40, 1 / 40)
    plan = entropic_plan(ot.dist(X @ U, Y @ U), a, a, 0.5)
    V = (X.T @ X + Y.T @ Y) / 40 - X.T @ plan @ Y - Y.T @ plan.T @ X
    assert np.linalg.norm(projection(U, 2 * V @ U)) < 1e-8 * seen[-1].value


def test_a_rule_may_reject_a_step_and_go_on():
    class Halving(prwkit.AscentRule):
        def init(self, objective, point):
            return 8.0

        def step(self, objective, point, radius):
            trial = objective.move(point, radius / point.gradient_norm * point.gradient)
            return (trial, radius) if trial.value > point.value else (point, radius / 2)

    result = prwkit.prw(X, Y, method=prwkit.Solver(ascent=Halving(), inner_tol=1e-9), init="random")
    assert result.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.005)


@pytest.mark.parametrize("name", ["qr", "polar", "cayley", "exp"])
@pytest.mark.parametrize("length", [1e4, 1e8])
def test_a_long_step_stays_on_the_manifold(rng, name, length):
    U = np.linalg.qr(rng.standard_normal((20, 4)))[0].astype("f4")
    xi = projection(U, np.outer(rng.standard_normal(20), rng.standard_normal(4)).astype("f4"))
    moved = prwkit.get_part("retractions", name).retract(U, xi * np.float32(length / np.linalg.norm(xi)))
    np.testing.assert_allclose(moved.T @ moved, np.eye(4), atol=1e-4)


def test_compare_sees_the_reg_of_a_method_with_its_own_loop():
    comparison = compare({"own": Landing(reg=0.1), "rgas": "rgas"}, reg=2.0)
    assert "reg differs (own 0.1, rgas 2)" in repr(comparison)
    assert "reg differs" not in repr(compare({"own": Landing(), "rgas": "rgas"}, reg=2.0))


def test_compare_starts_from_init_and_keeps_each_result():
    comparison = pickle.loads(
        pickle.dumps(compare({"rgas": "rgas", "bad": Raises()}, init=np.eye(8, 2, -2), seeds=[3]))
    )
    result, missing = comparison.results
    start, *steps, end = comparison.curves
    assert (missing, result.value) == (None, comparison.rows[0]["value"])
    assert start["value"] == pytest.approx(prwkit.projected_cost(X, Y, np.eye(8, 2, -2)))
    assert (start["iteration"], end["iteration"]) == (0, result.n_iter)
    seen = [result.history[row["iteration"] - 1].gradient_norm for row in steps]
    assert [row["gradient_norm"] for row in steps] == pytest.approx(seen, abs=1e-3 * result.value)


@pytest.mark.parametrize("y", ["gap", "gradient_norm"])
def test_eleven_methods_look_different_and_the_legend_hides_nothing(y):
    methods = {f"step {i}": prwkit.RGAS(step=0.02 + i / 200) for i in range(11)}
    ax = prwkit.plot.comparison(compare(methods), y=y, against="iteration", ax=Figure(layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    assert (ax.get_yscale(), len(ax.collections)) == ("log", 11)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 11
    assert all(line.get_ydata()[-1] < line.get_ydata()[0] for line in ax.lines)
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())


def test_the_profile_counts_what_each_method_solves_and_how_much_slower():
    comparison = compare({"fast": prwkit.RGAS(step=0.1), "slow": prwkit.RGAS(step=0.03), "bad": Raises()}, seeds=[0])
    ax = prwkit.plot.performance_profile({"cube": comparison}, against="iteration", ax=Figure().subplots())
    needed = 0.99 * max(row["value"] for row in comparison.curves)
    steps = {
        row["method"]: next(each.iteration for each in trace if comparison._value_at(each.U) >= needed)
        for row, trace in zip(comparison.rows[:2], comparison._traces, strict=False)
    }
    fast, slow, bad = (line.get_xydata() for line in ax.lines)
    assert tuple(fast[0]) == (1, 1)
    np.testing.assert_allclose(slow[:2], [[1, 0], [steps["slow"] / steps["fast"], 1]])
    assert not bad[:, 1].any()


@pytest.mark.slow
def test_broken_metadata_of_another_package_does_no_harm(tmp_path):
    info = tmp_path / "bystander-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: bystander\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[console_scripts]\nno equals sign\n")
    code = "import prwkit; prwkit.prw(*prwkit.datasets.fragmented_hypercube(), method='rgas')"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("POT_")}
    assert subprocess.run([sys.executable, "-c", code], env=environment | {"PYTHONPATH": str(tmp_path)}).returncode == 0


def test_weights_in_half_precision_need_not_sum_exactly_alike(rng):
    import torch

    x, y = torch.tensor(rng.standard_normal((300, 4))).bfloat16(), torch.ones(200, 4).bfloat16()
    a, b = (torch.full((len(cloud),), 1 / len(cloud), dtype=torch.bfloat16) for cloud in (x, y))
    distance = prwkit.compat.max_sliced_wasserstein_distance
    assert float(distance(x, y, a, b)) == pytest.approx(float(distance(x, y)), rel=0.02)
