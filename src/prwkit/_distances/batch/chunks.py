"""Splits a batch into chunks, which bounds its memory."""

from __future__ import annotations

import math

from ..._utils.backend import Array, ignore_overflow, namespace, on_host
from ..._utils.threads import map_on_threads, one_blas_thread
from ...initializers._contrasts import count_layer_lines
from ...initializers._varied import seeks_layers
from .lines import Schedule, Solution, solve

# Entries in a chunk's largest arrays, which hold each point's coordinates or its place on each line.
_HOST_ENTRIES = 2**19  # they stay in the processor's cache
_DEVICE_ENTRIES = 2**23  # a device needs large arrays to be busy
_LINES = 16  # about those of each pair


def solve_in_chunks(arrays: tuple[Array, ...], schedule: Schedule, seed: int, n_threads: int = 1) -> Solution:
    """`solve`, for a batch of any size. NumPy lets other threads run, so on the host several chunks go at once."""
    X, Y, *_ = arrays
    xp = namespace(X)
    batch, n, d = X.shape
    n_points = n + Y.shape[1]
    layer_lines = count_layer_lines(n, d) if schedule.steps is None and seeks_layers(n, d) else 0
    per_pair = n_points * max(_LINES, d // 4, layer_lines // 4)
    entries = _HOST_ENTRIES if on_host(X) else _DEVICE_ENTRIES
    size = max(min(entries // per_pair, math.ceil(batch / n_threads)), 1)

    def solve_chunk(first: int) -> Solution:
        rows = slice(first, min(first + size, batch))
        with ignore_overflow():  # an invalid pair gives NaN in silence
            return solve(tuple(None if each is None else each[rows, ...] for each in arrays), schedule, seed)

    if batch == 1 and n_threads > 1:
        with one_blas_thread():  # its idle threads would spin against those of the caller's library
            return solve_chunk(0)
    chunks = map_on_threads(solve_chunk, range(0, batch, size), n_threads)
    return Solution(*(xp.concat(parts) for parts in zip(*chunks, strict=True)))
