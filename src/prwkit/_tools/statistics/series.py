"""Whether neighbouring rows depend on each other, as in a time series, and how many of them make one block.

Sorted rows are alike too, but are as independent as they were before. So whatever follows a sorted column is taken off.
So is one stretch of each column, such as a broken batch or a class that was appended: a series is alike throughout.
"""

from __future__ import annotations

import math

import numpy as np

from ..._utils.memory import blocks
from .pool import standardised

_CORRELATED = 0.1  # between neighbouring rows: with less, a test's level is hardly changed
_FALSE_ALARMS = 0.002  # the chance that independent rows are called correlated
_SORTED = 0.97  # the share of a column's steps that go one way. A second sort key falls back now and then
_MOST_SORTED = 8  # columns
_ROWS_PER_KNOT = 30  # of the curve by which other columns may follow a sorted one
_MOST_KNOTS = 10
_ROWS_PER_LEVEL = 10  # from which each run of a sorted category gets a mean of its own
_COLUMNS_JUDGED = 20  # the most correlated ones, whose blocks are worked out
_MEMORIES_APART = 3  # rows that count as independent. In an AR(1) series their correlation is e⁻³ = 0.05
_QUIET_LAGS = 5  # in a row, after which the autocorrelation counts as over


def block_length(sample: np.ndarray, beside: np.ndarray | None = None) -> int:
    """1 if no row is plainly like the one before it. The rows may also have been sorted by a column of `beside`."""
    n = len(sample)
    if n < 3:
        return 1
    columns = _correlated_columns(sample, _trends(sample if beside is None else beside))
    return max((_politis_white(column) for column in standardised(sample[:, columns])[0].T.astype(float)), default=1)


def spacing(length: int, n: int) -> int:
    """How far apart two rows must be to count as independent, in a series of n rows whose block has that length."""
    memory = (length / (1.5 * n) ** (1 / 3)) ** 1.5  # G / g of `_politis_white`: the lag at which R has fallen by e
    return min(max(math.ceil(_MEMORIES_APART * memory), 2), length)


def _trends(sample: np.ndarray) -> np.ndarray:
    """An orthonormal basis of what sorting explains: the sorted columns, and slow curves along a quantity."""
    n, d = sample.shape
    curves = [np.ones(n)]
    sorted_columns = [
        part.start + j for part in blocks(d, n // 8) for j in np.flatnonzero(_are_sorted(sample[:, part]))
    ]
    for column in sorted_columns[:_MOST_SORTED]:
        values = sample[:, column].astype(float)
        levels = np.unique(values)
        if len(levels) <= min(n // _ROWS_PER_LEVEL, 100):
            curves += list(values == levels[:, None])
            continue
        ranks = np.searchsorted(np.sort(values), values)
        knots = np.linspace(0, n - 1, min(n // _ROWS_PER_KNOT, _MOST_KNOTS) + 2)
        curves += [values / np.abs(values).max(), *(np.interp(ranks, knots, hat) for hat in np.eye(len(knots)))]
    basis, sizes, _ = np.linalg.svd(np.column_stack(curves), full_matrices=False)
    return basis[:, sizes > 1e-9 * sizes[0]]


def _are_sorted(columns: np.ndarray) -> np.ndarray:
    """They nearly always go one way, or mark one run of rows, as a level of a sorted category does."""
    rises = np.count_nonzero(columns[1:] > columns[:-1], axis=0)
    falls = np.count_nonzero(columns[1:] < columns[:-1], axis=0)
    moves = rises + falls
    return (moves > 0) & ((np.maximum(rises, falls) >= _SORTED * moves) | (moves == 2))


def _without_a_stretch(centred: np.ndarray) -> np.ndarray:
    """Each column less its means before, within and after the stretch over which its running sum moves the most."""
    sums = np.cumsum(centred, axis=0)
    rows = np.arange(len(centred))[:, None]
    piece = (rows > sums.argmin(axis=0)).astype(np.int8) + (rows > sums.argmax(axis=0))
    means = [np.sum(centred, axis=0, where=piece == j) / np.maximum(np.sum(piece == j, axis=0), 1) for j in range(3)]
    return np.asarray(centred - np.choose(piece, means))


def _correlated_columns(sample: np.ndarray, trends: np.ndarray) -> list[int]:
    """The most correlated ones, if that is plain in some column or in all of them together."""
    from scipy.special import ndtri

    n, d = sample.shape
    threshold = -ndtri(_FALSE_ALARMS / 2 / (d + 1))  # Bonferroni's, over the columns and their mean

    def is_plain(lag_products: np.ndarray) -> np.ndarray:
        sums = lag_products.sum(axis=0)
        return (sums > _CORRELATED * len(lag_products)) & (sums**2 > threshold**2 * np.sum(lag_products**2, axis=0))

    correlations, are_plain = np.zeros(d), np.zeros(d, dtype=bool)
    mean_products = np.zeros(n - 1)
    for part in blocks(d, n // 8):
        points = standardised(sample[:, part])[0].astype(float)
        points = _without_a_stretch(points - trends @ (trends.T @ points))
        lag_products = points[1:] * points[:-1]  # in the column's whole variance, so a trace that is left is no series
        correlations[part], are_plain[part] = lag_products.mean(axis=0), is_plain(lag_products)
        mean_products += lag_products.sum(axis=1) / d
    order = np.argsort(-correlations, kind="stable")
    if are_plain.any():
        return order[are_plain[order]][:_COLUMNS_JUDGED].tolist()
    return order[:_COLUMNS_JUDGED].tolist() if is_plain(mean_products) else []


def _politis_white(series: np.ndarray) -> int:
    """The block length of Politis and White (2004), (1.5 n)^⅓ (G / g)^⅔, with G = Σ |k| R(k) and g = Σ R(k).

    Their window cuts off a slow decay in a short series, so an AR(1) of the same first lag sets a floor on G / g.
    """
    n = len(series)
    series = series - series.mean()
    R = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * n)) ** 2)[: n // 2 + 1] / (series @ series or 1.0)
    is_quiet = np.abs(R[1:]) < 2 * math.sqrt(math.log10(n) / n)
    quiet_from = np.flatnonzero(np.convolve(is_quiet, np.ones(_QUIET_LAGS), "valid") == _QUIET_LAGS)
    reach = 2 * (quiet_from[0] + 1 if len(quiet_from) else len(R))
    lags = np.arange(1, min(reach, len(R)))
    windowed = np.minimum(2 * (1 - lags / reach), 1) * R[lags]
    ratio = 2 * (lags @ windowed) / max(1 + 2 * windowed.sum(), 1.0)
    first = min(R[1] + (1 + 3 * R[1]) / n, 1 - 1 / n)  # with Kendall's correction of its bias
    ratio = max(ratio, 2 * first / (1 - first**2), 0.0)
    return int(np.clip(math.ceil((1.5 * n) ** (1 / 3) * ratio ** (2 / 3)), 2, n))
