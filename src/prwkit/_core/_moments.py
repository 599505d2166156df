"""The d × d second moments of clouds and of plans. The ascent loop never forms them."""

from __future__ import annotations

from collections.abc import Callable

from .._base._backend import Array, at_least, cast, namespace
from .._base._linalg import eigh, eigvalsh
from .._base._memory import blocks
from ._coupling import SparseCoupling
from ._problem import Problem


def covariance(cloud: Array, weights: Array) -> Array:
    """Of a centred cloud, in the dtype of the weights."""
    rooted = (weights[rows][:, None] ** 0.5 * cast(cloud[rows, :], weights.dtype) for rows in _tall_blocks(cloud))
    return sum(block.T @ block for block in rooted)


def _tall_blocks(cloud: Array) -> list[slice]:
    return list(blocks(cloud.shape[0], min(cloud.shape[1], 512)))


def sparse_moment(problem: Problem, coupling: SparseCoupling) -> Array:
    return moves_moment(problem, coupling.rows, coupling.columns, coupling.mass)


def moves_moment(problem: Problem, rows: Array, columns: Array, mass: Array) -> Array:
    """V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ for a sparse plan, by differences, so that a small V stays accurate."""
    xp, wide = problem.xp, problem.a.dtype
    moment = problem.shift[:, None] * problem.shift
    for part in blocks(mass.shape[0], min(problem.d, 512)):
        moves = cast(xp.take(problem.X, rows[part], axis=0), wide)
        moves = moves - cast(xp.take(problem.Y, columns[part], axis=0), wide)
        moment = moment + covariance(moves, mass[part])
    return moment


def operator_moment(problem: Problem, apply: Callable[[Array], Array]) -> Array:
    """V for a plan that is known by its product with a matrix."""
    xp, wide, (n, m) = problem.xp, problem.a.dtype, problem.shape
    crossed = []
    for columns in blocks(problem.d, max(n, m) // 16):
        moved = apply(cast(problem.Y[:, columns], wide))
        crossed.append(sum(cast(problem.X[rows, :], wide).T @ moved[rows, :] for rows in _tall_blocks(problem.X)))
    cross = xp.concat(crossed, axis=1)
    spread = covariance(problem.X, problem.a) + covariance(problem.Y, problem.b)
    return spread - cross - cross.T + problem.shift[:, None] * problem.shift


def top_sum(moment: Array, k: int) -> float:
    """The sum of the k largest eigenvalues."""
    xp = namespace(moment)
    return float(xp.sum(at_least(eigvalsh(moment)[-min(k, moment.shape[0]) :], 0.0)))


def descending_eigh(matrix: Array) -> tuple[Array, Array]:
    xp = namespace(matrix)
    values, vectors = eigh(matrix)
    return at_least(xp.flip(values), 0.0), fix_signs(xp.flip(vectors, axis=1))


def fix_signs(U: Array) -> Array:
    """Make the largest entry of each column positive, so that libraries agree."""
    xp = namespace(U)
    return xp.where(xp.max(U, axis=0) >= -(1 - 1e-9) * xp.min(U, axis=0), U, -U)
