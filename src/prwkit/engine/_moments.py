"""The d × d second moments of clouds and of plans. The ascent loop never forms them."""

from __future__ import annotations

from collections.abc import Callable

from .._transport.sparse_plan import SparsePlan
from .._utils.backend import Array, cast
from .._utils.memory import blocks
from ..interfaces import Coupling, Problem, SparseCoupling


def covariance(cloud: Array, weights: Array) -> Array:
    """Of a centred cloud, in the dtype of the weights."""
    rooted = (weights[rows][:, None] ** 0.5 * cast(cloud[rows, :], weights.dtype) for rows in _tall_blocks(cloud))
    return sum(block.T @ block for block in rooted)


def _tall_blocks(cloud: Array) -> list[slice]:
    return list(blocks(cloud.shape[0], min(cloud.shape[1], 512)))


def plan_moment(problem: Problem, plan: SparsePlan | SparseCoupling) -> Array:
    """V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ for a sparse plan, by differences, so that a small V stays accurate."""
    xp = problem.xp
    wide = problem.a.dtype
    moment = problem.shift[:, None] * problem.shift
    for part in blocks(plan.mass.shape[0], min(problem.d, 512)):
        sources = cast(xp.take(problem.X, plan.rows[part], axis=0), wide)
        targets = cast(xp.take(problem.Y, plan.columns[part], axis=0), wide)
        moment = moment + covariance(sources - targets, plan.mass[part])
    return moment


def independent_moment(problem: Problem) -> Array:
    """V for the plan a bᵀ."""
    return covariance(problem.X, problem.a) + covariance(problem.Y, problem.b) + problem.shift[:, None] * problem.shift


def operator_moment(problem: Problem, apply: Callable[[Array], Array], independent: Array) -> Array:
    """V = `independent` − Xᵀ π Y − Yᵀ πᵀ X, for a plan π that is known by its product with a matrix."""
    wide = problem.a.dtype
    cross_blocks = []
    for columns in blocks(problem.d, max(problem.shape) // 16):
        targets = apply(cast(problem.Y[:, columns], wide))
        products = (cast(problem.X[rows, :], wide).T @ targets[rows, :] for rows in _tall_blocks(problem.X))
        cross_blocks.append(sum(products))
    cross = problem.xp.concat(cross_blocks, axis=1)
    return independent - cross - cross.T


def coupling_moment(problem: Problem, coupling: Coupling, independent: Array) -> Array:
    """V for any coupling of the problem's points."""
    if isinstance(coupling, SparseCoupling):
        return plan_moment(problem, coupling)
    return operator_moment(problem, coupling.apply, independent)
