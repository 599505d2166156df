"""What is learned from the pooled rows without their labels, and so is done once for all relabellings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._transport.line import midpoint_levels
from ..._utils.memory import blocks
from ..._utils.spectral import subspace_iteration
from ...initializers._contrasts import default_lines, layers, pursue
from ...initializers._lines import best_distinct

COMMON_VALUES = 5  # of one column: its two ends, and three modes, since some are natural, as 0 is for a debt
FEWEST_ROWS = 4  # at a value or in a tail. Fewer could not show a difference if all were in one sample
_EXACT_AXES = 1200  # the smaller side of the data, up to which all principal axes are found
_SKETCHED_AXES = 200  # beyond that
_POINTS_PER_DIMENSION = 8  # the least for projection pursuit
_PURSUIT_POINTS = 20_000
_SHAPE_LINES = 8
_NEIGHBOURHOOD = 2048  # rows. A larger pool is halved until its parts are this small, and neighbours are sought there


def standardised(pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns of mean 0 and variance 1, with outliers clipped, and their deviations. A constant column gives zeros.

    A cell is an outlier if it lies outside the range of the middle 98% by more than that range.
    """
    size, d = pooled.shape
    columns = np.empty((size, d), np.float32)
    deviations = np.empty(d)
    n_outer = min(max(size // 100, 1), (size - 1) // 2)
    ranks = n_outer, size - 1 - n_outer
    for part in blocks(d, size // 8):
        values = pooled[:, part].astype(float)
        low, high = np.partition(values, ranks, axis=0)[ranks, :]
        values = np.where(high > low, values.clip(2 * low - high, 2 * high - low), values) - low
        peak = np.where(values.any(axis=0), np.abs(values).max(axis=0), 1.0)  # so that squares stay in range
        values /= peak
        columns[:, part] = _z_scores(values)
        deviations[part] = peak * values.std(axis=0)
    return columns, deviations


def _z_scores(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=0, dtype=float)
    deviations = values.std(axis=0)
    return values / np.where(deviations > 1e-12, deviations, np.inf)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks as Gaussian quantiles. Equal values share one."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    parts = (values[:, part] for part in blocks(values.shape[1], len(values) // 8))
    return np.hstack([ndtri((rankdata(part, axis=0) - 0.5) / len(part)).astype(np.float32) for part in parts])


def common_values(column: np.ndarray) -> np.ndarray:
    """The values at which a column may be stuck: its commonest, its least and its greatest, if they repeat."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) <= 2:  # its mean says all
        return values[:0]
    places = np.unique([0, len(values) - 1, *np.argsort(-counts, kind="stable")[: COMMON_VALUES - 2]])
    return values[places[counts[places] >= FEWEST_ROWS]]


def principal_axes(points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Variances, largest first, and their directions as columns. Directions without variance are left out."""
    size, d = points.shape
    if min(size, d) > _EXACT_AXES:
        sketch = rng.standard_normal((d, _SKETCHED_AXES), dtype=np.float32)
        basis = subspace_iteration(
            lambda block: points.T @ (points @ block), sketch, steps=2, normalise=lambda block: np.linalg.qr(block)[0]
        )
        variances, axes = principal_axes(points @ basis, rng)
        return variances, basis @ axes

    is_tall = d <= size
    gram = points.T @ points if is_tall else points @ points.T  # the smaller of the two
    variances, vectors = np.linalg.eigh(gram / size)
    kept = np.flatnonzero(variances > 1e-5 * variances[-1])[::-1]
    variances = variances[kept]
    vectors = vectors[:, kept]
    return variances, vectors if is_tall else points.T @ (vectors / np.sqrt(size * variances))


def non_gaussian_lines(white: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The directions, as rows, along which whitened points look least Gaussian. Only the leading dimensions count."""
    from scipy.special import ndtri

    points = white[:_PURSUIT_POINTS, : max(len(white) // _POINTS_PER_DIMENSION, 1)]  # the rows are shuffled
    size, d = points.shape
    cloud = points, np.full(size, 1 / size, np.float32)
    (by_contrasts,) = pursue([cloud], count=default_lines(0, d), steps=40, rng=rng)
    lines = np.vstack([by_contrasts, layers(cloud, count=4, steps=40, seed=int(rng.integers(2**31)))])
    cost_to_gaussian = np.mean((np.sort(lines @ points.T, axis=1) - ndtri(midpoint_levels(size))) ** 2, axis=1)
    least_gaussian, _ = best_distinct(lines, cost_to_gaussian, _SHAPE_LINES)
    return np.pad(least_gaussian, [(0, 0), (0, white.shape[1] - d)])


def neighbours(points: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """Each row's `count` nearest rows, the nearest first. Those of its own group come last, since they tell nothing."""
    count = min(count, len(points) - 1)
    found = np.empty((len(points), count), np.intp)
    for rows in _neighbourhoods(points, np.arange(len(points))):
        near = points[rows]
        distances = np.sum(near * near, axis=1) - 2 * (near @ near.T)
        distances[group[rows, None] == group[rows]] = 1e30
        closest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(distances, closest, axis=1), axis=1, kind="stable")
        found[rows] = rows[np.take_along_axis(closest, order, axis=1)]
    return found


def _neighbourhoods(points: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    if len(rows) <= _NEIGHBOURHOOD:
        yield rows
        return
    some = points[rows[:: len(rows) // 256]]
    some = some - some.mean(axis=0)
    widest = np.linalg.eigh(some @ some.T)[1][:, -1] @ some
    for half in np.array_split(rows[np.argsort(points[rows] @ widest, kind="stable")], 2):
        yield from _neighbourhoods(points, half)
