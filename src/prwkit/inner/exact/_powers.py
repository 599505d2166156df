"""Exact transport for the cost |x − y|ᵖ, of all the mass or of a share of it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ..._transport.line import monotone_plan
from ..._transport.simplex.matrix import squared_distances
from ..._transport.simplex.solve import Exact, solve_exactly, solve_matrix
from ..._transport.sparse_plan import SparsePlan
from ..._utils.backend import Array, dot, largest, namespace
from ..._utils.limits import LINEAR_DIMENSIONS
from ..._utils.memory import TAKE_A_SAMPLE, require_dense
from ._network_simplex import BYTES_PER_ENTRY, on_host, require_exact_fits


class PowerPlan(NamedTuple):
    """An optimal plan. It is also the warm start for clouds of the same rows."""

    entries: SparsePlan
    potential: Array | None = None  # at the points y
    unit: float | None = None  # the length whose cost is 1 in the potential; None for the data's own unit
    basis: Any = None  # the warm start of the simplex


def optimal_plan(clouds: ProjectedClouds, p: float, mass: float, warm_start: PowerPlan | None) -> PowerPlan:
    if clouds.k == 1 and mass == 1:
        return PowerPlan(monotone_plan(clouds.x[:, 0], clouds.y[:, 0], clouds.a, clouds.b))
    basis = warm_start and warm_start.basis
    host = on_host(clouds)
    if mass == 1 and clouds.k <= LINEAR_DIMENSIONS:
        require_exact_fits(*clouds.shape, clouds.k)
        (solved,) = solve_exactly(host, [basis], p)
    else:
        require_dense(*clouds.shape, BYTES_PER_ENTRY, "Exact optimal transport", TAKE_A_SAMPLE)
        squares = squared_distances(host.x[0], host.y[0])
        if mass == 1:
            solved = solve_matrix(squares, host.a, host.b, basis, p)
        else:
            solved = _solve_partial(squares, host.a, host.b, mass, basis, p)
    return PowerPlan(solved.plan.like(clouds.x), solved.potential, solved.unit, solved.warm_start)


def _solve_partial(squares: np.ndarray, a: np.ndarray, b: np.ndarray, mass: float, basis: Any, p: float) -> Exact:
    """The mass that stays goes to one more point in each cloud, at no cost (Chapel, Alaya and Gasso 2020)."""
    n, m = squares.shape
    squares = np.pad(squares, (0, 1))
    squares[n, m] = squares.max() or 1.0
    total = 2 - mass
    solved = solve_matrix(squares, np.r_[a, 1 - mass] / total, np.r_[b, 1 - mass] / total, basis, p)
    rows, columns, flow = solved.plan
    moves = (rows < n) & (columns < m)
    return solved._replace(plan=SparsePlan(rows[moves], columns[moves], total * flow[moves]))


def cost_and_pulls(steps: Array, mass: Array, p: float) -> tuple[float, Array]:
    """Σ mass |step|ᵖ, and its gradient in each step. Raises ValueError if the floats cannot hold them."""
    xp = namespace(steps)
    steps = steps * xp.astype(mass > 0, steps.dtype)[:, None]
    size = largest(xp.abs(steps)) if steps.shape[0] else 0.0
    if size == 0:
        return 0.0, steps

    # The longest step is the unit, so that nothing overflows on the way.
    steps = steps / size
    lengths = xp.sqrt(xp.sum(steps * steps, axis=1))
    longest = largest(lengths)
    relative = lengths / longest
    slopes = mass * relative ** (p - 1)
    unit = size * longest
    decades = p * math.log10(unit)
    if abs(decades) > 0.95 * math.log10(xp.finfo(steps.dtype).max):
        raise ValueError(
            f"The cost for p={p:g} is about 1e{decades:+.0f}, which is beyond the range of floats. Rescale X and Y so "
            f"that their distances, now up to {unit:.0e}, are near 1, or lower p."
        )
    directions = steps / xp.where(lengths > 0, lengths, xp.ones_like(lengths))[:, None]
    return unit**p * dot(slopes, relative), p * unit ** (p - 1) * slopes[:, None] * directions
