"""Both bounds of a result.

The upper one is weak duality. For any feasible plan π, with V_π = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ,

    max over U of  min over plans of  tr(Uᵀ V U)  ≤  max over U of  tr(Uᵀ V_π U)  =  λ₁(V_π) + … + λₖ(V_π).

The plan comes from the relaxation. Clouds that are too large for it take the metric of a sample, and one plan for all
their points under that. The lower bound is the cost at U itself, or where that is estimated the bound of `lower.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.backend import Array, cast, eye
from ..._utils.memory import blocks
from ..._utils.spectral import top_sum
from ...engine._moments import independent_moment, operator_moment, plan_moment
from ...engine._reductions import data_span, importance_sample, in_basis
from ...interfaces import Problem
from ...stiefel import orthonormalize
from .blocks import block_plan
from .evaluation import Evaluation
from .lower import lower_bound
from .relaxation import Relaxation

_QUICK_GAP = 0.03  # of the bound. Each halving of the gap about doubles the time
_WORK_PER_POINT = 2e6  # visits to a pair of points, for the default bound: about the search between close clouds
_LEAST_WORK = 2e8  # a few hundredths of a second
_QUICK_SAMPLE = 1500  # points of each large cloud
_TIGHT_SAMPLE = 4000
_SHARES_OF_NEW_PLAN = (0.25, 0.5, 0.75, 1.0)
_MIX_UP_TO = 1000  # dimensions; beyond, each further eigendecomposition is too slow


class Relaxed(NamedTuple):
    upper: float
    U: Array  # the leading directions of the metric
    converged: bool


@dataclass(frozen=True, eq=False)
class Bounds:
    problem: Problem
    evaluation: Evaluation
    k: int
    max_features: int | None = None

    def lower(self, U: Array) -> float:
        U = orthonormalize(cast(U, self.problem.a.dtype))
        return lower_bound(self.problem.project(U)) + self.problem.shift_cost(U)

    def quick(self, U: Array) -> float:
        """An upper bound, within a budget of work."""
        bound = math.inf if self.max_features is None else self._over_columns(self.max_features)
        if self.max_features is not None and min(self.problem.d, sum(self.problem.shape)) > _MIX_UP_TO:
            return bound
        return min(bound, self._relaxed(U, _QUICK_GAP, math.inf, _WORK_PER_POINT, _QUICK_SAMPLE).upper)

    def tightest(self, U: Array, tol: float, max_rounds: int) -> Relaxed:
        """The best plan there is gives the SRW distance."""
        return self._relaxed(U, tol, max_rounds, math.inf, _TIGHT_SAMPLE)

    def _over_columns(self, count: int) -> float:
        """A subspace of some columns costs no more than their entries on the diagonal of V. This is linear in d."""
        problem = self.problem
        xp = problem.xp
        diagonal = []
        for part in blocks(problem.d, max(problem.shape) // 16):
            x = cast(problem.X[:, part], problem.a.dtype)
            y = cast(problem.Y[:, part], problem.a.dtype)
            crossed = xp.sum(x * self.evaluation.plan.apply(y), axis=0)
            diagonal.append(problem.a @ (x * x) + problem.b @ (y * y) - 2 * crossed + problem.shift[part] ** 2)
        return float(xp.sum(xp.sort(xp.concat(diagonal))[-min(count, problem.d) :]))

    def _relaxed(self, U: Array, tol: float, max_rounds: float, work_per_point: float, sample_size: int) -> Relaxed:
        U = orthonormalize(cast(U, self.problem.a.dtype))
        value = self.evaluation.cost + self.problem.shift_cost(U)
        span = data_span(self.problem)
        problem, coupling = span.problem, self.evaluation.coupling
        if coupling is None:
            best = _BestPlan(operator_moment(problem, self.evaluation.plan.apply, independent_moment(problem)), self.k)
        else:
            best = _BestPlan(plan_moment(problem, coupling), self.k)
        if best.bound * (1 - tol) <= value:
            return Relaxed(best.bound, U, converged=True)

        start = span.restrict(U) if self.k < problem.d else eye(problem.d, U)
        sample = problem if problem.fits_dense else importance_sample(problem, sample_size, np.random.default_rng(0))
        max_work = _LEAST_WORK + work_per_point * sum(sample.shape)
        converged = False
        if Relaxation.work_of_round(sample) <= max_work:
            relaxation = Relaxation(sample, self.k, start)
            converged = relaxation.close(tol, max_rounds, max_work)
            if sample is problem:
                best.mix_in(relaxation.plan.moment)
            else:
                best.mix_in(plan_moment(problem, block_plan(in_basis(problem, relaxation.root), self.k)))
            if self.k < problem.d:
                U = span.lift(orthonormalize(relaxation.root[:, : self.k]))

        # Where no direction stands out, the best metric is near the identity, which is slow to reach.
        if not (converged and sample is problem) and best.bound * (1 - tol) > value:
            best.mix_in(plan_moment(problem, block_plan(problem, self.k, start)))
        return Relaxed(best.bound, U, converged)


class _BestPlan:
    """The V of the best mixture of plans so far, and its bound."""

    def __init__(self, moment: Array, k: int) -> None:
        self.moment = moment
        self.bound = top_sum(moment, k)
        self._k = k

    def mix_in(self, moment: Array) -> None:
        shares = _SHARES_OF_NEW_PLAN if moment.shape[0] <= _MIX_UP_TO else (1.0,)
        for mixture in [self.moment + share * (moment - self.moment) for share in shares]:
            bound = top_sum(mixture, self._k)
            if bound < self.bound:
                self.moment, self.bound = mixture, bound
