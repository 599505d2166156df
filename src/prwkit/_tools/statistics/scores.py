"""Scores of how two samples differ. Most are one product with the matrix L of relabellings.

mean        the squared length of the difference of the means
ridge       Hotelling's T², with a ridge on the covariance
column      the column whose ranks differ most
neighbours  how often a row's nearest neighbours share its label
spread      the largest eigenvalue of the difference of the covariances
shape       as `column`, along the directions in which the pooled rows look least Gaussian
radius      as `column`, for the rows' distances from the centre
pair        the two columns whose rank correlation differs most
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._utils.memory import blocks
from .pool import nearest, non_gaussian_lines, normal_scores, principal_axes

# Each score's share of the level. A shift gets the most, since its evidence grows the slowest.
# benchmarks/two_sample.py shows the problem that loses power without each score.
SHARES = {"mean": 5, "ridge": 3, "column": 2, "neighbours": 1, "spread": 1, "shape": 0.5, "radius": 0.5, "pair": 0.5}
_THRESHOLDS = 15  # for each column, at equal steps of rank
_FEWEST_IN_A_TAIL = 4  # rows. Further thresholds keep a quarter of each tail, down to this many, for rare extremes
# Penalties on a column's squared z-scores. Its many thresholds would otherwise outweigh its one test of location.
_SCALE_PENALTY = 2
_THRESHOLD_PENALTY = 4
_WIDEST = 128  # principal axes for the scores of spread and shape
_PAIRED = 640  # columns, up to which all their pairs are scored
_COVARIANCE_WORK = 1_000_000_000  # multiplications for one relabelling; a larger pool is scored on some of its rows
_TOP_PAIRS = 200  # that are kept for the report. Many only echo a shift of both columns
_NEIGHBOURS = 5  # for the score of the samples
_ROW_NEIGHBOURS = 15  # for the score of a row


class Scorer:
    """`points` are the pooled rows, standardised and shuffled. `marks` hold a line for each relabelling: True for X."""

    def __init__(self, points: np.ndarray, origins: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> None:
        size, d = points.shape
        self.points = points
        self.variances, self.axes = principal_axes(points, rng)
        self.ridge = d / min(size, d)  # the mean of the variances
        self.columns = _Columns(points)
        self.radius = _Columns(np.einsum("ij,ij->i", points, points)[:, None])
        self.pairs = _Covariances(self.columns.ranks if d <= _PAIRED else points[:, :1])
        self.pair_weights = self.pairs.inverse_deviations()
        if d <= _PAIRED:  # two levels of one category exclude each other, which is no dependence between columns
            self.pair_weights[origins[:, None] == origins] = 0
        self.near = nearest(points, group, _ROW_NEIGHBOURS)

        deviations = np.sqrt(self.variances[:_WIDEST])
        to_white = self.axes[:, :_WIDEST] / deviations
        white = points @ to_white
        white_lines = non_gaussian_lines(white, rng)
        self.shapes = _Columns(white @ white_lines.T)
        self.shape_lines = white_lines @ to_white.T
        # Halfway to white, a change of variance weighs about as it does in the transport cost.
        self.covariances = _Covariances(white * deviations**0.5)
        self.covariance_axes = to_white * deviations**0.5

    def __call__(self, marks: np.ndarray) -> dict[str, np.ndarray]:
        L = signed_weights(marks)
        shifts = L @ self.points
        by_row = np.ascontiguousarray(L.T)
        agreements = (np.einsum("ij,ij->j", by_row, by_row[rows], dtype=float) for rows in self.near.T[:_NEIGHBOURS])
        return {
            "mean": np.sum(shifts * shifts, axis=1),
            "ridge": np.sum(shifts * self._whitened(shifts), axis=1),
            "column": self.columns(L).max(axis=1),
            "neighbours": sum(agreements),
            "spread": np.array([np.max(np.linalg.eigvalsh(self.covariances(each)) ** 2) for each in marks]),
            "shape": self.shapes(L).max(axis=1),
            "radius": self.radius(L)[:, 0],
            "pair": np.array([self._pair_z_scores(each).max() ** 2 for each in marks]),
        }

    def _whitened(self, shifts: np.ndarray) -> np.ndarray:
        return shifts - (shifts @ self.axes * (self.variances / (self.variances + self.ridge))) @ self.axes.T

    def _pair_z_scores(self, first: np.ndarray) -> np.ndarray:
        return np.abs(self.pair_weights * self.pairs(first))

    def top_pairs(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two columns and the score of each of the highest pairs."""
        left, right = np.triu_indices(len(self.pair_weights), 1)
        scores = self._pair_z_scores(first)[left, right].astype(float) ** 2
        top = np.argsort(-scores, kind="stable")[:_TOP_PAIRS]
        return left[top], right[top], scores[top]

    def lines(self, first: np.ndarray) -> dict[str, np.ndarray]:
        """The direction behind each score, for one labelling."""
        L = signed_weights(first[None])
        columns = np.arange(self.points.shape[1])
        shift = L @ self.points
        values, vectors = np.linalg.eigh(self.covariances(first))
        of_spread = self.covariance_axes @ vectors[:, np.argmax(values**2)]
        best_pair = divmod(int(self._pair_z_scores(first).argmax()), len(self.pair_weights))
        crowded = np.argsort(-self.row_scores(first))[:_ROW_NEIGHBOURS]
        cluster = crowded[first[crowded] == first[crowded[0]]]
        return {
            "mean": shift[0],
            "ridge": self._whitened(shift)[0],
            "column": (columns == self.columns(L).argmax()).astype(float),
            "neighbours": self.points[cluster].mean(axis=0),
            "spread": of_spread,
            "shape": self.shape_lines[self.shapes(L).argmax()],
            "radius": of_spread,
            "pair": np.isin(columns, best_pair).astype(float),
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
    size = marks.shape[1]
    n = marks.sum(axis=1, keepdims=True)
    x_weight = np.sqrt((size - n) / n / size).astype(np.float32)
    y_weight = np.sqrt(n / (size - n) / size).astype(np.float32)
    return np.where(marks, x_weight, -y_weight)


class _Columns:
    """For each column, the largest squared z-score of its ranks: in location, in scale, or at a threshold."""

    def __init__(self, values: np.ndarray) -> None:
        from scipy.special import ndtri

        self.ranks = normal_scores(values)
        levels = np.arange(1, _THRESHOLDS + 1) / (_THRESHOLDS + 1)
        tails = levels[0] / 4.0 ** np.arange(1, 16)
        tails = tails[tails * len(values) >= _FEWEST_IN_A_TAIL]
        self._cuts = ndtri(np.r_[tails, levels, 1 - tails]).tolist()

    def _features(self, ranks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Functions of the ranks whose means are compared, each with its variance and its penalty."""
        yield ranks, ranks.var(axis=0, dtype=float), 0
        squares = ranks * ranks
        yield squares, squares.var(axis=0, dtype=float), _SCALE_PENALTY
        for cut in self._cuts:
            above = (ranks > cut).astype(np.float32)
            share = np.ones(len(above), np.float32) @ above / len(above)
            yield above, share * (1 - share), _THRESHOLD_PENALTY

    def __call__(self, L: np.ndarray) -> np.ndarray:
        """Relabellings × columns. A constant column has the lowest score there is."""
        scores = np.full((len(L), self.ranks.shape[1]), -float(_THRESHOLD_PENALTY), np.float32)
        for part in blocks(self.ranks.shape[1], len(self.ranks) // 16):
            for values, variance, penalty in self._features(self.ranks[:, part]):
                squared_z = L @ values
                squared_z *= squared_z / np.where(variance > 1e-9, variance, np.inf).astype(np.float32)
                np.maximum(scores[:, part], squared_z - penalty, out=scores[:, part])
        return scores


class _Covariances:
    """The scaled difference between the two samples' matrices of second moments."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values[: _COVARIANCE_WORK // values.shape[1] ** 2]
        self._mean = self._values.T @ self._values / len(self._values)

    def inverse_deviations(self) -> np.ndarray:
        """Of the product of each two columns, and 0 for a column with itself."""
        squares = self._values**2
        variances = squares.T @ squares / len(squares) - self._mean**2
        np.fill_diagonal(variances, 0)
        return np.where(variances > 1e-4, variances, np.inf) ** -0.5

    def __call__(self, first: np.ndarray) -> np.ndarray:
        size = len(self._values)
        marks = first[:size]
        fewer = self._values[marks if 2 * marks.sum() <= size else ~marks]  # the other sample's follow from the mean
        change = fewer.T @ fewer
        change -= len(fewer) * self._mean
        change *= (size / (len(fewer) * (size - len(fewer)) or 1)) ** 0.5
        return change
