"""The plan that a result keeps: a short list of entries between points, or between cells of points."""

from __future__ import annotations

from dataclasses import dataclass, fields

from ..._transport.clouds import ProjectedClouds
from ..._transport.line import split_among_points
from ..._transport.sparse_plan import SparsePlan
from ..._utils.backend import Array, cast, dot, epsilon, namespace, scatter_add, to_host
from ..._utils.memory import blocks, require_dense
from ..._utils.weightless import has_weight


@dataclass(frozen=True, eq=False)
class Plan:
    """πᵢⱼ = x_shares[i] · y_shares[j] · (the mass moved from cell x_cells[i] to cell y_cells[j]).

    In an exact plan each point is a cell, with a share of 1. A point of zero weight has a share of 0.
    """

    x_cells: Array
    x_shares: Array
    y_cells: Array
    y_shares: Array
    rows: Array
    columns: Array
    mass: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.x_cells.shape[0], self.y_cells.shape[0]

    @property
    def _cell_counts(self) -> tuple[int, int]:
        xp = namespace(self.mass)
        return int(xp.max(self.x_cells)) + 1, int(xp.max(self.y_cells)) + 1

    def apply(self, B: Array) -> Array:
        """π B, for an m × p matrix B."""
        xp = namespace(B)
        x_count, y_count = self._cell_counts
        gathered = scatter_add(self.y_cells, self.y_shares[:, None] * B, y_count)
        moved = scatter_add(self.rows, self.mass[:, None] * xp.take(gathered, self.columns, axis=0), x_count)
        return self.x_shares[:, None] * xp.take(moved, self.x_cells, axis=0)

    def ceiling(self, clouds: ProjectedClouds) -> float:
        """The cost of this plan between other projections of its points, and so a bound on their least cost."""
        rounding = 100 * epsilon(clouds.x)
        return (1 + rounding) * clouds.spread - 2 * dot(clouds.x, self.apply(clouds.y))

    def to_dense(self, like: Array) -> Array:
        """The n × m matrix, in the dtype of `like`."""
        instead = "Use result.transport(Y), which applies the plan without building it."
        require_dense(*self.shape, 24, "The dense plan", instead, like)
        xp = namespace(like)
        x_count, y_count = self._cell_counts
        between = scatter_add(self.rows * y_count + self.columns, self.mass, x_count * y_count)
        between = xp.reshape(cast(between, like.dtype), (x_count, y_count))
        plan = xp.take(xp.take(between, self.x_cells, axis=0), self.y_cells, axis=1)
        plan *= cast(self.x_shares, like.dtype)[:, None]
        plan *= cast(self.y_shares, like.dtype)
        return plan

    def average(self, values: Array, like: Array) -> Array:
        """For each row, the mean of the rows of `values` that it is sent to; NaN for a row without weight."""
        xp = namespace(like)
        mass = self.apply(xp.ones_like(self.y_shares)[:, None])
        mass = xp.where(mass > 0, mass, xp.full_like(mass, xp.nan))
        parts = (cast(values[:, columns], mass.dtype) for columns in blocks(values.shape[1], max(self.shape) // 8))
        return xp.concat([cast(self.apply(part) / mass, like.dtype) for part in parts], axis=1)

    def on_host(self) -> Plan:
        return Plan(*(to_host(getattr(self, field.name)) for field in fields(self)))

    def marginals(self) -> tuple[Array, Array]:
        xp = namespace(self.mass)
        x_count, y_count = self._cell_counts
        x_mass = scatter_add(self.rows, self.mass, x_count)
        y_mass = scatter_add(self.columns, self.mass, y_count)
        return self.x_shares * xp.take(x_mass, self.x_cells), self.y_shares * xp.take(y_mass, self.y_cells)

    def between_points(self) -> SparsePlan:
        """A plan on the host, in which each point of a cell takes its own part of the cell's entries."""
        plan = self.on_host()
        x_mass, y_mass = plan.marginals()
        rows, entries, mass = split_among_points(plan.x_cells, x_mass, plan.rows, plan.mass)
        columns, parts, mass = split_among_points(plan.y_cells, y_mass, plan.columns[entries], mass)
        return SparsePlan(rows[parts], columns, mass)

    def with_weightless_rows(self, a: Array, b: Array) -> Plan:
        """The plan for all the points that `a` and `b` weigh, of which this one covers those that have weight."""
        x_side = _expand(self.x_cells, self.x_shares, has_weight(a))
        y_side = _expand(self.y_cells, self.y_shares, has_weight(b))
        return Plan(*x_side, *y_side, self.rows, self.columns, self.mass)


def _expand(cells: Array, shares: Array, kept: Array) -> tuple[Array, Array]:
    xp = namespace(cells)
    if cells.shape[0] == kept.shape[0]:
        return cells, shares
    counted = cast(kept, cells.dtype)
    position = (xp.cumulative_sum(counted) - 1) * counted
    return xp.take(cells, position), xp.take(shares, position) * cast(kept, shares.dtype)
