"""Which values and rows count as equal: rounding is no difference of laws, and a copy is no new observation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.backend import Array, epsilon, namespace, to_host
from ..._utils.repeats import first_equal_rows
from ..._utils.validation import Measures

FLOAT32_BITS = 24
_ROUND_NUMBER_BITS = 16  # a number such as 2.5 fits float32 without ever having been rounded to it
_LEAST_PAIRS = 12  # of equal rows; fewer are too rare to matter
# Counts of the repeated rows that chance would put in both samples:
_MORE_THAN_ONE_ROW = 1.5  # a single repeated row, such as one of zeros, is a value of its own and no copy
_LEAST_FOR_A_JOIN = 6  # fewer are as likely the few values of a discrete law
_FAR_MORE = 3  # the factor by which repeats must exceed each innocent explanation
_FEWEST_REPEATED_COLUMNS = 2  # for a join with one more column. Ties in a single one have many causes
_STILL_APART = 0.9  # of the distinct rows of a join, in half of its columns
_FEW_LEVELS = 20  # of a column whose ties are natural, if it does not hold whole numbers


def pooled_rows(measures: Measures) -> np.ndarray:
    """X above Y on the host, with each column at the coarser of its two precisions."""
    n = measures.X.shape[0]
    if min(n, measures.Y.shape[0]) < 2:
        raise ValueError("X and Y need at least 2 rows each.")
    pooled = np.concatenate([to_host(measures.X), to_host(measures.Y)])
    if pooled.dtype.kind != "f":
        return pooled
    x_bits = _significant_bits(measures.X, pooled[:n])
    y_bits = _significant_bits(measures.Y, pooled[n:])
    for column in np.flatnonzero(x_bits != y_bits):
        pooled[:, column] = rounded_to_bits(pooled[:, column], min(x_bits[column], y_bits[column]))
    return pooled


def _significant_bits(cloud: Array, on_host: np.ndarray) -> np.ndarray:
    """Of each column: those of its dtype, or of float32 if it was widened from that, as in a table of mixed types."""
    is_float = namespace(cloud).isdtype(cloud.dtype, "real floating")
    bits = np.full(cloud.shape[1], 1 - round(np.log2(epsilon(cloud))) if is_float else 53)
    first_row_fits = rounded_to_bits(on_host[0], FLOAT32_BITS) == on_host[0]
    for column in np.flatnonzero(first_row_fits & (bits > FLOAT32_BITS)):
        values = on_host[:, column]
        was_rounded = (rounded_to_bits(values, _ROUND_NUMBER_BITS) != values) & (values % 1 != 0)
        if was_rounded.any() and (rounded_to_bits(values, FLOAT32_BITS) == values).all():
            bits[column] = FLOAT32_BITS
    return bits


def rounded_to_bits(values: np.ndarray, bits: int) -> np.ndarray:
    mantissas, exponents = np.frexp(values.astype(float))
    return np.ldexp(np.round(mantissas * 2.0**bits), exponents - bits)


class Copies(NamedTuple):
    labels: np.ndarray  # for each row of X and then of Y; the copies of a row share one
    look_joined: bool  # whether both samples repeat about as much. If only one does, that is a difference of the laws


def find_copies(X: Array, Y: Array) -> Copies | None:
    """The repeated rows that may be copies, as after a join.

    Equal rows that arise by chance fall into both samples, and have discrete columns. Copies do neither.
    """
    labels = first_equal_rows(X, Y)
    if labels is None:
        return None
    n = X.shape[0]
    in_x = np.bincount(labels[:n], minlength=len(labels))
    in_y = np.bincount(labels[n:], minlength=len(labels))
    is_shared = (in_x > 0) & (in_y > 0)

    # Under relabelling, c equal rows land in one sample with the chance pᶜ + (1 − p)ᶜ.
    counts = (in_x + in_y)[in_x + in_y > 1]
    share = n / len(labels)
    expected_shared = np.sum(1 - share**counts - (1 - share) ** counts)
    if expected_shared < max(_MORE_THAN_ONE_ROW, _FAR_MORE * is_shared.sum()):
        return None

    x_pairs, y_pairs = (_pairs(each[~is_shared]) for each in (in_x, in_y))
    by_chance = _pairs_by_chance(to_host(X)) + _pairs_by_chance(to_host(Y))
    if x_pairs + y_pairs < max(_LEAST_PAIRS, _FAR_MORE * by_chance):
        return None

    fewer, more = sorted([x_pairs / n, y_pairs / Y.shape[0]])  # half the copies that a row has, on average
    look_joined = bool(more <= _FAR_MORE * fewer and expected_shared >= _LEAST_FOR_A_JOIN)
    return Copies(np.where(is_shared[labels], np.arange(len(labels)), labels), look_joined)


def find_copied_pairs(X: Array, Y: Array) -> Copies | None:
    """Likewise in a paired design. A pair is a copy only if both its rows are, and its two rows may well be equal."""
    both = np.hstack([to_host(X), to_host(Y)])
    labels = first_equal_rows(both[:1], both[1:])
    if labels is None:
        return None
    counts = np.bincount(labels)
    by_chance = min(_pairs_by_chance(to_host(X)), _pairs_by_chance(to_host(Y)))
    if np.sum(counts > 1) < _LEAST_FOR_A_JOIN or _pairs(counts) < max(_LEAST_PAIRS, _FAR_MORE * by_chance):
        return None
    # Discrete columns that go together also repeat, but then half of them tell far fewer rows apart than all do.
    is_even = np.tile(np.arange(X.shape[1]) % 2 == 0, 2)
    by_half = max(len(np.unique(both[:, half], axis=0)) for half in (is_even, ~is_even) if half.any())
    return Copies(np.r_[labels, labels], look_joined=True) if by_half >= _STILL_APART * np.sum(counts > 0) else None


def find_join(X: np.ndarray, Y: np.ndarray, origins: np.ndarray, paired: bool) -> tuple[int, Copies] | None:
    """The one column without which rows look like copies, as a customer's columns repeat beside each order.

    `origins` gives each feature its column of the caller's table.
    """
    pooled = np.concatenate([X, Y])
    columns = np.unique(origins)
    if len(columns) <= _FEWEST_REPEATED_COLUMNS:
        return None
    # With one column left out, one half of them is still whole.
    halves = np.isin(origins, columns[::2]), np.isin(origins, columns[1::2])
    if all(first_equal_rows(X[:, half], Y[:, half]) is None for half in halves):
        return None

    # Integer keys add exactly, so a column's part can be taken out again.
    def keys_of(column: int) -> np.ndarray:
        features = np.flatnonzero(origins == column)
        bits = np.ascontiguousarray(pooled[:, features].astype(float) + 0.0).view(np.uint64)
        factors = np.random.default_rng(column).integers(2**63, size=len(features), dtype=np.uint64) * 2 + 1
        return np.sum((bits ^ (bits >> 32)) * factors, axis=1)

    whole = sum(map(keys_of, columns))
    column = min(columns, key=lambda column: len(np.unique(whole - keys_of(column))))
    others = origins != column
    copies = (find_copied_pairs if paired else find_copies)(X[:, others], Y[:, others])
    return (int(column), copies) if copies and copies.look_joined else None


def _pairs(counts: np.ndarray) -> float:
    return float(counts @ (counts - 1.0)) / 2


def _pairs_by_chance(sample: np.ndarray) -> float:
    """The equal pairs of rows that discrete or rounded columns would give if they were independent."""
    all_pairs = len(sample) * (len(sample) - 1) / 2
    expected = all_pairs
    for column in sample.T:
        expected *= _natural_ties(column) / (all_pairs or 1.0)
        if expected < 1:
            break
    return expected


def _natural_ties(column: np.ndarray) -> float:
    levels, counts = np.unique(column.astype(float), return_counts=True)
    if len(levels) <= _FEW_LEVELS or not (levels % 1).any():
        return _pairs(counts)
    # Rounding makes two values equal about half as often as it puts them one step apart.
    gaps = np.diff(levels)
    is_one_step = gaps < 1.5 * gaps.min()
    return min(_pairs(counts), float(counts[:-1][is_one_step] @ counts[1:][is_one_step]) / 2)


def twins(X: np.ndarray, Y: np.ndarray) -> np.ndarray | None:
    """The place of each pooled row's first equal, if the samples overlap far more than chance explains."""
    labels = first_equal_rows(X, Y)
    if labels is None:
        return None
    in_x, in_y = (np.bincount(each, minlength=len(labels)) for each in np.split(labels, [len(X)]))
    rate_across = in_x @ in_y.astype(float) / (len(X) * len(Y))
    rate_within = (_pairs(in_x) + _pairs(in_y)) / _pairs(np.array([len(X), len(Y)]))
    return labels if rate_across > _FAR_MORE * rate_within else None
