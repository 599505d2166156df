"""The unregularised OT cost at one U, exactly, and the sizes at which that is affordable."""

from __future__ import annotations

from dataclasses import dataclass

from .._base._backend import Array, device, full, namespace
from .._core._clouds import ProjectedClouds
from .._core._coupling import SparseCoupling
from ..inner import NetworkSimplex, Sorted1D
from ._plan import Plan

EXACT_PAIRS = 25_000_000
EXACT_POINTS = 30_000


@dataclass(frozen=True, eq=False)
class Evaluation:
    """OT between two centred clouds."""

    moment: Array  # k × k, the second moment of the moves; its trace is the cost
    plan: Plan
    coupling: SparseCoupling | None  # the same plan, if it is exact

    @property
    def cost(self) -> float:
        return float(namespace(self.moment).linalg.trace(self.moment))


def exact_is_affordable(n: int, m: int, k: int) -> bool:
    return k == 1 or min(n, m) == 1 or (n * m <= EXACT_PAIRS and n + m <= EXACT_POINTS)


def exact_coupling(clouds: ProjectedClouds, potential: Array | None = None) -> SparseCoupling:
    if clouds.k == 1:
        return Sorted1D().solve(clouds)
    (n, m), xp = clouds.shape, clouds.xp
    if min(n, m) == 1:  # the only plan there is
        index = _index(max(n, m), clouds.a)
        none = xp.zeros_like(index)
        return (
            SparseCoupling(clouds, none, index, clouds.b) if n == 1 else SparseCoupling(clouds, index, none, clouds.a)
        )
    return NetworkSimplex().solve(clouds, potential)


def evaluate_exactly(clouds: ProjectedClouds, potential: Array | None = None) -> Evaluation:
    coupling = exact_coupling(clouds, potential)
    return Evaluation(move_moment(coupling), point_plan(coupling), coupling)


def point_plan(coupling: SparseCoupling) -> Plan:
    (n, m), like = coupling.clouds.shape, coupling.mass
    sides = _index(n, like), full(n, 1.0, like), _index(m, like), full(m, 1.0, like)
    return Plan(*sides, coupling.rows, coupling.columns, coupling.mass)


def move_moment(coupling: SparseCoupling) -> Array:
    return (coupling.mass[:, None] * coupling.moves).T @ coupling.moves


def _index(size: int, like: Array) -> Array:
    xp = namespace(like)
    return xp.arange(size, dtype=xp.int64, device=device(like))
