"""What a solve hands to autograd.

By Danskin's theorem, the gradient of the maximum is that of the cost with the best U and its plan π held fixed:

    ∂/∂xᵢ = 2 Σⱼ πᵢⱼ U Uᵀ (xᵢ − yⱼ),    ∂/∂aᵢ = (fᵢ − ⟨a, f⟩) / Σ a,

where f is the Kantorovich potential. The mean of f is taken off because the weights are scaled to sum to 1.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._utils.backend import Array


class Solution(NamedTuple):
    """For a batch, each array has one more axis in front."""

    value: Array
    U: Array  # d × k
    x_slopes: Array  # n × k: the gradient in the projected points
    y_slopes: Array  # m × k
    a_gradient: Array  # n, or empty if no weight needs one
    b_gradient: Array  # m
