"""The squared SRW distance, equation (2.2) of Lin et al. (2020), which is the convex relaxation of PRW:

    min over plans π of  λ₁(V_π) + … + λₖ(V_π)  =  max over 0 ≤ Ω ≤ I with trace k of  min over plans π of  ⟨Ω, V_π⟩.

Any plan gives an upper bound by the left side, and any *metric* Ω a lower bound by the right. The algorithm is prwkit's
own. It climbs the right side, whose gradient is V_π:

    in each round:
        take a working subspace: the range of Ω, and the leading eigenvectors of the last V
        climb Ω within it, by projected Barzilai-Borwein steps on entropic transport
        the last plan, rounded to its marginals, gives an upper bound; exact transport under Ω gives a lower one
        if the entropy is what keeps them apart, halve it; if the climb is stuck for want of it, double it

The best Ω mostly has a low rank, so a step works in a few dimensions. Without entropy the right side has kinks, and no
one plan is good on both sides of a kink. A metric is held as a root R, with Ω = R Rᵀ.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array, asarray_like, dot, epsilon, namespace, to_host
from ..._utils.linalg import eigh, qr
from ..._utils.spectral import descending_eigh, top_sum
from ...engine._moments import coupling_moment, independent_moment
from ...engine._reductions import in_basis
from ...inner import Sinkhorn
from ...inner.exact._dispatch import exact_coupling
from ...interfaces import Coupling, InnerOTSolver, Problem, SparseCoupling
from .evaluation import exact_is_affordable

_DEFAULT_INNER = Sinkhorn(max_iter=200)  # the next step goes on from an unfinished solve
_NEW_DIRECTIONS = 16  # in a round, or as many as Ω has already
_STEPS = 25  # in a round, at most
_FIRST_REG = 0.25  # of the gap or of the lower bound, for each of the k directions
_SOLVE_PASSES = 40  # over the n · m pairs: what a solve costs beside its iterations
_SHARES_OF_IDENTITY = (0.003, 0.012, 0.05, 0.2)  # in the metric of a near copy, tried while the lower bound rises
_STALLED = 0.9  # of the gap, left after a round
_LOOSEST_TOL = 1e-3  # in the marginals
_ROUNDING_SHARE = 0.05  # of the gap: what the error in the marginals may add to the bound


class FeasiblePlan(NamedTuple):
    coupling: Coupling
    moment: Array  # its V


class _Iterate(NamedTuple):
    """Within the working subspace."""

    root: Array
    height: float  # the entropic objective
    coupling: Coupling
    moment: Array
    bound: float


class Relaxation:
    """The best bounds so far. Both are true ones, whatever the inner solver is.

    Attributes
    ----------
    plan : FeasiblePlan
        The best so far.
    upper : float
        The sum of the top k eigenvalues of its V.
    lower : float
        The exact cost under the best metric.
    root : array
        Of the last metric, with its leading directions first.
    work : float
        What the rounds have cost, in visits to a pair of points.
    """

    def __init__(self, problem: Problem, k: int, U: Array, inner: InnerOTSolver | None = None) -> None:
        """It starts from Ω = U Uᵀ. An exact `inner` has no entropy to climb on, so it gives the lower bounds."""
        self.problem = problem
        self.k = min(k, problem.d)
        self.root = U
        self.upper = math.inf
        self.lower = 0.0
        self.rounds = 0
        self.work = 0.0
        self._inner: InnerOTSolver = _DEFAULT_INNER
        self._solve_exactly: Callable[[ProjectedClouds], Coupling] = exact_coupling
        self._independent = independent_moment(problem)
        self._rounding = 100 * epsilon(U) * float(problem.xp.linalg.trace(self._independent))
        self._potential: Array | None = None
        self._is_settled = False

        first = None
        if inner is not None:
            clouds = problem.project(U)
            first = inner.calibrate(clouds).solve(clouds, None, _LOOSEST_TOL)
            if isinstance(first, SparseCoupling) and not inner.approximate:
                self._solve_exactly = inner.solve
            else:
                self._inner = inner
        self._judge_plan(self._judge_metric() or self._with_moment(first))
        if self._inner is _DEFAULT_INNER and self.gap > self._rounding and problem.near_copy:
            self._start_from_partners()
        self._reg = _FIRST_REG * min(self.gap, self.lower or self.gap) / self.k
        self._step = self.k / (self.upper or 1.0)

    def _start_from_partners(self) -> None:
        """Entropy is slow to find the plan that pairs a near copy's points, and the metric that proves it.

        That metric has the plan's leading directions, and a little of all the others, which holds the pairs together.
        """
        problem = self.problem
        paired = self._with_moment(exact_coupling(problem.unprojected()))
        self._judge_plan(paired)
        _, vectors = descending_eigh(paired.moment)
        is_leading = np.arange(problem.d) < self.k
        best = self.root
        for share in _SHARES_OF_IDENTITY:
            heights = (1 - share) * is_leading + share * self.k / problem.d
            self.root, before = vectors * asarray_like(heights**0.5, vectors), self.lower
            self._judge_metric()
            self.work += self.work_of_round(problem)
            if self.lower <= before:
                break
            best = self.root
        self.root = best

    @staticmethod
    def work_of_round(problem: Problem) -> float:
        """Beside its steps: an exact solve, a V in the full space, and two of its spectra."""
        return math.prod(problem.shape) * (2 * _SOLVE_PASSES + problem.d / 8) + 2 * problem.d**3

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def close(self, tol: float, max_rounds: float = math.inf, max_work: float = math.inf) -> bool:
        """Whether the gap has fallen to the share `tol` of the upper bound, or to the bias of the inner solver."""
        while self.gap > tol * self.upper + self._rounding and not self._is_settled:
            if self.rounds >= max_rounds or self.work >= max_work:
                return False
            self._round(tol, max_work)
        return True

    def _round(self, tol: float, max_work: float) -> None:
        problem, first_gap = self.problem, self.gap
        solver = self._inner.annealed(self._reg) or self._inner
        basis = qr(problem.xp.concat([self.root, self._missed], axis=1))[0]
        coupling, is_solved = self._climb(basis, solver, max(0.3 * tol * self.upper, 0.1 * self.gap), max_work)

        plan = self._with_moment(coupling)
        cost = dot(self.root, plan.moment @ self.root)
        left_to_climb = self._judge_plan(plan) - cost
        exact = self._judge_metric()
        if exact is not None:
            self._offer(exact)
        self.rounds += 1
        self.work += self.work_of_round(problem)

        entropy_adds = self._reg * self.root.shape[1] / 2  # between Gaussians, and less between few points
        bias = entropy_adds if exact is None else cost - dot(self.root, exact.moment @ self.root)
        can_sharpen = (self._inner.annealed(self._reg / 2) or solver) != solver
        if self._inner is not _DEFAULT_INNER:  # which may have a bias of its own, as between cells
            can_sharpen = can_sharpen and entropy_adds > tol * self.upper / 4
            self._is_settled = not can_sharpen and left_to_climb <= tol * self.upper / 2
        if can_sharpen and is_solved and bias > 0.7 * left_to_climb:
            self._reg /= 2
            self._step /= 2
        elif self.gap > _STALLED * first_gap and bias < 0.25 * self.gap:  # on a kink
            self._reg *= 2
            self._step *= 2

    def _climb(self, basis: Array, solver: InnerOTSolver, enough: float, max_work: float) -> tuple[Coupling, bool]:
        """Until the gradient promises less than `enough`. Returns the last plan, and whether its solve converged."""
        small = in_basis(self.problem, basis)
        independent = basis.T @ self._independent @ basis
        # Rounding the marginals moves that share of the mass as the plan a bᵀ does.
        tol = min(_LOOSEST_TOL, _ROUNDING_SHARE * self.gap / top_sum(independent, self.k))
        root = basis.T @ self.root
        solver = solver.calibrate(small.project(root))

        def solve(root: Array) -> _Iterate:
            warm_start = None if self._potential is None else solver.warm_start_at(self._potential)
            coupling = solver.solve(small.project(root), warm_start, tol)
            self._potential = coupling.potential()
            self.work += math.prod(small.shape) * ((coupling.iterations or 0) + _SOLVE_PASSES + small.d / 4)
            moment = coupling_moment(small, coupling, independent)
            return _Iterate(
                root, coupling.objective + small.shift_cost(root), coupling, moment, top_sum(moment, self.k)
            )

        last = tightest = solve(root)
        for number in range(_STEPS):
            if self.work >= max_work or (number > 1 and last.bound - dot(last.root, last.moment @ last.root) < enough):
                break
            metric = last.root @ last.root.T
            new = solve(_nearest_metric(metric + self._step * last.moment, self.k))
            tightest = min(tightest, new, key=lambda each: each.bound)
            moved, changed = new.root @ new.root.T - metric, last.moment - new.moment
            curvature = dot(moved, changed)
            if new.height < last.height:  # the step is undone
                self._step = min(self._step / 2, curvature / dot(changed, changed) if curvature > 0 else math.inf)
                continue
            if curvature > 0:  # the two steps of Barzilai and Borwein, in turn
                self._step = curvature / dot(changed, changed) if number % 2 else dot(moved, moved) / curvature
            last = new
        self.root = basis @ last.root
        return tightest.coupling, (last.coupling.marginal_error or 0.0) <= 2 * tol

    def _judge_metric(self) -> FeasiblePlan | None:
        """Raise the lower bound. Returns the exact plan under the metric, unless a caller's solver is to avoid that."""
        cost = self.problem.shift_cost(self.root)
        if self._inner is not _DEFAULT_INNER and not exact_is_affordable(*self.problem.shape, self.root.shape[1]):
            self.lower = max(self.lower, cost)
            return None
        coupling = self._solve_exactly(self.problem.project(self.root))
        self.lower = max(self.lower, cost + coupling.objective)
        return self._with_moment(coupling)

    def _judge_plan(self, plan: FeasiblePlan) -> float:
        """Its upper bound. Its leading eigenvectors join the next working subspace."""
        values, vectors = descending_eigh(plan.moment)
        count = max(_NEW_DIRECTIONS, 4 * self.k, self.root.shape[1])
        self._missed = vectors[:, : min(count, self.problem.d)]
        return self._offer(plan, float(self.problem.xp.sum(values[: self.k])))

    def _offer(self, plan: FeasiblePlan, bound: float | None = None) -> float:
        bound = top_sum(plan.moment, self.k) if bound is None else bound
        if bound < self.upper:
            self.upper, self.plan = bound, plan
        return bound

    def _with_moment(self, coupling: Any) -> FeasiblePlan:
        return FeasiblePlan(coupling, coupling_moment(self.problem, coupling, self._independent))


def _nearest_metric(matrix: Array, k: int) -> Array:
    """The root of the nearest Ω, which has the matrix's eigenvalues less a level, clipped to [0, 1]."""
    values, vectors = eigh(matrix)
    heights = to_host(values)[::-1].astype(float)
    heights = np.clip(heights - heights[k - 1], -2, 2)  # the level lies within 1 of the k-th
    # The trace is linear in the level between those at which an eigenvalue reaches 0 or 1.
    levels = np.sort(np.r_[heights, heights - 1])[::-1]
    level = np.interp(k, np.clip(heights - levels[:, None], 0, 1).sum(axis=1), levels)
    kept = np.clip(heights - level, 0, 1)
    kept = kept[kept > 0]
    return namespace(matrix).flip(vectors, axis=1)[:, : len(kept)] * asarray_like(kept**0.5, matrix)
