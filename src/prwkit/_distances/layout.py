"""From the points of a `Problem` back to the caller's rows, which `Support` has merged, dropped or set aside."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._transport.clouds import reach
from .._transport.sparse_plan import SparsePlan
from .._utils.backend import Array, asarray_like, indices_like, to_host
from .._utils.weightless import has_weight, restore_weightless
from ..interfaces import Problem
from ..stiefel import orthonormalize
from .bracket.plan import Plan

_LARGEST_TILT = 0.02


@dataclass(frozen=True, eq=False)
class Layout:
    """It holds none of the clouds, so a result can keep it."""

    a: Array  # the weights of the caller's rows
    b: Array
    x_rows: tuple[np.ndarray, np.ndarray] | None  # each row's point, and its share of it. None if all rows differ
    y_rows: tuple[np.ndarray, np.ndarray] | None  # the far points are numbered after those of the problem
    near_mass: float  # that of the problem's points
    far_mass: np.ndarray
    far_offsets: np.ndarray  # from the other points, halved so that even the largest floats stay in range
    epsilon: float  # of the caller's dtype

    def whole_plan(self, plan: Plan) -> Plan:
        """The plan for all the caller's rows, from that of the problem. Each far point gets a cell, and stays there."""
        if self.x_rows is None or self.y_rows is None:
            return plan.with_weightless_rows(self.a, self.b)
        host, like = plan.on_host(), plan.mass
        sides: list[Array] = []
        far_cells = []
        for (points, row_shares), cells, shares in (
            (self.x_rows, host.x_cells, host.x_shares),
            (self.y_rows, host.y_cells, host.y_shares),
        ):
            far_cells.append(cells.max() + 1 + np.arange(len(self.far_mass)))
            sides.append(indices_like(np.r_[cells, far_cells[-1]][points], like))
            sides.append(asarray_like(np.r_[shares, np.ones(len(self.far_mass))][points] * row_shares, like))
        mass = np.r_[self.near_mass * host.mass, self.far_mass]
        entries = SparsePlan(np.r_[host.rows, far_cells[0]], np.r_[host.columns, far_cells[1]], mass)
        rows, columns, mass = entries.like(like)
        return Plan(sides[0], sides[1], sides[2], sides[3], rows, columns, mass)

    def whole_matrix(self, plan: Array) -> Array:
        """Likewise, for a dense plan."""
        from scipy.linalg import block_diag

        if self.x_rows is None or self.y_rows is None:
            return restore_weightless(plan, has_weight(self.a), has_weight(self.b))
        (rows, x_shares), (columns, y_shares) = self.x_rows, self.y_rows
        between = block_diag(self.near_mass * to_host(plan), np.diag(self.far_mass))
        return asarray_like(x_shares[:, None] * between[np.ix_(rows, columns)] * y_shares, plan)

    def kept_apart(self, problem: Problem, U: Array) -> Array | None:
        """U, or a slight tilt of it, under which the far points stay so far that no plan gains by moving them.

        Three times the radius of the other points is enough. None if a slight tilt cannot do it.
        """
        if not len(self.far_offsets):
            return U
        sizes = np.abs(self.far_offsets).max(axis=1)
        far = self.far_offsets / sizes[:, None]
        rounding = 10 * self.epsilon * np.linalg.norm(far, axis=1)

        rng = np.random.default_rng(0)
        last_column = np.eye(U.shape[1])[-1]
        tilted = U
        tilt = 1e-7
        while tilt <= _LARGEST_TILT:
            diameter = 2 * math.sqrt(reach(problem.project(tilted))) + math.sqrt(problem.shift_cost(tilted))
            needed = 1.5 * diameter / math.sqrt(self.near_mass) / sizes + rounding
            too_near = np.linalg.norm(far @ to_host(tilted), axis=1) < needed
            if not too_near.any():
                return tilted
            toward = rng.standard_normal(too_near.sum()) @ far[too_near]
            tilt *= 1.5
            tilted = orthonormalize(U + asarray_like(np.outer(toward * tilt / np.linalg.norm(toward), last_column), U))
        return None
