"""Scores of how two samples differ. Most are one product with the matrix L of relabellings.

mean        the squared length of the difference of the means
ridge       Hotelling's T², with a ridge on the covariance
column      the column that differs most: in its ranks, in the share of one value, or among its rare levels
neighbours  how often a row's nearest neighbours share its label
spread      the largest eigenvalue of the difference of the covariances
shape       as `column`, along the directions in which the pooled rows look least Gaussian
radius      as `column`, for the rows' distances from the centre
pair        the two columns whose rank correlation differs most
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ..._utils.memory import blocks
from .pool import (
    COMMON_VALUES,
    FEWEST_ROWS,
    common_values,
    neighbours,
    non_gaussian_lines,
    normal_scores,
    principal_axes,
)
from .row_scores import ROW_NEIGHBOURS, by_neighbours

# Each score's share of the level. A shift gets the most, since its evidence grows the slowest.
# benchmarks/two_sample.py shows the problem that loses power without each score.
SHARES = {"mean": 5, "ridge": 3, "column": 2, "neighbours": 1, "spread": 1, "shape": 0.5, "radius": 0.5, "pair": 0.5}
_THRESHOLDS = 15  # for each column, at equal steps of rank
# Penalties on a column's squared z-scores. Its many thresholds would otherwise outweigh its one test of location.
_SCALE_PENALTY = 2
_THRESHOLD_PENALTY = 4
_WIDEST = 128  # principal axes for the scores of spread and shape
_PAIRED = 640  # columns, up to which all their pairs are scored
_COVARIANCE_WORK = 1_000_000_000  # multiplications for one relabelling; a larger pool is scored on some of its rows
_TOP_PAIRS = 200  # that are kept for the report. Many only echo a shift of both columns
_NEIGHBOURS = 5  # for the score of the samples


class Scorer:
    """`points` are the pooled rows, standardised and shuffled. `marks` hold a line for each relabelling: True for X."""

    def __init__(
        self,
        points: np.ndarray,
        origins: np.ndarray,
        rare: Mapping[int, np.ndarray],
        group: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        size, d = points.shape
        self.points = points
        self.variances, self.axes = principal_axes(points, rng)
        self.ridge = d / min(size, d)  # the mean of the variances
        self.columns = _Columns(points, rare)
        self.radius = _Columns(np.einsum("ij,ij->i", points, points)[:, None])
        self.pairs = _Covariances(self.columns.ranks if d <= _PAIRED else points[:, :1])
        self.pair_weights = self.pairs.inverse_deviations()
        if d <= _PAIRED:  # two levels of one category exclude each other, which is no dependence between columns
            self.pair_weights[origins[:, None] == origins] = 0
        self.near = neighbours(points, group, ROW_NEIGHBOURS)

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
        crowded = np.argsort(-by_neighbours(self.near, first))[:ROW_NEIGHBOURS]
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


def signed_weights(marks: np.ndarray) -> np.ndarray:
    """Lines of unit length, whose product with a column is the scaled difference of its means in X and Y."""
    size = marks.shape[1]
    n = marks.sum(axis=1, keepdims=True)
    x_weight = np.sqrt((size - n) / n / size).astype(np.float32)
    y_weight = np.sqrt(n / (size - n) / size).astype(np.float32)
    return np.where(marks, x_weight, -y_weight)


class _Columns:
    """For each column, the largest squared z-score of its ranks: in location or scale, at a threshold or a value."""

    def __init__(self, values: np.ndarray, rare: Mapping[int, np.ndarray] | None = None) -> None:
        from scipy.special import ndtri

        self.ranks = normal_scores(values)
        levels = np.arange(1, _THRESHOLDS + 1) / (_THRESHOLDS + 1)
        tails = levels[0] / 4.0 ** np.arange(1, 16)
        tails = tails[tails * len(values) >= FEWEST_ROWS]  # each keeps a quarter of the last, for rare extremes
        self._cuts = ndtri(np.r_[tails, levels, 1 - tails]).tolist()
        self._common = _common_ranks(self.ranks)
        self._rare = {place: _Levels(codes) for place, codes in (rare or {}).items()}

    def _features(self, ranks: np.ndarray, common: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Functions of the ranks whose means are compared, each with its variance and its penalty."""
        yield ranks, ranks.var(axis=0, dtype=float), 0
        squares = ranks * ranks
        yield squares, squares.var(axis=0, dtype=float), _SCALE_PENALTY
        above = (ranks > cut for cut in self._cuts)
        stuck = (ranks == values for values in common if not np.isnan(values).all())
        for rows in itertools.chain(above, stuck):
            marks = rows.astype(np.float32)
            share = np.ones(len(marks), np.float32) @ marks / len(marks)
            yield marks, share * (1 - share), _THRESHOLD_PENALTY

    def __call__(self, L: np.ndarray) -> np.ndarray:
        """Relabellings × columns. A constant column has the lowest score there is."""
        scores = np.full((len(L), self.ranks.shape[1]), -float(_THRESHOLD_PENALTY), np.float32)
        for part in blocks(self.ranks.shape[1], len(self.ranks) // 16):
            for values, variance, penalty in self._features(self.ranks[:, part], self._common[:, part]):
                squared_z = L @ values
                squared_z *= squared_z / np.where(variance > 1e-9, variance, np.inf).astype(np.float32)
                np.maximum(scores[:, part], squared_z - penalty, out=scores[:, part])
        for place, levels in self._rare.items():
            scores[:, place] = np.maximum(scores[:, place], levels(L))
        return scores


def _common_ranks(ranks: np.ndarray) -> np.ndarray:
    """Those of each column's `common_values`, and NaN where it has fewer."""
    common = np.full((COMMON_VALUES, ranks.shape[1]), np.nan, ranks.dtype)
    for part in blocks(ranks.shape[1], len(ranks) // 8):
        ordered = np.sort(ranks[:, part], axis=0)
        has_ties = (ordered[FEWEST_ROWS - 1 :] == ordered[: 1 - FEWEST_ROWS]).any(axis=0)
        for column in part.start + np.flatnonzero(has_ties):
            values = common_values(ranks[:, column])
            common[: len(values), column] = values
    return common


class _Levels:
    """Pearson's χ² over many levels, as the square of a z-score by the cube root of Wilson and Hilferty."""

    def __init__(self, codes: np.ndarray) -> None:
        from scipy.sparse import csr_array

        counts = np.bincount(codes + 1)
        rows = np.flatnonzero((codes >= 0) & (counts[codes + 1] > 1))  # a level of one row tells nothing
        levels, places = np.unique(codes[rows], return_inverse=True)
        weights = np.sqrt(len(codes) / counts[codes[rows] + 1]).astype(np.float32)
        self._to_z_scores = csr_array((weights, (places, rows)), shape=(len(levels), len(codes)))

    def __call__(self, L: np.ndarray) -> np.ndarray:
        count = self._to_z_scores.shape[0]
        if not count:
            return np.zeros(len(L))
        mean_square = np.mean((self._to_z_scores @ L.T) ** 2, axis=0)
        variance = 2 / (9 * count)
        return np.maximum(np.cbrt(mean_square) - 1 + variance, 0) ** 2 / variance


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
