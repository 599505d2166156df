"""The gradient of the cost in the weights, from the Kantorovich potentials at a fixed U."""

from __future__ import annotations

from typing import Any

import torch

from ..._transport.clouds import ProjectedClouds, extended_potentials
from ..._utils.backend import Array, running_sum, widest_float
from ..._utils.weightless import with_weight
from ...inner import NetworkSimplex

_FARTHEST = 1e9  # times the clouds' radius. Rows of weight 0 may lie anywhere, and their squares must stay finite
_TIE = 64  # times the rounding error: two levels of mass this near each other are equal


def weight_gradients(X: Array, Y: Array, a: Array | None, b: Array | None, U: Array) -> tuple[Array, Array]:
    """For B × n × d and B × m × d clouds, weights as the caller gave them, and B × d × k subspaces.

    At a weight of 0, it is the derivative from above. Only k > 1 reads from the device.
    """
    wide = widest_float(X)
    a = X.new_ones(X.shape[:2], dtype=wide) if a is None else a.to(wide)
    b = Y.new_ones(Y.shape[:2], dtype=wide) if b is None else b.to(wide)
    x, y = _projected(X.to(wide), Y.to(wide), a, b, U.to(wide))
    if U.shape[-1] == 1:
        f = _on_a_line(x[..., 0], y[..., 0], a, b)
        g = _on_a_line(y[..., 0], x[..., 0], b, a)
    else:
        f, g = map(torch.stack, zip(*map(_by_simplex, x, y, a, b), strict=True))
    return _through_normalisation(f, a, U.dtype), _through_normalisation(g, b, U.dtype)


def _projected(X: Array, Y: Array, a: Array, b: Array, U: Array) -> tuple[Array, Array]:
    """About the heaviest point of X, so that no offset can cancel."""
    origin = X.take_along_dim(a.argmax(dim=1)[:, None, None], dim=1)
    x = ((X - origin) @ U).nan_to_num()
    y = ((Y - origin) @ U).nan_to_num()
    radii = [torch.where(w[..., None] > 0, z.abs(), 0).amax(dim=(1, 2), keepdim=True) for z, w in ((x, a), (y, b))]
    limit = _FARTHEST * (radii[0] + radii[1] + 1)
    return x.clamp(-limit, limit), y.clamp(-limit, limit)


def _on_a_line(x: Array, y: Array, a: Array, b: Array) -> Array:
    """The potential at x. Between neighbours, it rises by c(xᵢ₊₁, y) − c(xᵢ, y), for the y at the level F(xᵢ).

    Where a level of F is also one of G, the cost has a kink, and the mean of its two slopes is taken.
    """
    x, x_order = x.sort(dim=1)
    y, y_order = y.sort(dim=1)
    x_levels = _levels(a.gather(1, x_order))[:, :-1]
    y_levels = _levels(b.gather(1, y_order))
    tie = _TIE * torch.finfo(x.dtype).eps

    def quantiles(levels: Array) -> Array:
        ranks = torch.searchsorted(y_levels, levels.clamp(tie / 2, 1 - tie / 2))  # never a row of weight 0
        return y.gather(1, ranks.clamp(max=y.shape[1] - 1))

    targets = (quantiles(x_levels - tie) + quantiles(x_levels + tie)) / 2
    rises = (x[:, 1:] - x[:, :-1]) * (x[:, 1:] + x[:, :-1] - 2 * targets)

    # Sum outward from the median, so that a far row of weight 0 cannot round the others away.
    above = x_levels >= 0.5
    upward = running_sum(torch.where(above, rises, 0))
    downward = running_sum(torch.where(above, 0, rises).flip(1)).flip(1)
    potential = torch.nn.functional.pad(upward, (1, 0)) - torch.nn.functional.pad(downward, (0, 1))
    return torch.empty_like(potential).scatter(1, x_order, potential)


def _levels(weights: Array) -> Array:
    totals = running_sum(weights)
    return totals / totals[:, -1:]


def _by_simplex(x: Array, y: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """For one pair, and also at its rows of weight 0."""
    (kept_x, a), (kept_y, b) = with_weight(x, a / a.sum()), with_weight(y, b / b.sum())
    clouds = ProjectedClouds(kept_x, kept_y, a, b)
    return extended_potentials(x, y, clouds, NetworkSimplex().solve(clouds).potential())


def _through_normalisation(potential: Array, weights: Array, dtype: Any) -> Array:
    total = weights.sum(dim=1, keepdim=True)
    mean = torch.where(weights > 0, weights * potential, 0).sum(dim=1, keepdim=True) / total
    limit = torch.finfo(dtype).max ** 0.5  # so that a mask of 0 further up the graph still gives 0
    gradient = (potential - mean) / total
    return torch.where(weights > 0, gradient, gradient.clamp(-limit, limit)).to(dtype)
