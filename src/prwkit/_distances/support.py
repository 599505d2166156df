"""The points that a search needs: each distinct row once, without far points that both clouds hold alike.

Such a point, a sentinel say, stays where it is under any plan worth having, and only scales down the others' mass.
Left in, it would set the scale of the smoothing, and its size would round the other points away.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._utils.backend import Array, asarray_like, epsilon, indices_like, namespace, to_host
from .._utils.limits import FAR_GAP
from .._utils.memory import blocks
from .._utils.repeats import first_equal_rows, pooled_rows
from .._utils.validation import Measures
from .._utils.weightless import has_weight
from ..interfaces import Problem
from .layout import Layout

GAPS = (FAR_GAP, 1000.0)  # a point is far at this many times the radius of the nearer ones; the second is the fallback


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
        self._share = 1.0  # of the mass, without the far points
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
        if len(self._far):
            self._share = float(x.mass[self._kept[0]].sum())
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

    @cached_property
    def layout(self) -> Layout:
        measures = self._measures
        x_rows, y_rows = map(self._points_of_rows, self._sides, self._kept) if self._sides else (None, None)
        far_mass = self._sides[0].mass[self._far] if self._sides else np.zeros(0)
        offsets = np.zeros((0, measures.X.shape[1]))
        if self.has_far_rows:
            offsets = self._points(self._far) / 2 - self._points(self._kept[0][:1]) / 2
        rounding = epsilon(asarray_like(0.0, measures.a, measures.dtype))
        return Layout(measures.a, measures.b, x_rows, y_rows, self._share, far_mass, offsets, rounding)

    def _points_of_rows(self, side: _Side, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = np.r_[kept, self._far]
        point_of_label = np.zeros(len(side.mass), dtype=np.int64)
        point_of_label[labels] = np.arange(len(labels))
        share_per_weight = np.zeros(len(side.mass))
        share_per_weight[labels] = 1 / side.mass[labels]
        return point_of_label[side.labels], share_per_weight[side.labels] * side.weights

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
