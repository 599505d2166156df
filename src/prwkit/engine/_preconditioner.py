"""The preconditioner (2 UᵀVU)⁻¹. It turns a gradient step into a step of subspace iteration."""

from __future__ import annotations

from .._utils.backend import Array, at_least, transpose
from .._utils.linalg import eigh
from ..interfaces import Point


def inverse_moment(point: Point, floor: Array | float) -> Array:
    """(2 UᵀVU)⁻¹, with `floor` added to each eigenvalue, and negative ones taken as 0."""
    if point.moment.shape[-1] == 1:  # a factorisation would read from the device
        return 0.5 / (at_least(point.moment, 0.0) + floor)
    costs, axes = eigh(point.moment)
    return (axes / (2 * (at_least(costs[..., None, :], 0.0) + floor))) @ transpose(axes)
