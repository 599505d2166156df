"""Four scores of how two groups of pooled points differ. Each is cheap enough to redo for every permutation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base._backend import Array, asarray_like, at_least, cast, full, indices_like, namespace, to_host
from .._base._linalg import eigh
from .._core._moments import covariance, descending_eigh
from .._core._problem import Problem
from .._core._reductions import principal_basis
from ..initializers._contrasts import default_lines, pursue, whitener
from ..initializers._lines import best_distinct, unit_rows

_WIDEST = 160  # dimensions for the score of spread. Wider data keeps those of most variance
_COVARIANCE_WORK = 3_500_000_000  # multiplications for one permutation, which can make that fewer
_POINTS_PER_DIMENSION = 8  # the least for projection pursuit
_PURSUIT_POINTS = 20_000
_SORTED_ENTRIES = 2_000_000  # lines of shape, times points


class Scored(NamedTuple):
    scores: np.ndarray  # of the means, the spread, one pair of columns and the shape
    lines: Array  # 4 × d, the direction behind each


class Scorer:
    """All that it learns in advance comes from the pooled points, without their labels."""

    def __init__(self, pooled: Array, n: int, rng: np.random.Generator) -> None:
        """`pooled` is centred, and the first group has n points."""
        xp, (size, d) = namespace(pooled), pooled.shape
        self._pooled, self._n, weights = pooled, n, full(size, 1 / size, pooled)
        whole = Problem(pooled, pooled[:1, :] * 0, weights, full(1, 1.0, pooled), full(d, 0.0, pooled))
        width = min(d, size, _WIDEST, max(int((_COVARIANCE_WORK / size) ** 0.5), 8))
        if d > 4 * _WIDEST:
            basis = principal_basis(whole, min(2 * width, size), rng)
            self._axes = basis @ descending_eigh(covariance(pooled @ basis, weights))[1][:, :width]
        else:
            self._axes = descending_eigh(covariance(pooled, weights))[1][:, :width]
        narrow = pooled @ self._axes
        self._narrow = cast(narrow, xp.float32)
        self._scales = 1 / at_least(xp.mean(pooled * pooled, axis=0), 1e-30) ** 0.5 if d <= 4 * _WIDEST else None
        self._total = self._narrow.T @ self._narrow
        self._shape_lines = _shape_lines(narrow[:, : max(min(size // _POINTS_PER_DIMENSION, width), 1)], weights, rng)
        along = to_host(self._shape_lines @ narrow[:, : self._shape_lines.shape[1]].T)
        self._order = np.argsort(along, axis=1, kind="stable")
        self._sorted = np.take_along_axis(along, self._order, axis=1)
        # Two sorted groups are matched quantile by quantile, in the same way for every permutation.
        levels = np.union1d(np.arange(n + 1) * (size - n), np.arange(size - n + 1) * n)
        self._pairs, self._mass = (levels[:-1] // (size - n), levels[:-1] // n), np.diff(levels) / levels[-1]

    def __call__(self, first: np.ndarray) -> Scored:
        """`first` marks the points of the first group."""
        xp, n, m = namespace(self._pooled), self._n, len(first) - self._n
        shift = asarray_like(first / n - ~first / m, self._pooled) @ self._pooled
        difference = self._covariance_difference(first)
        (spread, across), (shape, along) = self._spread(first, difference), self._shape(first)
        across, along = (cast(line, shift.dtype) @ self._axes[:, : line.shape[0]].T for line in (across, along))
        pair, between = self._pair(difference)
        scores = np.array([float(shift @ shift), spread, pair, shape])
        return Scored(scores, unit_rows(xp.stack([shift, across, between, along])))

    def _covariance_difference(self, first: np.ndarray) -> Array:
        xp, fewer = namespace(self._narrow), np.flatnonzero(first if 2 * self._n <= len(first) else ~first)
        group = xp.take(self._narrow, indices_like(fewer, self._narrow), axis=0)
        own, mean, count, others = group.T @ group, xp.mean(group, axis=0), len(fewer), len(first) - len(fewer)
        means = (1 - (count / others) ** 2) * mean[:, None] * mean
        return cast(own / count - (self._total - own) / others - means, self._pooled.dtype)

    def _pair(self, difference: Array) -> tuple[float, Array]:
        """The largest change in one covariance of standardised columns. Eigenvectors lose so local a change."""
        xp, d = namespace(difference), self._axes.shape[0]
        if self._scales is None:
            return 0.0, 0 * self._axes[:, 0]
        axes = self._scales[:, None] * self._axes
        change = xp.reshape(xp.abs(axes @ difference @ axes.T), (-1,))
        line = np.zeros(d)
        line[list(divmod(place := int(xp.argmax(change)), d))] = 1
        return float(change[place]) ** 2, asarray_like(line, axes) * self._scales

    def _spread(self, first: np.ndarray, difference: Array) -> tuple[float, Array]:
        """The larger cost along the two extreme eigenvectors of the difference of the covariances."""
        xp = namespace(difference)
        vectors = eigh(difference)[1]
        ends = xp.stack([vectors[:, 0], vectors[:, -1]])
        along = to_host(cast(ends, xp.float32) @ self._narrow.T)
        costs = self._costs(np.sort(along.compress(first, axis=1)), np.sort(along.compress(~first, axis=1)))
        return float(costs.max()), ends[int(costs.argmax()), :]

    def _shape(self, first: np.ndarray) -> tuple[float, Array]:
        """The largest cost along the lines that look least Gaussian, each at unit variance."""
        marks, values, lines = first.take(self._order).ravel(), self._sorted.ravel(), len(self._order)
        costs = self._costs(values.compress(marks).reshape(lines, -1), values.compress(~marks).reshape(lines, -1))
        return float(costs.max()), self._shape_lines[int(costs.argmax()), :]

    def _costs(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        moves = x - y if x.shape == y.shape else x.take(self._pairs[0], axis=1) - y.take(self._pairs[1], axis=1)
        return (moves * moves) @ self._mass


def _shape_lines(points: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Rows that give projections of unit variance."""
    from scipy.special import ndtri

    xp, (size, d) = namespace(points), points.shape
    whiten = whitener(covariance(points, weights), symmetric=False)
    white = points[:_PURSUIT_POINTS, :] @ whiten if size > _PURSUIT_POINTS else points @ whiten  # the rows are shuffled
    count = white.shape[0]
    (lines,) = pursue([(white, full(count, 1 / count, white))], 2 * default_lines(0, d), 40, rng)
    gaussian = asarray_like(ndtri((np.arange(count) + 0.5) / count), white)
    oddness = xp.mean((xp.sort(lines @ white.T, axis=1) - gaussian) ** 2, axis=1)
    return best_distinct(lines, oddness, max(min(_SORTED_ENTRIES // size, 24), 6))[0] @ whiten.T
