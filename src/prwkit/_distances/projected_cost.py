"""The exact cost at given subspaces.

Each plan is found outside the autograd graph, and its cost is summed inside it. By the envelope theorem that sum has
the true gradient in the points and in U. The gradient in the weights is the dual potential.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from .._transport.clouds import ProjectedClouds, extended_potentials
from .._transport.line import stacked_monotone_plan
from .._transport.sparse_plan import SparsePlan
from .._utils.backend import (
    Array,
    asarray_like,
    at_most,
    cast,
    detach,
    epsilon,
    eye,
    ignore_overflow,
    largest,
    namespace,
    transpose,
)
from .._utils.memory import blocks
from .._utils.modes import eager
from .._utils.sorting import gather
from .._utils.validation import Measures, as_numbers, check_measures, common_array
from .._utils.weightless import has_weight
from ..costs import Power
from ..inner.exact._powers import optimal_plan

_ORTHONORMAL = 1e-3  # how far UᵀU may be from the identity: enough for float32 and for finite differences
_LINES_PER_BLOCK = 16  # times what `blocks` allows, since a sort gains little from the processor's cache


@eager
def projected_cost(X: Any, Y: Any, U: Any, a: Any = None, b: Any = None, p: float = 2) -> Any:
    """The exact cost of transport, Wₚᵖ, between the clouds projected on one subspace or on each of a stack.

    For tensors it is differentiable in X, Y, U, a and b. At k = 1 a stack needs only a sort.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    U : array
        A d × k matrix with orthonormal columns, or an S × d × k stack of them.
    a : array of length n, optional
        The weights or counts of the rows of X. They are scaled to sum to 1, and are equal by default.
    b : array of length m, optional
        The weights or counts of the rows of Y.
    p : float
        The power of the cost |x − y|ᵖ, at least 1.

    Returns
    -------
    array
        A scalar, or S values, in the clouds' library, device and floating dtype.

    Raises
    ------
    ValueError
        If U has another shape or is not orthonormal, or the cost is beyond the range of floats.
    MemoryError
        If k > 1 and the clouds are too large for exact transport.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> axes = np.eye(2)[:, :, None]
    >>> prwkit.projected_cost([[0, 0]], [[3, 4]], axes)
    array([ 9., 16.])
    """
    p = Power(p).p
    measures = check_measures(X, Y, a, b)
    given = as_numbers(U, "U", common_array({"X": measures.X, "U": U}))
    _check_subspaces(given, measures.X.shape[1])
    U = U if _needs_gradient(U) else given
    costs = costs_at(in_graph(measures, X, Y, a, b), U if U.ndim == 3 else U[None, ...], p)
    if largest(detach(costs)) > float(namespace(costs).finfo(measures.dtype).max):
        raise ValueError(f"The cost for p={p:g} is beyond the range of the clouds' dtype. Pass them in float64.")
    return cast(costs if U.ndim == 3 else costs[0], measures.dtype)


def _check_subspaces(U: Array, d: int) -> None:
    if U.ndim not in (2, 3) or U.shape[-2] != d or 0 in U.shape:
        raise ValueError(f"U must be d × k or S × d × k, with d = {d}; its shape is {tuple(U.shape)}.")
    xp = namespace(U)
    is_floating = xp.isdtype(U.dtype, "real floating")
    allowed = max(_ORTHONORMAL, 4 * epsilon(U)) if is_floating else 0
    U = cast(U, U.dtype if is_floating and epsilon(U) < 1e-6 else xp.float32)
    if not largest(xp.abs(transpose(U) @ U - eye(U.shape[-1], U))) <= allowed:
        raise ValueError("U must have finite, orthonormal columns. Pass prwkit.stiefel.orthonormalize(U).")


def _needs_gradient(value: Any) -> bool:
    return bool(getattr(value, "requires_grad", False))


def in_graph(measures: Measures, X: Any, Y: Any, a: Any = None, b: Any = None) -> Measures:
    """The checked measures, with the caller's own tensors where those need a gradient."""
    clouds = {name: cloud for name, cloud in (("X", X), ("Y", Y)) if _needs_gradient(cloud)}
    wide = {name: cast(each, measures.a.dtype) for name, each in (("a", a), ("b", b)) if _needs_gradient(each)}
    return replace(measures, **clouds, **{name: each / each.sum() for name, each in wide.items()})


def costs_at(measures: Measures, stack: Array, p: float) -> Array:
    """One cost for each matrix of the stack, in the widest floating dtype."""
    xp = namespace(measures.X)
    X, Y, stack = (cast(each, measures.a.dtype) for each in (measures.X, measures.Y, stack))
    a, b = measures.a, measures.b
    with ignore_overflow():
        if stack.shape[2] == 1:
            parts = blocks(stack.shape[0], (X.shape[0] + Y.shape[0]) // _LINES_PER_BLOCK)
            lines = (stack[part, :, 0] for part in parts)
            costs = xp.concat([_costs_on_lines(each @ X.T, each @ Y.T, a, b, p) for each in lines])
        else:
            matrices = (stack[place, ...] for place in range(stack.shape[0]))
            costs = xp.stack([_cost(ProjectedClouds(X @ U, Y @ U, a, b), p) for U in matrices])
    if not math.isfinite(largest(detach(costs))):
        raise ValueError(f"The cost for p={p:g} is beyond the range of floats. Rescale X and Y, or lower p.")
    return costs


def _costs_on_lines(x: Array, y: Array, a: Array, b: Array, p: float) -> Array:
    """x and y hold the projections on each line as a row. The plan's mass is itself differentiable in the weights."""
    xp = namespace(x)
    are_even = not any(_needs_gradient(each) or xp.any(each != each[0]) for each in (a, b))
    if are_even and a.shape == b.shape:
        return xp.mean(xp.abs(xp.sort(x, axis=-1, stable=False) - xp.sort(y, axis=-1, stable=False)) ** p, axis=-1)

    x_order, y_order = (xp.argsort(detach(each), axis=-1, stable=False) for each in (x, y))
    x_weights, y_weights = (None, None) if are_even else (a, b)
    rows, columns, mass = stacked_monotone_plan(x_order, y_order, x_weights, y_weights, x.dtype)
    if not are_even:  # a tiny mass is rounding error, and would add a large cost if it went to a far point
        lighter = xp.minimum(gather(detach(a), rows), gather(detach(b), columns))
        is_sliver = (mass < at_most(1e-6 * lighter, 64 * epsilon(mass))) | (lighter == 0)
        mass = mass - xp.where(is_sliver, detach(mass), xp.zeros_like(mass))
    return xp.sum(mass * xp.abs(gather(x, rows) - gather(y, columns)) ** p, axis=-1)


def _cost(clouds: ProjectedClouds, p: float) -> Array:
    xp = clouds.xp
    x, y, a, b = map(detach, (clouds.x, clouds.y, clouds.a, clouds.b))
    rows, columns = (xp.nonzero(has_weight(each))[0] for each in (a, b))
    kept = ProjectedClouds(xp.take(x, rows, axis=0), xp.take(y, columns, axis=0), xp.take(a, rows), xp.take(b, columns))
    plan = optimal_plan(kept, p, 1.0, None)
    entries = SparsePlan(xp.take(rows, plan.entries.rows), xp.take(columns, plan.entries.columns), plan.entries.mass)
    cost = xp.sum(entries.mass * _powers(entries.displacements(clouds.x, clouds.y), p))
    if not (_needs_gradient(clouds.a) or _needs_gradient(clouds.b)):
        return cost

    f, g = extended_potentials(x, y, kept, (plan.unit or 1.0) ** p * asarray_like(plan.potential, y), p)
    return cost + f @ (clouds.a - a) + g @ (clouds.b - b)


def _powers(steps: Array, p: float) -> Array:
    """|step|ᵖ along the last axis, with a gradient of 0 at a step of 0."""
    xp = namespace(steps)
    squares = xp.sum(steps * steps, axis=-1)
    is_zero = cast(squares == 0, squares.dtype)
    return (squares + is_zero) ** (p / 2) * (1 - is_zero)
