"""Exact transport for the cost |x − y|ᵖ, of all the mass or of a share of it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds, reach
from ..._transport.line import monotone_plan
from ..._transport.simplex.solve import solve_exactly
from ..._transport.sparse_plan import SparsePlan
from ..._utils.backend import Array, dot, largest, namespace, to_host
from ..._utils.memory import TAKE_A_SAMPLE, require_dense
from ._network_simplex import BYTES_PER_ENTRY, NetworkSimplex, is_compiled, on_host, require_exact_fits
from ._reduced import solve_matrix

_DECADES = 100  # the costs that one matrix holds lie within this many powers of ten on either side of 1
_CENTRING_RANGE = 1e8  # of the largest squared distance to the cost; beyond it, centring rounds the near points away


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
    if mass == 1 and is_compiled(*clouds.shape, clouds.k):
        require_exact_fits(*clouds.shape, clouds.k)
        (solved,) = solve_exactly(on_host(clouds), [basis], p)
        return PowerPlan(solved.plan.like(clouds.x), solved.potential, solved.unit, solved.warm_start)
    needed_matrix = warm_start is not None and warm_start.unit is not None
    found = _wide_squared_plan(clouds, basis) if p == 2 and mass == 1 and not needed_matrix else None
    return found or _plan_from_matrix(clouds, p, mass, warm_start)


def _wide_squared_plan(clouds: ProjectedClouds, basis: Any) -> PowerPlan | None:
    """By the faster solver of `prw`. None where its conditions fail: positive weights, and no point very far out."""
    x, y, a, b = clouds.x, clouds.y, clouds.a, clouds.b
    if clouds.xp.min(a) <= 0 or clouds.xp.min(b) <= 0:
        return None
    centred = ProjectedClouds(x - a @ x, y - b @ y, a, b)
    coupling = NetworkSimplex().solve(centred, basis)
    if reach(centred) > _CENTRING_RANGE * coupling.objective:
        return None
    potential = coupling.potential() - 2 * centred.y @ (a @ x - b @ y)
    return PowerPlan(SparsePlan(coupling.rows, coupling.columns, coupling.mass), potential, basis=coupling.warm_start)


def _plan_from_matrix(clouds: ProjectedClouds, p: float, mass: float, warm_start: PowerPlan | None) -> PowerPlan:
    from scipy.spatial.distance import cdist

    n, m = clouds.shape
    require_dense(n, m, BYTES_PER_ENTRY, "Exact optimal transport", TAKE_A_SAMPLE)
    lengths = cdist(to_host(clouds.x), to_host(clouds.y))
    a = _with_staying_mass(clouds.a, mass)
    b = _with_staying_mass(clouds.b, mass)
    unit = float(lengths.max()) or 1.0
    hint = _rescaled(warm_start, unit, p)
    while True:
        # The mass that stays goes to one more point in each cloud, at no cost (Chapel, Alaya and Gasso 2020).
        cost = np.zeros((len(a), len(b)))
        cost[:n, :m] = np.minimum(lengths / unit, 10 ** (_DECADES / p)) ** p
        cost[n:, m:] = 1.0

        plan = solve_matrix(a, b, cost, hint)
        moves = (plan.arcs.rows < n) & (plan.arcs.columns < m)
        entries = SparsePlan(*(each[moves] for each in plan.arcs))

        # Beside a far point, a high power of the lengths in use underflows. They are then the next unit.
        longest = float(lengths[entries.rows, entries.columns].max(initial=0.0))
        if longest == 0 or p * math.log10(longest / unit) > -_DECADES:
            return PowerPlan(entries.like(clouds.x), plan.g, unit)
        unit = longest
        hint = None


def _with_staying_mass(weights: Array, mass: float) -> np.ndarray:
    on_host = to_host(weights).astype(float)
    on_host /= on_host.sum()
    return on_host if mass == 1 else np.append(on_host, 1 - mass)


def _rescaled(warm_start: PowerPlan | None, unit: float, p: float) -> np.ndarray | None:
    if warm_start is None or warm_start.unit is None or warm_start.potential is None:
        return None
    decades = p * math.log10(warm_start.unit / unit)
    return warm_start.potential * 10**decades if abs(decades) < _DECADES else None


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
