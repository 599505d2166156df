"""The one type for a plan that is given by its entries."""

from __future__ import annotations

from typing import NamedTuple

from .._utils.backend import Array, asarray_like, indices_like, namespace


class SparsePlan(NamedTuple):
    """mass[i] goes from the point rows[i] of the first cloud to the point columns[i] of the second."""

    rows: Array
    columns: Array
    mass: Array

    def displacements(self, x: Array, y: Array) -> Array:
        """xᵢ − yⱼ for each entry."""
        xp = namespace(x)
        return xp.take(x, self.rows, axis=0) - xp.take(y, self.columns, axis=0)

    def like(self, array: Array) -> SparsePlan:
        """A plan on the host, in the library, device and dtype of `array`."""
        rows = indices_like(self.rows, array)
        columns = indices_like(self.columns, array)
        return SparsePlan(rows, columns, asarray_like(self.mass, array))
