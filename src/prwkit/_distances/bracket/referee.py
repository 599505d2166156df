"""The best of some subspaces, by exact transport or by an estimate that can resolve the cost.

evaluate each subspace once
while the one that could be highest is an estimate in doubt, evaluate it on more cells, and in the end exactly
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array
from ...inner.exact._dispatch import exact_coupling, exact_in_linear_memory
from ...interfaces import Problem
from ...interfaces._problem import precise_projection
from .estimate import CELLS, REFINEMENT, estimate
from .evaluation import Evaluation, evaluation_of, exact_is_affordable

_MOST_DOUBT = 0.1  # of the value, in an estimate that is reported
_PATIENCE = 20  # times the points whose exact solve takes seconds: that takes minutes, and no more is begun unasked


class Verdict(NamedTuple):
    value: float  # with the cost of the shift
    evaluation: Evaluation
    doubt: float = 0.0  # about the most by which the value errs

    @property
    def is_resolved(self) -> bool:
        return self.doubt <= _MOST_DOUBT * self.value


def best_of(
    problem: Problem, subspaces: Sequence[Array], exact: bool, potentials: Sequence[Array | None] = ()
) -> tuple[int, Verdict]:
    """The place of the best subspace, and its cost. `potentials` are hints for exact transport."""
    verdicts: dict[int, Verdict] = {}
    refinements = {}

    for place, U in enumerate(subspaces):
        clouds, shift_cost = precise_projection(problem, U), problem.shift_cost(U)
        if verdicts:  # any plan bounds the cost from above, which mostly spares a solve
            best = verdicts[_highest(verdicts)]
            if best.evaluation.plan.ceiling(clouds) + shift_cost < best.value - best.doubt:
                continue
        refinements[place] = _ever_finer(clouds, shift_cost, exact, potentials[place] if potentials else None)
        verdicts[place] = next(refinements[place])

    while not verdicts[place := _highest(verdicts, with_doubt=True)].is_resolved:
        verdicts[place] = next(refinements[place])
    place = _highest({place: each for place, each in verdicts.items() if each.is_resolved})
    return place, verdicts[place]


def _highest(verdicts: dict[int, Verdict], *, with_doubt: bool = False) -> int:
    """A later one must be higher by more than rounding error."""
    heights = {place: each.value + with_doubt * each.doubt for place, each in verdicts.items()}
    return max(heights, key=lambda place: heights[place] * (1 - 1e-13 * place))


def cost_at(problem: Problem, U: Array) -> tuple[float, bool]:
    """The cost at U, and whether it is exact."""
    _, verdict = best_of(problem, [U], exact_is_affordable(*problem.shape, U.shape[1]))
    return verdict.value, verdict.evaluation.coupling is not None


def _ever_finer(clouds: ProjectedClouds, shift_cost: float, exact: bool, potential: Array | None) -> Iterator[Verdict]:
    n, m = clouds.shape
    cells = CELLS
    while not exact:
        evaluation, doubt = estimate(clouds, cells)
        yield Verdict(evaluation.cost + shift_cost, evaluation, doubt)
        cells *= REFINEMENT
        if 2 * cells > max(n, m):
            cells = max(n, m)
        if not exact_is_affordable(-(-min(n, cells) // _PATIENCE), -(-min(m, cells) // _PATIENCE), clouds.k):
            raise ValueError(
                f"The squared distance is too small for an estimate, which errs by up to {doubt:.1g} here, and exact "
                f"transport of {n:,} × {m:,} points at k={clouds.k} would take very long. Take a sample, or k=1, which "
                "is exact at any size. prw also takes exact=True."
            )
        if cells == max(n, m):
            break
    evaluation = evaluation_of(exact_coupling(clouds, potential) if exact else exact_in_linear_memory(clouds))
    yield Verdict(evaluation.cost + shift_cost, evaluation)
