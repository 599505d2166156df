"""Both bounds of a result.

The upper one is weak duality. For any feasible plan π, with V_π = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ,

    max over U of  min over plans of  tr(Uᵀ V U)  ≤  max over U of  tr(Uᵀ V_π U)  =  λ₁(V_π) + … + λₖ(V_π).

The lower one is the cost at U itself, or where that is estimated the bound of `_lower`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..._utils.backend import Array, cast
from ..._utils.memory import blocks
from ..._utils.spectral import descending_eigh, top_sum
from ...engine._moments import operator_moment, plan_moment, sparse_moment
from ...engine._reductions import data_span
from ...inner import Quantized
from ...inner.exact._dispatch import exact_coupling
from ...interfaces import Problem
from ...stiefel import orthonormalize
from .blocks import block_plan
from .evaluation import Evaluation, exact_is_affordable
from .frank_wolfe import Solution, minimise_top_sum
from .lower import lower_bound

_SHARES_OF_FULL_PLAN = (0.25, 0.5, 0.75, 1.0)
_TIGHT = 1.005  # times the value: a bound this good is not worth a second plan for large clouds
_MIX_UP_TO = 1000  # dimensions; beyond, each further eigendecomposition is too slow


@dataclass(frozen=True, eq=False)
class Bounds:
    problem: Problem
    evaluation: Evaluation
    k: int
    max_features: int | None = None

    @cached_property
    def _narrow(self) -> Problem:
        return data_span(self.problem).problem if self.problem.d > sum(self.problem.shape) else self.problem

    def lower(self, U: Array) -> float:
        U = orthonormalize(cast(U, self.problem.a.dtype))
        return lower_bound(self.problem.project(U)) + self.problem.shift_cost(U)

    def quick(self, U: Array | None = None) -> float:
        """An upper bound, for about one more exact solve."""
        if self.max_features is None:
            return self._over_all_subspaces(U)
        bound = self._over_columns(self.max_features)
        if min(self.problem.d, sum(self.problem.shape)) > _MIX_UP_TO:
            return bound
        return min(bound, self._over_all_subspaces(U))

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

    def _over_all_subspaces(self, U: Array | None) -> float:
        """The best bound from the result's plan, a plan that is good in the full space, and mixtures of the two."""
        problem = self._narrow
        coupling = self.evaluation.coupling
        if coupling is None:
            own_moment = operator_moment(problem, self.evaluation.plan.apply)
        else:
            own_moment = sparse_moment(problem, coupling)
        bound = top_sum(own_moment, self.k)

        if exact_is_affordable(*problem.shape, problem.d):
            if coupling is not None and self.k >= self.problem.d:  # the result's plan is that of the full space
                return bound
            full_moment = sparse_moment(problem, exact_coupling(problem.unprojected()))
        else:
            if U is None or problem is not self.problem:
                U = descending_eigh(own_moment)[1][:, : self.k]
            U = cast(U, own_moment.dtype)
            if bound <= _TIGHT * (self.evaluation.cost + problem.shift_cost(U)):
                return bound
            full_moment = plan_moment(problem, block_plan(problem, U))

        shares = _SHARES_OF_FULL_PLAN if problem.d <= _MIX_UP_TO else (1.0,)
        mixtures = (own_moment + share * (full_moment - own_moment) for share in shares)
        return min(bound, *(top_sum(mixture, self.k) for mixture in mixtures))

    def tightest(self, tol: float, max_iter: int) -> Solution:
        """The best plan there is gives the SRW distance."""
        inner = None if exact_is_affordable(*self.problem.shape, self.problem.d) else Quantized()
        return minimise_top_sum(self._narrow, self.k, inner, tol, max_iter)
