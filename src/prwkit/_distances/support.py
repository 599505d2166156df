"""The points that a search needs: each distinct row once, without far points that both clouds hold alike.

Such a point, a sentinel say, stays where it is under any plan worth having, and only scales down the others' mass.
Left in, it would set the scale of the smoothing, and its size would round the other points away.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._transport.clouds import reach
from .._transport.sparse_plan import SparsePlan
from .._utils.backend import Array, asarray_like, epsilon, indices_like, namespace, to_host
from .._utils.limits import FAR_GAP
from .._utils.memory import blocks
from .._utils.repeats import first_equal_rows, pooled_rows
from .._utils.validation import Measures
from ..interfaces import Problem
from ..interfaces._problem import has_weight
from ..stiefel import orthonormalize
from .bracket.plan import Plan

GAPS = (FAR_GAP, 1000.0)  # a point is far at this many times the radius of the nearer ones; the second is the fallback
_LARGEST_TILT = 0.02


class _Side(NamedTuple):
    """One cloud's rows. A point's *label* is the place of its first copy, among the rows of X and then of Y."""

    labels: np.ndarray  # of each row
    weights: np.ndarray  # of each row
    mass: np.ndarray  # of each label

    @classmethod
    def of(cls, labels: np.ndarray, weights: Array, n_labels: int) -> _Side:
        on_host = to_host(weights) * to_host(has_weight(weights))
        return cls(labels, on_host, np.bincount(labels, on_host, n_labels))


class Support:
    """
    Attributes
    ----------
    problem : Problem
        Between the points that are kept. Each of its costs is that of the caller's whole clouds.
    identical : bool
        Whether the two clouds are one measure.
    """

    def __init__(self, measures: Measures, gap: float) -> None:
        self._measures = measures
        self._far = np.empty(0, dtype=np.int64)
        self._sides: list[_Side] = []
        self.identical = False
        labels = first_equal_rows(measures.X, measures.Y)
        if labels is None:
            self.problem = Problem.from_measures(measures)
            return

        n = measures.X.shape[0]
        x = _Side.of(labels[:n], measures.a, len(labels))
        y = _Side.of(labels[n:], measures.b, len(labels))
        self._sides = [x, y]
        rounding = 4 * epsilon(measures.a) * (16 + np.bincount(labels, minlength=len(labels)))
        weighs_alike = np.abs(x.mass - y.mass) <= rounding * x.mass
        shared = np.flatnonzero(weighs_alike & (x.mass > 0))
        unmatched = np.flatnonzero(~weighs_alike)
        if len(shared) and len(unmatched):
            self._far = self._beyond(unmatched, shared, gap)
        self._kept = [np.setdiff1d(np.flatnonzero(side.mass), self._far, assume_unique=True) for side in self._sides]

        # If one side has nothing left, its unmatched mass was no more than rounding.
        self.identical = not len(unmatched) or not all(map(len, self._kept))
        if self.identical:  # nothing moves, so one point can stand for the problem
            self._far = shared[1:]
            self._kept = [shared[:1], shared[:1]]
        self._share = float(x.mass[self._kept[0]].sum()) if len(self._far) else 1.0
        self.problem = self._merged()

    def _beyond(self, unmatched: np.ndarray, shared: np.ndarray, gap: float) -> np.ndarray:
        """The shared points past the first jump, by the factor `gap`, in the distances from the unmatched ones."""
        centre = np.median(self._points(unmatched[:: 1 + len(unmatched) // 100]), axis=0)
        distances = self._distances(shared, centre)
        order = np.argsort(distances)
        radii = np.maximum.accumulate(np.r_[self._distances(unmatched, centre).max(), distances[order]])
        jumps = np.flatnonzero(radii[1:] / gap > radii[:-1])
        n_near = jumps[0] if len(jumps) else len(shared)
        return shared[order[n_near:]]

    def _points(self, labels: np.ndarray) -> np.ndarray:
        return pooled_rows(self._measures.X, self._measures.Y, labels)

    def _distances(self, labels: np.ndarray, centre: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            parts = (self._points(labels[part]) - centre for part in blocks(len(labels), len(centre)))
            return np.concatenate([np.linalg.norm(part, axis=1) for part in parts])

    def _merged(self) -> Problem:
        X, a = self._merged_side(self._measures.X, self._sides[0], self._kept[0])
        Y, b = self._merged_side(self._measures.Y, self._sides[1], self._kept[1])
        problem = Problem.from_measures(replace(self._measures, X=X, Y=Y, a=a, b=b))
        if not len(self._far):
            return problem
        scale = math.sqrt(self._share)  # so that every cost of the problem is that of the caller's clouds
        return replace(problem, X=scale * problem.X, Y=scale * problem.Y, shift=scale * problem.shift)

    def _merged_side(self, cloud: Array, side: _Side, kept: np.ndarray) -> tuple[Array, Array]:
        xp = namespace(cloud)
        row_of_label = np.zeros(len(side.mass), dtype=np.int64)
        row_of_label[side.labels] = np.arange(len(side.labels))
        points = xp.take(cloud, indices_like(row_of_label[kept], cloud), axis=0)
        if self.identical:  # the point may be too far out to square
            points = xp.zeros_like(points)
        return points, asarray_like(side.mass[kept] / side.mass[kept].sum(), self._measures.a)

    @property
    def has_far_rows(self) -> bool:
        return bool(len(self._far)) and not self.identical

    def kept_apart(self, U: Array) -> Array | None:
        """U, or a slight tilt of it, under which the far points stay so far that no plan gains by moving them.

        Three times the radius of the other points is enough. None if a slight tilt cannot do it.
        """
        if not self.has_far_rows:
            return U
        # Halving, and then scaling each to a largest entry of 1, keeps even the largest floats in range.
        far = self._points(self._far) / 2 - self._points(self._kept[0][:1]) / 2
        sizes = np.abs(far).max(axis=1)
        far = far / sizes[:, None]
        rounding = 10 * epsilon(asarray_like(0.0, U, self._measures.dtype)) * np.linalg.norm(far, axis=1)

        rng = np.random.default_rng(0)
        last_column = np.eye(U.shape[1])[-1]
        tilted = U
        tilt = 1e-7
        while tilt <= _LARGEST_TILT:
            diameter = 2 * math.sqrt(reach(self.problem.project(tilted))) + math.sqrt(self.problem.shift_cost(tilted))
            needed = 1.5 * diameter / math.sqrt(self._share) / sizes + rounding
            too_near = np.linalg.norm(far @ to_host(tilted), axis=1) < needed
            if not too_near.any():
                return tilted
            toward = rng.standard_normal(too_near.sum()) @ far[too_near]
            tilt *= 1.5
            tilted = orthonormalize(U + asarray_like(np.outer(toward * tilt / np.linalg.norm(toward), last_column), U))
        return None

    def whole_plan(self, plan: Plan) -> Plan:
        """The plan for all the caller's rows, from that of the problem. Each far point gets a cell, and stays there."""
        if not self._sides:
            return plan.with_weightless_rows(self._measures.a, self._measures.b)
        host = plan.on_host()
        x_cells, x_shares, x_far = self._cells_of_rows(self._sides[0], self._kept[0], host.x_cells, host.x_shares)
        y_cells, y_shares, y_far = self._cells_of_rows(self._sides[1], self._kept[1], host.y_cells, host.y_shares)
        mass = np.r_[self._share * host.mass, self._sides[0].mass[self._far]]
        entries = SparsePlan(np.r_[host.rows, x_far], np.r_[host.columns, y_far], mass)
        like = plan.mass
        x_side = indices_like(x_cells, like), asarray_like(x_shares, like)
        y_side = indices_like(y_cells, like), asarray_like(y_shares, like)
        return Plan(*x_side, *y_side, *entries.like(like))

    def _cells_of_rows(
        self, side: _Side, kept: np.ndarray, cells: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's cell and its share of it, and the new cells of the far points."""
        far_cells = cells.max() + 1 + np.arange(len(self._far))
        cell_of_label = np.zeros(len(side.mass), dtype=np.int64)
        cell_of_label[kept] = cells
        cell_of_label[self._far] = far_cells
        share_per_weight = np.zeros(len(side.mass))
        share_per_weight[kept] = shares / side.mass[kept]
        share_per_weight[self._far] = 1 / side.mass[self._far]
        return cell_of_label[side.labels], share_per_weight[side.labels] * side.weights, far_cells

    def first_copies(self) -> np.ndarray | None:
        """For each row of X and then of Y, the place of the first row that equals it. None if all rows differ."""
        return np.concatenate([side.labels for side in self._sides]) if self._sides else None

    def near_measures(self) -> Measures:
        """The caller's clouds, with no weight on the far points."""
        if not self.has_far_rows:
            return self._measures
        x_weights, y_weights = (side.weights * ~np.isin(side.labels, self._far) for side in self._sides)
        a = asarray_like(x_weights / x_weights.sum(), self._measures.a)
        b = asarray_like(y_weights / y_weights.sum(), self._measures.b)
        return replace(self._measures, a=a, b=b)


def require_resolved(measures: Measures, problem: Problem, value: float) -> None:
    """Refuse a value that is lost in rounding, because far points have dragged the mean away from all the others."""
    xp = problem.xp
    some_centred = problem.X[:: 1 + problem.shape[0] // 50, :]
    resolution = 1e3 * epsilon(problem.X) * float(xp.max(xp.abs(some_centred)))
    if value >= resolution**2:
        return
    n = measures.X.shape[0]
    some = pooled_rows(measures.X, measures.Y, np.arange(0, n, 1 + n // 100))
    typical_deviation = np.median(np.abs(some - np.median(some, axis=0)), axis=0).max()
    if 0 < typical_deviation < resolution:
        raise ValueError(
            "X and Y have points so far from the rest that the others are lost in rounding. "
            "If those rows hold a code for missing values, drop them; otherwise pass float64."
        )
