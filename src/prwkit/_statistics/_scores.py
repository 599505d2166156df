"""Scores of how two samples differ. Most are one product with the matrix of relabellings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base._memory import blocks
from ._pool import nearest, normal_scores, odd_lines, principal_axes

# Each score's share of the level. A shift gets the most, since its evidence grows the slowest.
# benchmarks/two_sample.py shows the problem that loses power without each score.
SHARES = {"mean": 5, "ridge": 3, "column": 2, "neighbours": 1, "spread": 1, "shape": 0.5, "radius": 0.5, "pair": 0.5}
_THRESHOLDS = 15  # for each column, at equal steps of rank
_TOLLS = 0, 2, 4  # on the squared contrast of a column's location, of its scale, and of each threshold
_WIDEST = 128  # principal axes for the scores of spread and shape
_PAIRED = 640  # columns, up to which all their pairs are scored
_COVARIANCE_WORK = 1_000_000_000  # multiplications for one relabelling; a larger pool is scored on some of its rows
_NEIGHBOURS, _ROW_NEIGHBOURS = 5, 15


class Scorer:
    """`points` are the pooled rows, standardised and shuffled. `marks` hold a line for each relabelling: True for X."""

    def __init__(self, points: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> None:
        self.points, (size, d) = points, points.shape
        self.variances, self.axes = principal_axes(points, rng)
        self.ridge = d / min(size, d)  # the mean of the variances
        deviations = np.sqrt(self.variances[:_WIDEST])
        white = points @ (to_white := self.axes[:, :_WIDEST] / deviations)
        self.shape_lines = (lines := odd_lines(white, rng)) @ to_white.T
        # Halfway to white, a change of variance weighs about as it does in the transport cost.
        self.spread, self.spread_axes = _Covariances(white * deviations**0.5), to_white * deviations**0.5
        self.columns, self.shapes = _Columns(points), _Columns(white @ lines.T)
        self.radius = _Columns(np.einsum("ij,ij->i", points, points)[:, None])
        self.pairs = _Covariances(self.columns.ranks if d <= _PAIRED else points[:, :1])
        self.pair_weights = self.pairs.inverse_deviations()
        self.near = nearest(points, group, _ROW_NEIGHBOURS)

    def __call__(self, marks: np.ndarray) -> dict[str, np.ndarray]:
        L = signed_weights(marks)
        shifts = L @ self.points
        by_row = np.ascontiguousarray(L.T)
        return {
            "mean": np.sum(shifts * shifts, axis=1),
            "ridge": np.sum(shifts * self._whitened(shifts), axis=1),
            "column": self.columns(L).max(axis=1),
            "neighbours": sum(
                np.einsum("ij,ij->j", by_row, by_row[rows], dtype=float) for rows in self.near.T[:_NEIGHBOURS]
            ),
            "spread": np.array([np.max(np.linalg.eigvalsh(self.spread(each)) ** 2) for each in marks]),
            "shape": self.shapes(L).max(axis=1),
            "radius": self.radius(L)[:, 0],
            "pair": np.array([np.abs(self.pair_weights * self.pairs(each)).max() ** 2 for each in marks]),
        }

    def _whitened(self, shifts: np.ndarray) -> np.ndarray:
        return shifts - (shifts @ self.axes * (self.variances / (self.variances + self.ridge))) @ self.axes.T

    def lines(self, first: np.ndarray) -> dict[str, np.ndarray]:
        """The direction behind each score, for one labelling."""
        L, d = signed_weights(first[None]), self.points.shape[1]
        values, vectors = np.linalg.eigh(self.spread(first))
        spread = self.spread_axes @ vectors[:, np.argmax(values**2)]
        i, j = divmod(int(np.abs(self.pair_weights * self.pairs(first)).argmax()), len(self.pair_weights))
        crowded = np.argsort(-self.row_scores(first))[:_ROW_NEIGHBOURS]
        return {
            "mean": (shift := L @ self.points)[0],
            "ridge": self._whitened(shift)[0],
            "column": 1.0 * (np.arange(d) == self.columns(L).argmax()),
            "neighbours": self.points[crowded[first[crowded] == first[crowded[0]]]].mean(axis=0),
            "spread": spread,
            "shape": self.shape_lines[self.shapes(L).argmax()],
            "radius": spread,
            "pair": 1.0 * np.isin(np.arange(d), (i, j)),
        }

    def row_scores(self, first: np.ndarray) -> np.ndarray:
        """The share of a row's own sample among its neighbours and theirs, less that sample's share of all rows.

        It is scaled to end at 1. The second ring favours rows that come in clusters.
        """
        around = first[self.near].mean(axis=1)
        excess = (around + around[self.near].mean(axis=1)) / 2 - first.mean()
        return np.where(first, excess / (1 - first.mean()), -excess / first.mean())


def signed_weights(marks: np.ndarray) -> np.ndarray:
    """Lines of unit length, whose product with a column is the scaled difference of its means in X and Y."""
    n, size = marks.sum(axis=1, keepdims=True), marks.shape[1]
    x, y = (np.sqrt(ratio / size).astype(np.float32) for ratio in ((size - n) / n, n / (size - n)))
    return np.where(marks, x, -y)


class _Columns:
    """For each column, the largest squared contrast of its ranks: in location, in scale, or at a threshold."""

    def __init__(self, values: np.ndarray) -> None:
        from scipy.special import ndtri

        self.ranks = normal_scores(values)
        self._cuts = ndtri(np.arange(1, _THRESHOLDS + 1) / (_THRESHOLDS + 1)).tolist()

    def _contrasts(self, ranks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        for values, toll in ((ranks, _TOLLS[0]), (ranks * ranks, _TOLLS[1])):
            yield values, values.var(axis=0, dtype=float), toll
        for above in ((ranks > cut).astype(np.float32) for cut in self._cuts):
            share = np.ones(len(above), np.float32) @ above / len(above)
            yield above, share * (1 - share), _TOLLS[2]

    def __call__(self, L: np.ndarray) -> np.ndarray:
        """Relabellings × columns. A constant column has the lowest score there is."""
        scores = np.full((len(L), self.ranks.shape[1]), -float(_TOLLS[2]), np.float32)
        for part in blocks(self.ranks.shape[1], len(self.ranks) // 16):
            for values, variance, toll in self._contrasts(self.ranks[:, part]):
                contrasts = L @ values
                contrasts *= contrasts / np.where(variance > 1e-9, variance, np.inf).astype(np.float32)
                np.maximum(scores[:, part], contrasts - toll, out=scores[:, part])
        return scores


class _Covariances:
    """The scaled difference between the two samples' matrices of second moments."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values[: _COVARIANCE_WORK // values.shape[1] ** 2]
        self._mean = self._values.T @ self._values / len(self._values)

    def inverse_deviations(self) -> np.ndarray:
        """Of the product of each two columns, and 0 for a column with itself."""
        squares = self._values**2
        variances = (squares.T @ squares / len(squares) - self._mean**2) * (
            1 - np.eye(len(self._mean), dtype=np.float32)
        )
        return np.where(variances > 1e-4, variances, np.inf) ** -0.5

    def __call__(self, first: np.ndarray) -> np.ndarray:
        marks = first[: (size := len(self._values))]
        fewer = self._values[marks if 2 * marks.sum() <= size else ~marks]
        change = fewer.T @ fewer
        change -= len(fewer) * self._mean
        change *= (size / (len(fewer) * (size - len(fewer)) or 1)) ** 0.5
        return change
