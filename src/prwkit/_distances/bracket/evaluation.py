"""The unregularised OT cost at one U, exactly, and the sizes at which that is affordable."""

from __future__ import annotations

from dataclasses import dataclass

from ..._utils.backend import Array, full, index_range, namespace
from ..._utils.limits import DENSE_PAIRS, DENSE_POINTS, QUICK_COMPILED
from ...interfaces import SparseCoupling
from .plan import Plan


@dataclass(frozen=True, eq=False)
class Evaluation:
    """OT between two centred clouds."""

    moment: Array  # k × k, the second moment of the displacements; its trace is the cost
    plan: Plan
    coupling: SparseCoupling | None  # the same plan, if it is exact

    @property
    def cost(self) -> float:
        return float(namespace(self.moment).linalg.trace(self.moment))


def exact_is_affordable(n: int, m: int, k: int) -> bool:
    if k == 1 or min(n, m) == 1:
        return True
    return n + m <= QUICK_COMPILED.get(k, 0) or (n * m <= DENSE_PAIRS and n + m <= DENSE_POINTS)


def evaluation_of(coupling: SparseCoupling) -> Evaluation:
    return Evaluation(displacement_moment(coupling), point_plan(coupling), coupling)


def point_plan(coupling: SparseCoupling) -> Plan:
    """The plan in which each point is a cell of its own."""
    x_side, y_side = ((index_range(n, coupling.mass), full(n, 1.0, coupling.mass)) for n in coupling.clouds.shape)
    return Plan(*x_side, *y_side, coupling.rows, coupling.columns, coupling.mass)


def displacement_moment(coupling: SparseCoupling) -> Array:
    return (coupling.mass[:, None] * coupling.moves).T @ coupling.moves
