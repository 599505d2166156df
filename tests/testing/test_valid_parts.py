"""The checks pass valid work that is out of the ordinary, and still find one mistake in it."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import expit, xlogy
from truth import centred, random_measures

import prwkit
from prwkit import testing
from prwkit.inner import Regularized, Sinkhorn, Sweeps
from prwkit.inner.regularized import _regularized
from prwkit.regularizers import Entropy


@dataclass(frozen=True)
class Burg(prwkit.Regularizer):
    def value(self, t):
        return t - 1 - np.log(t)

    def conjugate(self, s):
        return np.log(self.conjugate_derivative(s))

    def conjugate_derivative(self, s):
        return np.where(s < 1, 1 / (1 - s), np.inf)


@dataclass(frozen=True)
class FermiDirac(prwkit.Regularizer):
    cap: float = 4.0

    def value(self, t):
        return np.where(t <= self.cap, xlogy(t, t) + xlogy(self.cap - t, (self.cap - t) / (self.cap - 1)), np.inf)

    def conjugate(self, s):
        return self.cap * (np.logaddexp(s, np.log(self.cap - 1)) - np.log(self.cap))

    def conjugate_derivative(self, s):
        return self.cap * expit(s - np.log(self.cap - 1))


@dataclass(frozen=True)
class FewSweeps(prwkit.InnerOTSolver):
    """It says nothing of being inexact."""

    warm: bool = True
    weights: bool = True

    def solve(self, clouds, warm_start=None, tol=1e-6):
        kernel, v = np.exp(-clouds.cost_matrix()), clouds.b if warm_start is None else warm_start
        a, b = (w if self.weights else np.full(len(w), 1 / len(w)) for w in (clouds.a, clouds.b))
        for _ in range(2):
            v = b / ((u := a / (kernel @ v)) @ kernel)
        objective = a @ np.log(u / a) + b @ np.log(v / b)
        return prwkit.DenseCoupling(clouds, u[:, None] * kernel * v, objective, warm_start=v if self.warm else None)


def changed(base, **members):
    return type("Flawed", (base,), members)()


@pytest.mark.parametrize("regularizer", [Burg(), FermiDirac(), FermiDirac(1.5), FermiDirac(50)], ids=repr)
def test_valid_regularizers_pass(regularizer):
    testing.check_regularizer(regularizer)


@pytest.mark.parametrize(
    "solver", [Sinkhorn(max_iter=1), Sweeps(max_iter=1), FewSweeps(), FewSweeps(warm=False)], ids=repr
)
def test_inexact_solvers_pass(solver):
    testing.check_inner_solver(solver)


def test_a_solver_that_ignores_the_weights_does_not_pass_as_inexact():
    with pytest.raises(AssertionError, match="before rounding"):
        testing.check_inner_solver(FewSweeps(weights=False))


MISTAKES = {
    "a clipped derivative": changed(Entropy, conjugate_derivative=lambda _, s: np.exp(np.minimum(s, 6))),
    "a conjugate that ends too soon": changed(Entropy, conjugate=lambda _, s: np.where(s < 2, np.expm1(s), np.inf)),
    "a conjugate that is NaN": changed(Entropy, conjugate=lambda _, s: np.where(s < 2.5, np.expm1(s), np.nan)),
    "a wrong value at 0": changed(Entropy, value=lambda _, t: np.where(t > 0, xlogy(t, t) - t + 1, 0.0)),
    "a wrong value far out": changed(Entropy, value=lambda _, t: xlogy(t, t) - t + 1 + np.maximum(t - 100, 0)),
    "no pole": changed(Burg, conjugate=lambda _, s: -np.log(np.abs(1 - s))),
    "a derivative past its cap": changed(FermiDirac, conjugate_derivative=lambda _, s: np.exp(s)),
    "vectors only": changed(Entropy, conjugate=lambda _, s: np.expm1(s if s.ndim == 1 else s[::-1])),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_one_mistake_in_a_regularizer_is_found(mistake):
    with pytest.raises(AssertionError, match=r"Flawed.* must"):
        testing.check_regularizer(MISTAKES[mistake])


@pytest.mark.parametrize("regularizer", [Entropy(), Burg(), FermiDirac(20)], ids=repr)
def test_limited_steps_reach_the_answer_of_damped_ones(rng, monkeypatch, regularizer):
    clouds, solver = (
        prwkit.ProjectedClouds(*centred(*random_measures(rng, 90, 80, 2))),
        Regularized(regularizer, reg=0.3),
    )
    with monkeypatch.context() as patch:
        patch.setattr(Regularized, "_by_damped_steps", lambda *_: pytest.fail("the limited steps gave up"))
        limited = solver.solve(clouds, tol=1e-8)
    monkeypatch.setattr(_regularized, "_LIMITED_FROM", np.inf)
    damped = solver.solve(clouds, tol=1e-8)
    assert limited.objective == pytest.approx(damped.objective, rel=1e-8)
    np.testing.assert_allclose(limited.to_dense(), damped.to_dense(), atol=1e-7)


@pytest.mark.parametrize(("stretch", "share"), [(1.002, 0.6), (2.0, 1.2)])
def test_a_warm_start_helps_after_a_short_move_and_does_no_harm_after_a_long_one(rng, stretch, share):
    x, y, a, b = centred(*random_measures(rng, 300, 280, 2))
    solver, moved = Regularized(Burg(), reg=0.1), prwkit.ProjectedClouds(stretch * x, y, a, b)
    start = solver.solve(prwkit.ProjectedClouds(x, y, a, b), tol=1e-4).warm_start
    warm, cold = solver.solve(moved, start, 1e-4), solver.solve(moved, None, 1e-4)
    assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.iterations <= share * cold.iterations
