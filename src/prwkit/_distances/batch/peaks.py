"""The peaks that `Search` offers for one pair, for each pair of a batch. No climb would find them."""

from __future__ import annotations

from ..._transport.columns import column_costs
from ..._transport.copies import evenly_spaced, nearest
from ..._utils.backend import Array, cast, index_range, transpose
from ..._utils.noise import normal_noise
from ..._utils.sorting import take_rows
from ..._utils.spectral import subspace_iteration, unit_rows
from ...methods.search._halving import COPY_LINES
from .pairs import Batch

_PROBES = 128  # rows of X whose moves stand for all. Finding them costs about a tenth of the search
_POWER_ITERATIONS = 4  # few, so that the lines stay different from each other


def peak_lines(batch: Batch, seed: int) -> Array:
    """B × S × d: the column that costs most, and lines along which the rows lie far from their nearest rows."""
    xp = batch.xp
    best = xp.argmax(column_costs(batch._as_stored, batch.shift[:, 0, :]), axis=-1)
    column = cast(index_range(batch.d, best) == best[:, None, None], batch.X.dtype)

    rows = evenly_spaced(batch.shape[0], _PROBES)
    probes = batch.X[:, rows, :]
    moves = probes - take_rows(batch.Y, nearest(probes, batch.Y).rows)
    weights = batch.a[..., rows] / xp.sum(batch.a[..., rows], axis=-1, keepdims=True)

    def moment_times(line: Array) -> Array:
        return (weights * (line @ transpose(moves))) @ moves + line @ transpose(batch.shift) @ batch.shift

    noise = normal_noise(COPY_LINES, batch.d, seed, column)
    moved = subspace_iteration(moment_times, noise, _POWER_ITERATIONS, unit_rows)
    return xp.concat([column, xp.where(xp.sum(moved * moved, axis=-1, keepdims=True) > 0.99, moved, column)], axis=1)
