"""Every registered part passes its check, and each check rejects parts that are subtly wrong."""

from dataclasses import dataclass, replace

import numpy as np
import ot
import pytest
import scipy.linalg
from scipy.spatial.distance import cdist

import prwkit
from prwkit import DenseCoupling, Stop, testing
from prwkit.inner import Sinkhorn
from prwkit.regularizers import Entropy
from prwkit.retractions import Polar
from prwkit.testing._suite import PLAIN_CHECKS as CHECKS

SLOW_ELSEWHERE = {"sweeps", "grid"}  # off NumPy they would run on to a far higher limit
NAMES = sorted({name for kind in CHECKS for name in prwkit.available(kind)} - SLOW_ELSEWHERE)
UNNAMED = [prwkit.inner.NetworkSimplex(cells=16)]


@testing.parametrize_with_checks([*NAMES, *UNNAMED])
def test_parts_conform(part, check, backend):
    check(part, backend)


@testing.parametrize_with_checks(sorted(SLOW_ELSEWHERE))
def test_slow_parts_conform(part, check, backend):
    check(part if backend.name == "numpy" else replace(part, max_iter=200), backend)


def part(base, **members):
    return type("Flawed", (base,), members)()


def exponential_as_printed(self, U, xi):
    k = U.shape[1]
    Q, R = np.linalg.qr(-(xi - U @ U.T @ xi))
    return np.c_[U, Q] @ scipy.linalg.expm(np.block([[-U.T @ xi, -R.T], [R, 0 * R]]))[:, :k]


def retract_in_place(self, U, xi):
    U += xi
    return Polar().retract(U, 0 * xi)


def exact_under(metric):
    def solve(self, clouds, warm_start=None, tol=1e-6):
        plan = ot.emd(clouds.a, clouds.b, cdist(clouds.x, clouds.y, metric))
        return DenseCoupling(clouds, plan, np.sum(plan * clouds.cost_matrix()))

    return solve


def sinkhorn_reporting(objective):
    def solve(self, clouds, warm_start=None, tol=1e-6):
        coupling = Sinkhorn(reg=0.5).solve(clouds, warm_start, tol)
        return DenseCoupling(clouds, coupling.to_dense(), objective(coupling))

    return solve


class Unrounded(DenseCoupling):
    def to_dense(self):
        return 1.001 * super().to_dense()


def unrounded_solve(self, clouds, warm_start=None, tol=1e-6):
    return Unrounded(clouds, Sinkhorn().solve(clouds).to_dense(), 0.0)


def step_along(direction):
    return lambda self, objective, point, state: (objective.move(point, direction(objective, point)), state)


def step_with_mutated_state(self, objective, point, state):
    state.append(None)
    return objective.move(point, objective.default_step / len(state) ** 0.5 * point.gradient), state


@dataclass
class Counting(prwkit.StoppingCriterion):
    calls: int = 0

    def check(self, progress):
        self.calls += 1
        return Stop(False, "enough") if self.calls > 100 else None


def signed_change(self, progress):
    change = progress.values[-2] - progress.values[-1] if progress.iteration else np.inf
    return Stop(True, "settled") if change < 1e-6 else None


FLAWED = [
    ("retractions", part(prwkit.Retraction, retract=exponential_as_printed), "first order"),
    ("retractions", part(prwkit.Retraction, retract=lambda _, U, xi: np.linalg.qr(U + xi)[0]), "step of zero"),
    ("retractions", part(prwkit.Retraction, retract=lambda _, U, xi: U + xi - U @ xi.T @ xi / 2), "orthonormal"),
    ("retractions", part(prwkit.Retraction, retract=lambda _, U, xi: Polar().retract(U, 0.999 * xi)), "first order"),
    ("retractions", part(prwkit.Retraction, retract=retract_in_place), "in place"),
    ("retractions", part(Polar, bounds=(1.0, 0.1)), "bound L₂"),
    ("retractions", part(Polar, transport=lambda _, U, xi, vector: vector), "to a tangent vector"),
    ("inner_solvers", part(prwkit.InnerOTSolver, solve=exact_under("euclidean")), "must be optimal"),
    ("inner_solvers", part(prwkit.InnerOTSolver, solve=unrounded_solve), "rows sum to a"),
    (
        "inner_solvers",
        part(prwkit.InnerOTSolver, solve=sinkhorn_reporting(lambda c: np.sum(c.to_dense() * c.clouds.cost_matrix()))),
        "include the regularisation",
    ),
    (
        "inner_solvers",
        part(prwkit.InnerOTSolver, solve=sinkhorn_reporting(lambda c: 1.05 * c.objective)),
        "finite diff",
    ),
    ("ascent_rules", part(prwkit.AscentRule, step=step_along(lambda o, p: -o.default_step * p.gradient)), "climb"),
    ("ascent_rules", part(prwkit.AscentRule, step=step_along(lambda o, p: 0.01 * np.sign(p.gradient))), "tangent"),
    ("ascent_rules", part(prwkit.AscentRule, init=lambda *_: [], step=step_with_mutated_state), "same step"),
    ("stopping_criteria", Counting(), "depend only on the progress"),
    ("stopping_criteria", part(prwkit.StoppingCriterion, check=signed_change), "still climbing"),
    ("stopping_criteria", part(prwkit.StoppingCriterion, check=lambda _, p: p.iteration > 9), "prwkit.Stop"),
    ("stopping_criteria", part(prwkit.StoppingCriterion, check=lambda _, p: None), "long settled"),
    ("stopping_criteria", part(prwkit.stopping.GradientNorm, is_budget=True), "is_budget"),
    ("regularizers", part(Entropy, conjugate=lambda _, s: np.exp(s)), r"conjugate\(s\) = s t"),
    ("regularizers", part(Entropy, conjugate=lambda _, s: np.expm1(s) - 1e-3), r"conjugate\(s\) ≥"),
    ("regularizers", part(Entropy, conjugate_derivative=lambda _, s: np.exp(1.01 * s)), r"conjugate\(s\) = s t"),
    ("regularizers", part(Entropy, value=lambda _, t: t * np.log(t) - t + 1), "NaN at t = 0"),
    (
        "regularizers",
        part(
            prwkit.Regularizer,
            value=lambda _, t: (t - 1) ** 2 / 2,
            conjugate=lambda _, s: s + s**2 / 2,
            conjugate_derivative=lambda _, s: 1 + s,
        ),
        "supremum is over t ≥ 0",
    ),
]


@pytest.mark.parametrize(("kind", "flawed", "reason"), FLAWED, ids=[f"{kind}-{reason}" for kind, _, reason in FLAWED])
@pytest.mark.slow
def test_a_subtly_wrong_part_is_rejected(kind, flawed, reason):
    with pytest.raises(AssertionError, match=reason):
        CHECKS[kind](flawed)


def test_the_flawed_exact_solver_passes_once_mended():
    testing.check_inner_solver(part(prwkit.InnerOTSolver, solve=exact_under("sqeuclidean")))


def test_a_part_that_leaves_the_callers_library_is_rejected():
    import torch

    on_host = part(prwkit.Retraction, retract=lambda _, U, xi: Polar().retract(np.asarray(U), np.asarray(xi)))
    testing.check_retraction(on_host)
    with pytest.raises(AssertionError, match="in the library and on the device"):
        testing.check_retraction(on_host, like=torch.zeros(1))
