"""RBCD, RABCD, iRBBS and ReALM, the records of work, and the comparison of methods."""

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist
from truth import displacement_moment, entropic_plan, random_frame, random_measures, tangent

import prwkit
from prwkit.ascent import Adaptive, BarzilaiBorwein, Diminishing, Fixed
from prwkit.inner import Sinkhorn
from prwkit.stiefel import subspace_distance
from prwkit.stopping import MaxIterations

X, Y = prwkit.datasets.fragmented_hypercube(40, 6)
unconverged = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")


@unconverged
def test_rbcd_follows_the_iterates_of_pot(backend, rng):
    from ot.dr import projection_robust_wasserstein

    measures, U, seen = random_measures(rng), random_frame(rng, 5, 2), []
    method = prwkit.RBCD(reg=0.8, step=0.01 / 0.8, stop=MaxIterations(12))
    prwkit.prw(*map(backend, measures), method=method, init=backend(U), callback=seen.append)
    for steps in (1, 2, 12):
        _, expected = projection_robust_wasserstein(*measures, 0.01, U0=U, reg=0.8, maxiter=steps, stopThr=0)
        assert subspace_distance(prwkit._utils.backend.to_host(seen[steps - 1].U), expected) < backend.tol
    assert [step.inner_iterations for step in seen[1:]] == [1] * 11


@pytest.mark.parametrize("method", ["rbcd", "rabcd", "irbbs", "realm"])
@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_each_nears_the_default_in_any_unit(method, unit):
    result = prwkit.prw(unit * X, unit * Y, method=method, init="random")
    assert result.value / unit**2 == pytest.approx(prwkit.prw(X, Y).value, rel=0.005)


@pytest.mark.parametrize("theta", [0, 0.1, np.inf])
def test_irbbs_ends_at_a_stationary_point_of_the_entropic_problem(rng, theta):
    x, y, a, b = random_measures(rng)
    U = prwkit.prw(x, y, a, b, method=prwkit.IRBBS(reg=2.0, theta=theta, tol=1e-6), init="random").U
    plan = entropic_plan(cdist(x @ U, y @ U, "sqeuclidean"), a, b, 2.0)
    assert np.linalg.norm(tangent(U, displacement_moment(x, y, plan) @ U)) < 1e-3


def test_realm_replaces_its_reference_and_nears_exact_ot_at_a_large_reg():
    realm, penalty = (
        prwkit.prw(X, Y, method=prwkit.ReALM(reg=3, first_reg=12, replacements=n), init="random") for n in (8, 0)
    )
    assert [climb.reg for climb in penalty.climbs] == [12, 3]
    assert len(realm.climbs) > 2
    assert penalty.value < realm.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.01)


def test_the_records_tell_the_work_and_the_derived_settings(tmp_path):
    U = np.eye(6, 2) + 0.5
    result = prwkit.prw(X, Y, method=prwkit.RGAS(inner_tol=1e-7), init=U)
    (climb,) = result.climbs
    again = prwkit.prw(X, Y, method=prwkit.RGAS(reg=climb.reg, step=climb.step, inner_tol=1e-7), init=U)
    assert again.history[0] == result.history[0]
    start = np.linalg.qr(U)[0]
    assert climb.first_value == pytest.approx(ot.solve_sample(X @ start, Y @ start, reg=climb.reg).value, rel=1e-5)
    assert all(s.seconds > 0 and s.inner_iterations > 1 and s.marginal_error <= 1e-7 for s in result.history)
    result.save(tmp_path / "r.npz")
    loaded = prwkit.load_result(tmp_path / "r.npz")
    assert (loaded.climbs, loaded.history[0].seconds) == (result.climbs, result.history[0].seconds)
    assert prwkit.prw(X, Y, method="rsgan").history[0].inner_iterations is None


@unconverged
def test_a_move_takes_a_tolerance_and_a_warm_start():
    seen = []

    class Noting(Sinkhorn):
        def solve(self, clouds, warm_start=None, tol=1e-6):
            seen.append((warm_start is None, tol))
            return super().solve(clouds, warm_start, tol)

    class Cold(prwkit.AscentRule):
        def step(self, objective, point, state):
            return objective.move(point, 0.01 * point.gradient, tol=0.25, warm_start=None), None

    prwkit.prw(X, Y, method=prwkit.Solver(inner=Noting(), ascent=Cold(), stop=MaxIterations(1), inner_tol=0.5))
    assert seen == [(True, 0.5), (True, 0.25)]


@pytest.mark.parametrize("base", [prwkit.Coupling, prwkit.DenseCoupling])
def test_displacements_follow_an_overridden_plan_with_inexact_marginals(rng, base):
    x, y, a, b = measures = random_measures(rng)
    plan = np.outer(a, b) * rng.uniform(0.5, 1.5, (len(a), len(b)))

    class Mine(base):
        def apply(self, B):
            return plan @ B

        def apply_transpose(self, B):
            return plan.T @ B

    arguments = [np.outer(a, b)] if base is prwkit.DenseCoupling else []
    moves = plan[:, :, None] * (x[:, None] - y)
    found = Mine(prwkit.ProjectedClouds(*measures), *arguments, 0.0).displacements()
    np.testing.assert_allclose(np.r_[found], np.r_[moves.sum(1), -moves.sum(0)], atol=1e-14)


@pytest.mark.parametrize("rule", [Fixed, Diminishing, Adaptive, BarzilaiBorwein])
def test_step_has_one_meaning_under_both_spellings(rule):
    assert rule(step=0.1) == rule(step_size=0.1) == rule(0.1) != rule()
    with pytest.raises(TypeError, match="Give step alone"):
        rule(step=0.1, step_size=0.2)
