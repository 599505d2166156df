"""The squared SRW distance, equation (2.2) of Lin et al. (2020), by fully corrective Frank-Wolfe:

    min over plans π of  λ₁(V_π) + … + λₖ(V_π)  =  max over 0 ≤ Ω ≤ I with trace k of  min over plans π of  ⟨Ω, V_π⟩.

Any plan gives an upper bound by the left side, and any metric Ω a lower bound by the right.

The left side has kinks where eigenvalues cross, which is where the minimum usually lies. So it is smoothed by a
proximal term, smoothing · |Ω − Ω₀|² / 2, around the best metric Ω₀ so far. That centre is prwkit's own choice: a term
centred at zero takes many times more steps. Each step reweights the plans so far, and solves OT under their best Ω.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array, at_least, at_most, dot, eye, namespace
from ..._utils.spectral import descending_eigh, top_sum
from ...engine._moments import operator_moment, sparse_moment
from ...inner.exact._dispatch import exact_coupling
from ...interfaces import Coupling, InnerOTSolver, Problem, SparseCoupling
from .evaluation import exact_is_affordable

_INNER_TOL = 1e-4
_GOOD_STEP = 0.3  # a step that gains this share of what the model predicted is followed by less smoothing
_LESS_SMOOTHING = 1.5  # the factor after such a step
_MORE_SMOOTHING = 1.15  # the factor after a step that loses
_ATOMS = 16  # plans that keep a weight of their own; the rest are merged into one


class Mixture(NamedTuple):
    """A convex combination of plans, and its V."""

    shares: dict[Coupling, float]
    moment: Array


class Solution(NamedTuple):
    upper: float
    lower: float
    plan: Mixture
    iterations: int
    converged: bool


def minimise_top_sum(problem: Problem, k: int, inner: InnerOTSolver | None, tol: float, max_iter: int) -> Solution:
    """`inner` is None for exact OT. Both bounds are true ones, whatever it is."""
    k = min(k, problem.d)
    x_norms, y_norms = problem.squared_norms
    rounding = 1e-14 * (dot(problem.a, x_norms) + dot(problem.b, y_norms))

    # Start from the optimal plan of the full space, which is that of Ω = (k / d) I. A metric is held as its root R.
    best = _solve(problem, problem.unprojected(), inner)
    is_exact = all(isinstance(coupling, SparseCoupling) for coupling in best.shares)
    best_root = eye(problem.d, best.moment) * (k / problem.d) ** 0.5
    upper = top_sum(best.moment, k)
    lower = _cost_under(best_root, best)
    smoothing = upper / k / 10
    atoms = [best]
    weights = np.ones(1)

    def is_closed() -> bool:
        return upper - lower <= tol * upper + rounding

    iterations = 0
    while not is_closed() and iterations < max_iter:
        # The corrective step: the best mixture of the plans so far. The proximal term adds smoothing · Ω₀ to each V.
        proximal = smoothing * best_root @ best_root.T
        weights = _reweight([atom.moment + proximal for atom in atoms], weights, k, smoothing, gap=upper - lower)
        mixture = _mix(atoms, weights)
        mixture_bound = top_sum(mixture.moment, k)
        if mixture_bound < upper:
            upper = mixture_bound
            best = mixture

        # The linear step: OT under that mixture's metric.
        root, _ = _metric_root(mixture.moment + proximal, k, smoothing)
        found = _solve(problem, problem.project(root), inner)
        gain = _cost_under(root, found) - lower
        promised = _cost_under(root, mixture) - lower
        if gain > _GOOD_STEP * promised:
            smoothing /= _LESS_SMOOTHING
        elif gain < 0:
            smoothing *= _MORE_SMOOTHING
        if gain > 0:
            best_root = root
            lower += gain

        heaviest = [atoms[index] for index in np.argsort(-weights)[:_ATOMS] if weights[index] > 0]
        atoms = [found, mixture, *heaviest]
        weights = np.zeros(len(atoms))
        weights[1] = 1.0  # the next reweighting starts from this mixture
        iterations += 1

    converged = is_closed()
    if not is_exact:  # the cost of an inexact plan is too high to be a lower bound
        lower = problem.shift_cost(best_root)
        if exact_is_affordable(*problem.shape, best_root.shape[1]):
            lower += exact_coupling(problem.project(best_root)).objective
    return Solution(upper, min(lower, upper), best, iterations, converged)


def _solve(problem: Problem, clouds: ProjectedClouds, inner: InnerOTSolver | None) -> Mixture:
    coupling = exact_coupling(clouds) if inner is None else inner.calibrate(clouds).solve(clouds, None, _INNER_TOL)
    if isinstance(coupling, SparseCoupling):
        return Mixture({coupling: 1.0}, sparse_moment(problem, coupling))
    return Mixture({coupling: 1.0}, operator_moment(problem, coupling.apply))


def _mix(atoms: list[Mixture], weights: np.ndarray) -> Mixture:
    used = [(weight, atom) for weight, atom in zip(weights.tolist(), atoms, strict=True) if weight > 0]
    shares: dict[Coupling, float] = {}
    for weight, atom in used:
        for coupling, share in atom.shares.items():
            shares[coupling] = shares.get(coupling, 0.0) + weight * share
    return Mixture(shares, sum(weight * atom.moment for weight, atom in used))


def _cost_under(root: Array, plan: Mixture) -> float:
    """⟨Ω, V⟩, for Ω = root rootᵀ."""
    return dot(root, plan.moment @ root)


def _metric_root(moment: Array, k: int, smoothing: float) -> tuple[Array, float]:
    """R such that Ω = R Rᵀ maximises ⟨Ω, V⟩ − smoothing · |Ω|² / 2, and that maximum."""
    from scipy.optimize import brentq

    xp = namespace(moment)
    values, vectors = descending_eigh(moment)
    k = min(k, values.shape[0])

    # Ω has the eigenvectors of V. Its eigenvalues are λ / smoothing − level, clipped to [0, 1], and they sum to k.
    heights = (values - values[k - 1]) / smoothing

    def eigenvalues_at(level: float) -> Array:
        return at_most(at_least(heights - level, 0.0), 1.0)

    level = brentq(lambda level: float(xp.sum(eigenvalues_at(level))) - k, -1.0, 1.0, xtol=1e-14)
    omega = eigenvalues_at(level)
    rank = int(xp.count_nonzero(omega))
    return vectors[:, :rank] * omega[:rank] ** 0.5, dot(omega, values - smoothing / 2 * omega)


def _reweight(moments: list[Array], weights: np.ndarray, k: int, smoothing: float, gap: float) -> np.ndarray:
    """The weights on the simplex whose mixture has the least smoothed top sum. `gap` is the unit of that objective."""
    from scipy.optimize import minimize

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        root, value = _metric_root(sum(w * V for w, V in zip(weights.tolist(), moments, strict=True)), k, smoothing)
        slopes = np.array([dot(root, V @ root) for V in moments])
        return value / gap, (slopes - slopes.mean()) / gap

    if len(moments) == 1:
        return weights
    found = minimize(
        objective,
        weights,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(moments),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-6, "maxiter": 30},
    ).x
    found = np.where(found > 1e-9, found, 0.0)
    return found / found.sum()
