"""Finds the rows that are equal, within two clouds and between them, in about linear time."""

from __future__ import annotations

import math

import numpy as np

from .backend import Array, cast, indices_like, namespace, to_host, widest_float
from .memory import blocks
from .noise import normal_noise

_FIRST_COLUMNS = 8  # columns, which are enough to tell the rows of most data apart


def first_equal_rows(X: Array, Y: Array) -> np.ndarray | None:
    """For each row of X and then of Y, the place of the first row that equals it. None if all rows differ."""
    d = X.shape[1]
    first_stride = math.ceil(d / _FIRST_COLUMNS)
    for stride in sorted({first_stride, 1}, reverse=True):
        keys = np.concatenate(
            [
                to_host(row_keys(cloud[rows, ::stride]))
                for cloud in (X, Y)
                for rows in blocks(cloud.shape[0], d // stride)
            ]
        )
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


def row_keys(rows: Array) -> Array:
    """A random sum along the last axis, which is the same for equal rows wherever they lie.

    A product or a sum of a library would not do: the order in which it adds depends on a row's place in memory, as in
    BLAS and in PyTorch on CUDA. Here each step adds two arrays entry by entry, so the order is the same for all rows.
    """
    d = rows.shape[-1]
    terms = cast(rows, widest_float(rows))
    terms = terms * (normal_noise(1, d, 0, terms)[0, :] / (8 * d))
    left_over = 0.0
    while terms.shape[-1] > 1:
        half, is_odd = divmod(terms.shape[-1], 2)
        left_over = left_over + terms[..., -1] if is_odd else left_over
        terms = terms[..., :half] + terms[..., half : 2 * half]
    return terms[..., 0] + left_over


def pooled_rows(X: Array, Y: Array, rows: np.ndarray) -> np.ndarray:
    """Those rows of X and Y laid end to end, on the host."""
    found = np.empty((len(rows), X.shape[1]))
    in_x = rows < X.shape[0]
    for cloud, which, offset in ((X, in_x, 0), (Y, ~in_x, X.shape[0])):
        if which.any():
            taken = namespace(cloud).take(cloud, indices_like(rows[which] - offset, cloud), axis=0)
            found[which] = to_host(cast(taken, widest_float(cloud)))
    return found
