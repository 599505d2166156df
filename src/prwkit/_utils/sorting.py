"""Sorting, gathering and scattering along the last axis of a batch, without any read from a device."""

from __future__ import annotations

import math

import array_api_compat as compat
import numpy as np

from .backend import Array, index_range, namespace, scatter_add

_MOST_PACKED_IN_SINGLE = 2**12  # entries; their places leave float32 with 11 bits of each value


def rough_argsort(values: Array) -> Array:
    """The order of finite values, where those that agree to three digits may be swapped.

    NumPy sorts values several times faster than it finds their order. So each value's place is written into its last
    bits, and read back after a plain sort.
    """
    if not isinstance(values, np.ndarray):
        return namespace(values).argsort(values, axis=-1, stable=False)
    n = values.shape[-1]
    fits_single = values.dtype == np.float32 and n <= _MOST_PACKED_IN_SINGLE
    floats, integers = (np.float32, np.int32) if fits_single else (np.float64, np.int64)
    place_bits = (1 << (n - 1).bit_length()) - 1
    keys = np.ascontiguousarray(values, dtype=floats).view(integers) & ~place_bits
    keys |= np.arange(n, dtype=integers)
    keys.view(floats).sort(axis=-1)
    keys &= place_bits
    return keys


def gather(values: Array, index: Array) -> Array:
    """out[..., i] = values[..., index[..., i]]. The leading axes of `values` are broadcast to those of `index`."""
    if compat.is_torch_array(values):
        return values.expand(*index.shape[:-1], -1).gather(-1, index)
    xp = namespace(values)
    flat = xp.take(xp.reshape(values, (-1,)), xp.reshape(index + _row_starts(values.shape, index), (-1,)))
    return xp.reshape(flat, index.shape)


def take_rows(array: Array, places: Array) -> Array:
    """out[..., i, :] = array[..., places[..., i], :], where the last colon stands for any number of axes."""
    if isinstance(array, np.ndarray) and places.ndim == 2:  # the same, at a tenth of the overhead
        return array[np.arange(len(places))[:, None], places]
    xp = namespace(array)
    leading = array.shape[: places.ndim]
    trailing = array.shape[places.ndim :]
    flat_places = xp.reshape(places + _row_starts(leading, places), (-1,))
    return xp.reshape(xp.take(xp.reshape(array, (-1, *trailing)), flat_places, axis=0), (*places.shape, *trailing))


def unsort(values: Array, order: Array) -> Array:
    """The inverse of `gather` for a permutation: out[..., order[..., i]] = values[..., i]."""
    if not isinstance(values, np.ndarray):
        return scatter_sum(values, order, values.shape[-1])
    out = np.empty(values.size, values.dtype)
    out[(order + _row_starts(values.shape, order)).ravel()] = values.ravel()
    return out.reshape(values.shape)


def scatter_sum(values: Array, index: Array, size: int) -> Array:
    """out[..., index[..., i]] += values[..., i], where the last axis of out has `size` entries."""
    shape = (*values.shape[:-1], size)
    if compat.is_torch_array(values):
        return values.new_zeros(shape).scatter_add_(-1, index, values)
    xp = namespace(values)
    flat_index = xp.reshape(index + _row_starts(shape, index), (-1,))
    return xp.reshape(scatter_add(flat_index, xp.reshape(values, (-1,)), math.prod(shape)), shape)


def _row_starts(shape: tuple[int, ...], like: Array) -> Array:
    """Where each row begins, in a flattened array of that shape."""
    starts = index_range(math.prod(shape[:-1]), like) * shape[-1]
    return namespace(like).reshape(starts, (*shape[:-1], 1))


def best_rows(rows: Array, scores: Array, count: int) -> Array:
    """The `count` rows of highest score, or all if they are fewer."""
    return take_rows(rows, namespace(rows).argsort(-scores, axis=-1)[..., : min(count, scores.shape[-1])])
