"""What holds for any data, beyond the invariants that `prwkit.testing` asks of every part."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from truth import centred, ot_cost, random_frame, random_measures, tangent

import prwkit
from prwkit._utils.validation import check_measures
from prwkit.inner import NetworkSimplex, Regularized, Sinkhorn
from prwkit.interfaces import Problem
from prwkit.retractions import Polar
from prwkit.stiefel import projection
from prwkit.testing.strategies import problems, subspaces, tangents

pytestmark = pytest.mark.filterwarnings("ignore::prwkit.ConvergenceWarning")

INNER = {name: prwkit.get_part("inner_solvers", name) for name in prwkit.available("inner_solvers")}
INNER |= {name: Regularized(name) for name in prwkit.available("regularizers") if name != "entropy"}
every_inner = pytest.mark.parametrize("inner", INNER)
every_retraction = pytest.mark.parametrize("retraction", prwkit.available("retractions"))
LARGEST_K = {"sorted_1d": 1, "grid": 2}
DISCRETISED = {"grid"}


@st.composite
def cases(draw, inner=None):
    """Weighted clouds, two subspaces that the solver takes and in which the clouds have a spread, and a generator."""
    *measures, k = draw(problems())
    X, Y, a, b = measures
    U, V = (draw(subspaces(X.shape[1], min(k, LARGEST_K.get(inner, k)))) for _ in range(2))
    x, y, *_ = centred(X @ U, Y @ U, a, b)
    assume(np.sum(a @ x**2 + b @ y**2) > 1e-3 * max_cost(measures))
    return measures, U, V, np.random.default_rng(0)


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


@given(case=cases())
def test_projections_are_tangent_and_orthogonal(backend, case):
    _, U, G, rng = case
    xi = backend.host(projection(backend(U), backend(G)))
    np.testing.assert_allclose(U.T @ xi, -xi.T @ U, atol=backend.tol)
    assert np.sum((G - xi) * tangent(U, rng.standard_normal(U.shape))) == pytest.approx(0, abs=backend.tol)


@every_retraction
@pytest.mark.parametrize("ascent", prwkit.available("ascent_rules"))
@given(case=cases())
def test_every_rule_works_with_every_retraction(ascent, retraction, case):
    (measures, U, *_), seen = case, []
    solver = prwkit.Solver(ascent=ascent, retraction=retraction, stop=prwkit.stopping.MaxIterations(3))
    result = prwkit.prw(*measures, k=U.shape[1], method=solver, init=U, callback=seen.append)
    assert seen or result.upper_bound == pytest.approx(result.value, rel=1e-9)  # nothing to gain
    for iterate in seen:
        np.testing.assert_allclose(iterate.U.T @ iterate.U, np.eye(U.shape[1]), atol=1e-9)


@pytest.mark.parametrize("initializer", prwkit.available("initializers"))
@given(drawn=problems())
def test_our_initializers_yield_orthonormal_starts_themselves(backend, initializer, drawn):
    problem = Problem.new(*map(backend, drawn[:4]))
    starts = prwkit.get_part("initializers", initializer).starts(problem, drawn.k, np.random.default_rng(0))
    for U in map(prwkit._utils.backend.to_host, itertools.islice(starts, 4)):
        np.testing.assert_allclose(U.T @ U, np.eye(drawn.k), atol=backend.tol)


@pytest.mark.parametrize(
    ("stop", "reason"),
    [
        (prwkit.stopping.GradientNorm(), "gradient"),
        (prwkit.stopping.MaxIterations(30), "30 iterations"),
        (prwkit.stopping.RelativeChange(), "change"),
        (prwkit.stopping.Stagnation(), "rose by less"),
        (prwkit.stopping.Stationary(), "gradient"),
        (prwkit.stopping.TimeLimit(1e-3), "time"),
    ],
    ids=repr,
)
def test_each_criterion_ends_a_run_by_itself(backend, rng, stop, reason):
    solver = prwkit.Solver(inner=Sinkhorn(reg=2.0), ascent="fixed", stop=stop)
    too_long = lambda iterate: iterate.iteration > 3000 and pytest.fail("it does not stop")  # noqa: E731
    result = prwkit.prw(*map(backend, random_measures(rng, 8, 7, 3)), k=1, method=solver, callback=too_long)
    assert reason in result.message


@every_inner
@given(data=st.data())
def test_the_gradient_matches_finite_differences(backend, inner, data):
    measures, U, _, rng = data.draw(cases(inner))
    f, direction = objective_for(backend, inner, measures, U), rng.standard_normal(U.shape)
    point, h = f(U), 1e-6
    assume(point.coupling.warning is None)
    gradient = euclidean_gradient(point)
    # Where distances tie, exact transport has a kink, and its gradient lies between the two slopes.
    slopes = [(f(U + t * direction, point.coupling.warm_start).value - point.value) / t for t in (h, -h)]
    allowed = 1e-4 * max(np.linalg.norm(gradient), 0.01 * max_cost(measures)) * np.linalg.norm(direction)
    assert min(slopes) - allowed <= np.sum(gradient * direction) <= max(slopes) + allowed


@given(case=cases(), data=st.data(), softness=st.sampled_from([0.01, 1]))
def test_the_papers_smoothness_inequality(backend, case, data, softness):
    measures, U, *_ = case
    V, C = Polar().retract(U, data.draw(tangents(U))), max_cost(measures)
    f = objective_for(backend, Sinkhorn(reg=softness * C), measures, U)
    remainder = f(V).value - f(U).value - np.sum(euclidean_gradient(f(U)) * (V - U))
    assert abs(remainder) <= (C + 2 * C / softness) * np.sum((V - U) ** 2) + 1e-9 * C


@every_inner
@given(data=st.data(), share=st.floats(0.05, 0.95))
def test_weak_concavity(backend, inner, data, share):
    measures, U, V, _ = data.draw(cases(inner))
    f, C = objective_for(backend, inner, measures, U), max_cost(measures)
    at_u, at_v, between = (f(W).value - C * np.sum(W**2) for W in (U, V, share * U + (1 - share) * V))
    assert between >= share * at_u + (1 - share) * at_v - (0.01 if inner in DISCRETISED else 1e-6) * C


@every_inner
@given(data=st.data())
@pytest.mark.slow
def test_the_objective_respects_the_symmetries(backend, inner, data):
    measures, U, _, rng = data.draw(cases(inner))
    X, Y, a, b = measures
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
    measures, U, *_ = case
    value = objective_for(backend, NetworkSimplex(), measures, U)(U).value
    assert value == pytest.approx(ot_cost(*measures, U=U), rel=backend.tol)


@pytest.mark.parametrize("inner", ["auto", *INNER])
@given(data=st.data())
def test_the_bracket(backend, inner, data):
    measures, U, *_ = data.draw(cases(inner))
    k, full, slack = U.shape[1], ot_cost(*measures), 1 + backend.tol
    method = "auto" if inner == "auto" else prwkit.Solver(inner=INNER[inner], stop=prwkit.stopping.MaxIterations(2))
    result = prwkit.prw(*map(backend, measures), k=k, method=method)
    assert result.value <= result._bounds.quick(result.U) * slack  # the bound before it is clipped to the value
    assert result.upper_bound <= full * slack
    assert ot_cost(*measures, U=U) <= result.upper_bound * slack
    if k == measures[0].shape[1]:
        assert result.value == pytest.approx(full, rel=backend.tol)
