"""Finds the rows that are equal, within two clouds and between them, in about linear time."""

from __future__ import annotations

import math

import numpy as np

from .backend import Array, asarray_like, cast, indices_like, namespace, to_host, widest_float
from .memory import blocks

_FIRST_COLUMNS = 8  # columns, which are enough to tell the rows of most data apart


def first_equal_rows(X: Array, Y: Array) -> np.ndarray | None:
    """For each row of X and then of Y, the place of the first row that equals it. None if all rows differ."""
    d = X.shape[1]
    first_stride = math.ceil(d / _FIRST_COLUMNS)
    for stride in sorted({first_stride, 1}, reverse=True):
        keys = np.concatenate([_keys(cloud[:, ::stride]) for cloud in (X, Y)])
        if np.diff(np.sort(keys)).all():
            return None
    _, first_of_key, key_of_row = np.unique(keys, return_index=True, return_inverse=True)
    first = first_of_key[key_of_row]

    # Equal keys only suggest equal rows. Those that differ after all are compared in full.
    repeated = np.flatnonzero(first != np.arange(len(first)))
    is_collision = np.zeros(len(repeated), dtype=bool)
    for part in blocks(len(repeated), d):
        rows = repeated[part]
        is_collision[part] = (pooled_rows(X, Y, rows) != pooled_rows(X, Y, first[rows])).any(axis=1)
    if is_collision.any():
        rows = repeated[is_collision]
        values = pooled_rows(X, Y, rows) + 0.0  # so that −0 equals 0
        _, first_of_value, value_of_row = np.unique(values, axis=0, return_index=True, return_inverse=True)
        first[rows] = rows[first_of_value[value_of_row.ravel()]]
    return first


def _keys(cloud: Array) -> np.ndarray:
    """A random sum of each row. A matrix product would not do: its rounding depends on the row's place."""
    xp = namespace(cloud)
    n, d = cloud.shape
    wide = widest_float(cloud)
    factors = asarray_like(np.random.default_rng(0).uniform(0.25, 0.5, d) / d, cloud, wide)
    keys = np.empty(n)
    for rows in blocks(n, d):
        block = cloud[rows, :]
        block = np.ascontiguousarray(block) if isinstance(block, np.ndarray) else block
        keys[rows] = to_host(xp.sum(cast(block, wide) * factors, axis=1))
    return keys


def pooled_rows(X: Array, Y: Array, rows: np.ndarray) -> np.ndarray:
    """Those rows of X and Y laid end to end, on the host."""
    found = np.empty((len(rows), X.shape[1]))
    in_x = rows < X.shape[0]
    for cloud, which, offset in ((X, in_x, 0), (Y, ~in_x, X.shape[0])):
        if which.any():
            taken = namespace(cloud).take(cloud, indices_like(rows[which] - offset, cloud), axis=0)
            found[which] = to_host(cast(taken, widest_float(cloud)))
    return found
