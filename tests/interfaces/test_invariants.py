"""Properties that hold for any data, over every registered part."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from truth import centred, ot_cost, random_frame, random_measures, tangent

import prwkit
from prwkit._utils.validation import check_measures
from prwkit.inner import NetworkSimplex, Regularized, Sinkhorn
from prwkit.interfaces import Problem
from prwkit.retractions import Polar
from prwkit.stiefel import projection

pytestmark = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")

INNER = {name: prwkit.get_part("inner_solvers", name) for name in prwkit.available("inner_solvers")}
INNER |= {name: Regularized(name) for name in prwkit.available("regularizers") if name != "entropy"}
every_inner = pytest.mark.parametrize("inner", INNER)
every_retraction = pytest.mark.parametrize("retraction", prwkit.available("retractions"))
LARGEST_K = {"sorted_1d": 1, "grid": 2}
DISCRETISED = {"grid"}


@st.composite
def cases(draw):
    """A generator, weighted clouds in some unit, and k."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    d = draw(st.integers(2, 6))
    X, Y, a, b = random_measures(rng, draw(st.integers(1, 12)), draw(st.integers(2, 12)), d)
    if draw(st.booleans()):
        X[-1] = X[0]
    unit = 10.0 ** draw(st.integers(-3, 3))
    return rng, (unit * X, unit * Y, a, b), draw(st.integers(1, d))


def frame_for(inner, rng, measures, k):
    return random_frame(rng, measures[0].shape[1], min(k, LARGEST_K.get(inner, k)))


def objective_for(backend, inner, measures, U):
    """f, as a function from a host matrix to a Point. The library evaluates it in double precision."""
    problem = Problem.from_measures(check_measures(*map(backend, measures)))
    widen = lambda U: prwkit._utils.backend.asarray_like(np.array(U), problem.a)  # noqa: E731
    solver = INNER[inner] if isinstance(inner, str) else inner
    objective = prwkit.Solver(inner=solver.calibrate(problem.project(widen(U))), inner_tol=1e-10).objective(problem)
    return lambda U, warm_start=None: objective._point(widen(U), None, warm_start, None)  # also off the manifold


def euclidean_gradient(point):
    return prwkit._utils.backend.to_host(point.gradient + 2 * point.U @ point.moment)


def max_cost(measures):
    return cdist(*measures[:2], "sqeuclidean").max()


@every_retraction
@given(case=cases(), length=st.sampled_from([0, 1e-3, 0.1, 1, 30]))
def test_retractions_stay_on_the_manifold_within_the_papers_bounds(backend, retraction, case, length):
    rng, (X, *_), k = case
    U = random_frame(rng, X.shape[1], k)
    xi = tangent(U, rng.standard_normal(U.shape))
    xi *= length / np.linalg.norm(xi)
    part = prwkit.get_part("retractions", retraction)
    moved = backend.host(part.retract(backend(U), backend(xi)))
    L1, L2 = part.bounds
    np.testing.assert_allclose(moved.T @ moved, np.eye(k), atol=backend.tol)
    assert np.linalg.norm(moved - U) <= L1 * length + backend.tol / 50
    assert np.linalg.norm(moved - U - xi) <= L2 * length**2 + backend.tol / 50


@given(case=cases())
def test_projections_are_tangent_and_orthogonal(backend, case):
    rng, (X, *_), k = case
    U = random_frame(rng, X.shape[1], k)
    G, other = rng.standard_normal((2, *U.shape))
    xi = backend.host(projection(backend(U), backend(G)))
    np.testing.assert_allclose(U.T @ xi, -xi.T @ U, atol=backend.tol)
    assert np.sum((G - xi) * tangent(U, other)) == pytest.approx(0, abs=backend.tol)


@every_retraction
@pytest.mark.parametrize("ascent", prwkit.available("ascent_rules"))
@given(case=cases())
def test_every_step_keeps_u_orthonormal(backend, ascent, retraction, case):
    rng, measures, _ = case
    U, seen = random_frame(rng, measures[0].shape[1], 1 + (measures[0].shape[1] > 2)), []
    solver = prwkit.Solver(ascent=ascent, retraction=retraction, stop=prwkit.stopping.MaxIterations(3))
    prwkit.prw(*map(backend, measures), k=U.shape[1], method=solver, init=backend(U), callback=seen.append)
    assert seen
    for iterate in seen:
        moved = prwkit._utils.backend.to_host(iterate.U)
        np.testing.assert_allclose(moved.T @ moved, np.eye(U.shape[1]), atol=backend.tol)


@pytest.mark.parametrize("stop", prwkit.available("stopping_criteria"))
@given(case=cases())
def test_every_criterion_ends_a_run_with_a_reason(backend, stop, case):
    criterion = prwkit.get_part("stopping_criteria", stop) | prwkit.stopping.MaxIterations(4)
    result = prwkit.prw(*map(backend, case[1]), k=1, method=prwkit.Solver(inner="sorted_1d", stop=criterion))
    assert result.n_iter <= 4
    assert result.message


@every_inner
@given(case=cases(), tol=st.sampled_from([0.3, 1e-6]))
def test_plans_are_non_negative_with_the_right_marginals(backend, inner, case, tol):
    rng, (X, Y, a, b), k = case
    U = frame_for(inner, rng, case[1], k)
    clouds = prwkit.ProjectedClouds(*map(backend, centred(X @ U, Y @ U, a, b)))
    plan = backend.host(INNER[inner].solve(clouds, None, tol).to_dense())
    assert plan.min() >= 0
    np.testing.assert_allclose(np.r_[plan.sum(1), plan.sum(0)], np.r_[a, b], atol=backend.tol / 10)


@every_inner
@given(case=cases())
def test_the_gradient_is_bounded_and_matches_finite_differences(backend, inner, case):
    rng, measures, k = case
    U = frame_for(inner, rng, measures, k)
    f, direction = objective_for(backend, inner, measures, U), rng.standard_normal(U.shape)
    point = f(U)
    gradient, h, warm_start = euclidean_gradient(point), 1e-6, point.coupling.warm_start
    assert np.linalg.norm(gradient) <= 2 * max_cost(measures) * (1 + 1e-6)
    slope = (f(U + h * direction, warm_start).value - f(U - h * direction, warm_start).value) / (2 * h)
    allowed = 1e-4 * np.linalg.norm(gradient) * np.linalg.norm(direction)
    assert slope == pytest.approx(np.sum(gradient * direction), abs=allowed)


@given(case=cases(), distance=st.sampled_from([1e-3, 0.1, 10]), softness=st.sampled_from([0.01, 1]))
def test_the_papers_smoothness_inequality(backend, case, distance, softness):
    rng, measures, k = case
    U, C = frame_for("sinkhorn", rng, measures, k), max_cost(measures)
    V = Polar().retract(U, distance * tangent(U, rng.standard_normal(U.shape)))
    f = objective_for(backend, Sinkhorn(reg=softness * C), measures, U)
    remainder = f(V).value - f(U).value - np.sum(euclidean_gradient(f(U)) * (V - U))
    assert abs(remainder) <= (C + 2 * C / softness) * np.sum((V - U) ** 2) + 1e-9 * C


@every_inner
@given(case=cases(), share=st.floats(0.05, 0.95))
def test_weak_concavity(backend, inner, case, share):
    rng, measures, k = case
    U, V = (frame_for(inner, rng, measures, k) for _ in range(2))
    f, C = objective_for(backend, inner, measures, U), max_cost(measures)
    at_u, at_v, between = (f(W).value - C * np.sum(W**2) for W in (U, V, share * U + (1 - share) * V))
    assert between >= share * at_u + (1 - share) * at_v - (0.01 if inner in DISCRETISED else 1e-6) * C


@every_inner
@given(case=cases())
@pytest.mark.slow
def test_the_objective_respects_the_symmetries(backend, inner, case):
    rng, measures, k = case
    (X, Y, a, b), U = measures, frame_for(inner, rng, measures, k)
    d, k = U.shape
    rotation, spin, order = random_frame(rng, d, d), random_frame(rng, k, k), rng.permutation(len(X))
    shift, scale = np.abs(Y).max() * rng.standard_normal(d), 7.0

    def f(*measures, U=U):
        return objective_for(backend, inner, measures, U)(U).value

    variants = {
        "rotation": f(X @ rotation, Y @ rotation, a, b, U=rotation.T @ U),
        "basis": f(*measures, U=U @ spin),
        "shift": f(X + shift, Y + shift, a, b),
        "scale": f(scale * X, scale * Y, a, b) / scale**2,
        "order": f(X[order], Y, a[order], b),
        "swap": f(Y, X, b, a),
    }
    expected = pytest.approx(f(*measures), rel=0.02 if inner in DISCRETISED else 2e-4)
    assert variants == dict.fromkeys(variants, expected)


@given(case=cases())
def test_the_exact_objective_is_the_ot_cost(backend, case):
    rng, measures, k = case
    U = frame_for("network_simplex", rng, measures, k)
    value = objective_for(backend, NetworkSimplex(), measures, U)(U).value
    assert value == pytest.approx(ot_cost(*measures, U=U), rel=backend.tol)


@pytest.mark.parametrize("inner", ["auto", *INNER])
@given(case=cases())
def test_the_bracket(backend, inner, case):
    rng, measures, k = case
    k, full, slack = min(k, LARGEST_K.get(inner, k)), ot_cost(*measures), 1 + backend.tol
    method = "auto" if inner == "auto" else prwkit.Solver(inner=INNER[inner], stop=prwkit.stopping.MaxIterations(2))
    result = prwkit.prw(*map(backend, measures), k=k, method=method)
    assert result.value <= result._bounds.quick() * slack  # the bound before it is clipped to the value
    assert result.upper_bound <= full * slack
    assert ot_cost(*measures, U=random_frame(rng, measures[0].shape[1], k)) <= result.upper_bound * slack
    if k == measures[0].shape[1]:
        assert result.value == pytest.approx(full, rel=backend.tol)
