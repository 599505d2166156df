"""Upper bounds: for any feasible plan, no subspace costs more than the top k eigenvalues of its V."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from .._core._moments import operator_moment, sparse_moment, top_sum
from .._core._problem import Problem
from .._core._reductions import data_span
from ..inner import Quantized
from ._evaluation import Evaluation, exact_coupling, exact_is_affordable
from ._frank_wolfe import Solution, minimise_top_sum

_SHARES_OF_FULL_PLAN = (0.0, 0.25, 0.5, 0.75, 1.0)
_MIX_UP_TO = 1000  # dimensions; beyond, each further eigendecomposition is too dear


@dataclass(frozen=True, eq=False)
class Bounds:
    problem: Problem
    evaluation: Evaluation
    k: int

    @cached_property
    def _narrow(self) -> Problem:
        return data_span(self.problem).problem if self.problem.d > sum(self.problem.shape) else self.problem

    def quick(self) -> float:
        """The best bound from the result's plan, the optimal plan in the full space, and mixtures of the two."""
        problem, k = self._narrow, self.k
        if self.evaluation.coupling is None:
            return top_sum(operator_moment(problem, self.evaluation.plan.apply), k)
        own = sparse_moment(problem, self.evaluation.coupling)
        if k >= self.problem.d or not exact_is_affordable(*problem.shape, problem.d):
            return top_sum(own, k)
        full = sparse_moment(problem, exact_coupling(problem.unprojected()))
        shares = _SHARES_OF_FULL_PLAN if problem.d <= _MIX_UP_TO else (0.0, 1.0)
        return min(top_sum(own + share * (full - own), k) for share in shares)

    def tightest(self, tol: float, max_iter: int) -> Solution:
        """The best plan there is gives the SRW distance."""
        inner = None if exact_is_affordable(*self.problem.shape, self.problem.d) else Quantized()
        return minimise_top_sum(self._narrow, self.k, inner, tol, max_iter)
