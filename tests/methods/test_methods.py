"""RGAS, RAGAS and RSGAN against literal transcriptions of the paper's algorithms."""

import dataclasses
import pickle

import numpy as np
import ot
import pytest
import scipy.linalg
from scipy.spatial.distance import cdist
from truth import displacement_moment, entropic_plan, ot_cost, random_frame, random_measures, tangent

import prwkit
from prwkit.datasets import fragmented_hypercube
from prwkit.stopping import MaxIterations

STEPS = 6


def iterates_of(solver, measures, U):
    seen = []
    with pytest.warns(prwkit.ConvergenceWarning):
        result = prwkit.prw(
            *measures,
            method=dataclasses.replace(solver, inner_tol=1e-12),
            init=U,
            callback=lambda it: seen.append(it.U),
        )
    return seen, result


def paper_iterates(measures, U, reg, direction):
    X, Y, a, b = measures
    for t in range(STEPS):
        cost = cdist(X @ U, Y @ U, "sqeuclidean")
        plan = entropic_plan(cost, a, b, reg) if reg else ot.emd(a, b, cost)
        U = scipy.linalg.polar(U + direction(t, U, tangent(U, 2 * displacement_moment(X, Y, plan) @ U)))[0]
        yield U


def test_rgas_is_algorithm_1(rng):
    measures, U = random_measures(rng), random_frame(rng, 5, 2)
    seen, _ = iterates_of(prwkit.RGAS(reg=0.5, step=0.03, retraction="polar", stop=MaxIterations(STEPS)), measures, U)
    np.testing.assert_allclose(seen, list(paper_iterates(measures, U, 0.5, lambda t, U, G: 0.03 * G)), atol=1e-8)


def test_ragas_is_algorithm_2(rng):
    measures, U, (d, k), alpha, beta = random_measures(rng), random_frame(rng, 5, 2), (5, 2), 1e-5, 0.7
    floor = alpha * cdist(*measures[:2], "sqeuclidean").max() ** 2
    p, q, p_hat, q_hat = np.zeros(d), np.zeros(k), np.full(d, floor), np.full(k, floor)

    def direction(t, U, G):
        nonlocal p, q, p_hat, q_hat
        p, q = beta * p + (1 - beta) * np.diag(G @ G.T) / k, beta * q + (1 - beta) * np.diag(G.T @ G) / d
        p_hat, q_hat = np.maximum(p_hat, p), np.maximum(q_hat, q)
        return 0.05 * tangent(U, np.diag(p_hat**-0.25) @ G @ np.diag(q_hat**-0.25))

    solver = prwkit.RAGAS(reg=0.5, step=0.05, alpha=alpha, beta=beta, retraction="polar", stop=MaxIterations(STEPS))
    seen, _ = iterates_of(solver, measures, U)
    np.testing.assert_allclose(seen, list(paper_iterates(measures, U, 0.5, direction)), atol=1e-8)


def test_rsgan_is_algorithm_3_and_returns_its_best_iterate(rng):
    measures, U = random_measures(rng), random_frame(rng, 5, 2)
    seen, result = iterates_of(prwkit.RSGAN(step=5.0, retraction="polar", stop=MaxIterations(STEPS)), measures, U)
    expected = list(paper_iterates(measures, U, None, lambda t, U, G: 5.0 / np.sqrt(t + 1) * G))
    np.testing.assert_allclose(seen, expected, atol=1e-8)
    values = [ot_cost(*measures, U=each) for each in [U, *expected]]
    assert values[-1] < max(values), "the step should be too long, so that the last iterate is not the best"
    assert result.value == pytest.approx(max(values))


@pytest.mark.parametrize("retraction", ["qr", "polar", "cayley", "exp"])
@pytest.mark.parametrize("method", [prwkit.RGAS, prwkit.RAGAS, prwkit.RSGAN])
@pytest.mark.parametrize("start", ["own", "poor"])
def test_each_method_nears_the_default_with_each_retraction(rng, method, retraction, start):
    X, Y = fragmented_hypercube(100, 30, seed=1)
    init = np.eye(30, 2) + 2 * random_frame(rng, 30, 2) if start == "poor" else None
    result = prwkit.prw(X, Y, method=method(retraction=retraction), init=init)
    assert result.value == pytest.approx(prwkit.prw(X, Y).value, rel=0.01)


def test_theoretical_parameters_follow_the_paper():
    X, Y = fragmented_hypercube(20, 4)
    C, eta = cdist(X, Y, "sqeuclidean").max(), 0.5 / 4 / (40 * np.log(20))
    rgas, ragas, rsgan = (
        prwkit.theoretical_solver(name, X, Y, epsilon=0.5, hoffman=4, retraction="polar", stop=MaxIterations(2))
        for name in ("rgas", "ragas", "rsgan")
    )
    assert (rgas.inner.reg, rgas.inner_tol) == pytest.approx((eta, 0.05 / C))
    assert 1 / rgas.ascent.step_size == pytest.approx(16 * C + 16 * C**2 / eta)
    assert 1e-6 / ragas.ascent.step_size == pytest.approx(32 + 32 * C / eta)
    assert rsgan.ascent.step_size == pytest.approx(1 / (2 * C))
    with pytest.warns(prwkit.ConvergenceWarning):
        assert prwkit.prw(X, Y, method=rgas).n_iter == 2


def test_solvers_are_frozen_and_can_be_pickled():
    solver = prwkit.RAGAS(reg=0.2, retraction="exp")
    assert pickle.loads(pickle.dumps(solver)) == solver
    with pytest.raises(dataclasses.FrozenInstanceError):
        solver.inner.reg = 1.0


def test_a_solver_runs_as_given_even_where_the_default_would_reduce_the_problem(rng):
    X, Y = rng.standard_normal((2, 5, 40))
    U = random_frame(rng, 40, 2)
    with pytest.warns(prwkit.ConvergenceWarning):
        result = prwkit.prw(X, Y, method=prwkit.Solver(stop=MaxIterations(0)), init=U)
    np.testing.assert_allclose(result.U @ result.U.T, U @ U.T, atol=1e-12)


@pytest.mark.slow
def test_a_step_that_is_far_too_long_is_not_called_converged():
    X, Y = fragmented_hypercube(30, 6)
    with pytest.warns(prwkit.ConvergenceWarning, match="change the step"):
        result = prwkit.prw(X, Y, method=prwkit.RGAS(step=5.0))
    assert not result.converged


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prwkit.RGAS(reg=0), "reg must be a finite number above 0"),
        (lambda: prwkit.RGAS(step=-1), "step must be"),
        (lambda: prwkit.RAGAS(beta=1), "beta must be below 1"),
        (lambda: prwkit.Solver(retraction="caley"), "cayley, exp, polar, qr. Did you mean 'cayley'"),
        (lambda: prwkit.Solver(inner="entropy"), r"Regularized\('entropy'\)"),
        (lambda: prwkit.Solver(retraction=prwkit.retractions.QR), r"Call it: QR\(\)"),
        (lambda: prwkit.Solver(ascent=prwkit.retractions.QR()), "ascent must be an instance of AscentRule"),
        (lambda: prwkit.available("solvers"), "inner_solvers"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_rule_that_wraps_the_adaptive_one_can_change_its_step_on_the_way():
    class Braking(prwkit.AscentRule):
        def init(self, objective, point):
            return prwkit.ascent.Adaptive(0.1).init(objective, point)

        def step(self, objective, point, state):
            return prwkit.ascent.Adaptive(1e-9).step(objective, point, state)

    method = prwkit.Solver(ascent=Braking(), stop=prwkit.stopping.MaxIterations(3))
    with pytest.warns(prwkit.ConvergenceWarning):
        result = prwkit.prw(*prwkit.datasets.fragmented_hypercube(40, 6), method=method, init="random")
    assert result.history[-1].value == pytest.approx(result.history[0].value, rel=1e-3)
