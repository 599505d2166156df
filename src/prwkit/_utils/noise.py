"""Gaussian noise that is computed on the device. An upload would make the host wait, and break a CUDA graph."""

from __future__ import annotations

import math

from .backend import Array, cast, index_range, namespace

_PRIME = 2**31 - 1  # the product of two numbers below it fits in 64 bits
_MULTIPLIER = 48_271  # of Park and Miller's generator


def normal_noise(rows: int, columns: int, seed: int, like: Array) -> Array:
    """A matrix of hashes of each entry's place and the seed. It is random enough for starts, but not for statistics."""
    xp = namespace(like)
    state = ((index_range(rows * columns, like) + seed % _PRIME) * _MULTIPLIER) % _PRIME
    uniforms = []
    for increment in (12_345, 1_013_904_223, 907_633_385, seed % _PRIME):
        state = (state * state + increment) % _PRIME
        uniforms.append((cast(state, like.dtype) + 1) / (1.000001 * _PRIME))
    normal = xp.sqrt(-2 * xp.log(uniforms[-1])) * xp.sin(2 * math.pi * uniforms[-2])  # Box and Muller
    return xp.reshape(normal, (rows, columns))
