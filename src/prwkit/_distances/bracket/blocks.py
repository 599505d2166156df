"""A plan that is good in all the dimensions of a problem, at any size: exact OT within pairs of blocks of equal mass.

Any feasible plan gives an upper bound, so this construction, which is prwkit's own, can only be loose and never wrong.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._transport.clouds import ProjectedClouds
from ..._transport.sparse_plan import SparsePlan
from ..._utils.backend import Array, to_host
from ..._utils.spectral import subspace_iteration
from ...inner.exact._dispatch import exact_coupling
from ...interfaces import Problem

_WHOLE_UP_TO = 40_000_000  # pairs of points
_SMALLEST_BLOCK = 10_000  # pairs of points; below this, the overhead of a solve outweighs it
_POINTS_FOR_AXIS = 64  # points of each block, from which its widest direction is judged


class _Block(NamedTuple):
    rows: np.ndarray
    mass: np.ndarray  # a point on a cut has part of its weight on either side


def block_plan(problem: Problem, k: int, directions: Array | None = None) -> SparsePlan:
    """Blocks shrink as the clouds grow, so that the time is linear in n.

    The first k `directions`, by default the first k axes, are those in which a poor match costs most.
    """
    n, m = problem.shape
    k = min(k, problem.d)
    U = np.eye(problem.d, k) if directions is None else to_host(directions)
    X = to_host(problem.X)
    Y = to_host(problem.Y)
    excess = max(n * m / _WHOLE_UP_TO, 1.0)
    shrinkage = excess ** (1.5 if k == 1 else 1.2)  # the search on a line is quicker, and so must its bound be
    largest_block = max(_WHOLE_UP_TO / shrinkage, _SMALLEST_BLOCK)
    depth = max(math.ceil(math.log(n * m / largest_block, 4)), 0)  # each halving quarters a block's pairs

    # The first cuts go across those.
    n_leading = min(math.ceil(depth / 3), 2 * k)
    leading = [U[:, level % k] for level in range(n_leading)]
    whole = _Block(np.arange(n), to_host(problem.a)), _Block(np.arange(m), to_host(problem.b))
    pieces = []
    for x, y in _pairs((X, Y), whole, leading, depth):
        a = x.mass / x.mass.sum()
        b = y.mass / y.mass.sum()
        coupling = exact_coupling(ProjectedClouds(X[x.rows].astype(float), Y[y.rows].astype(float), a, b))
        pieces.append(SparsePlan(x.rows[coupling.rows], y.rows[coupling.columns], x.mass.sum() * coupling.mass))
    return SparsePlan(*map(np.concatenate, zip(*pieces, strict=True))).like(problem.a)


def _pairs(
    clouds: tuple[np.ndarray, np.ndarray], pair: tuple[_Block, _Block], leading: list[np.ndarray], depth: int
) -> Iterator[tuple[_Block, _Block]]:
    """Halve both blocks along the `leading` directions, and then along their own widest."""
    if depth == 0 or min(len(block.rows) for block in pair) == 1:
        yield pair
        return
    direction = (leading[0] if leading else _widest(clouds, pair)).astype(clouds[0].dtype)
    x, y = (_sorted_along(direction, cloud, block) for cloud, block in zip(clouds, pair, strict=True))
    levels = np.cumsum(x.mass)
    median = min(np.searchsorted(levels, levels[-1] / 2), len(levels) - 2)
    share = levels[median] / levels[-1]  # so that no point of x is cut
    for half in zip(_halves(x, share), _halves(y, share), strict=True):
        if all(len(block.rows) for block in half):
            yield from _pairs(clouds, half, leading[1:], depth - 1)


def _halves(block: _Block, share: float) -> Iterator[_Block]:
    levels = np.cumsum(block.mass)
    below = np.clip(share * levels[-1] - (levels - block.mass), 0, block.mass)
    for mass in (below, block.mass - below):
        real = mass > 1e-9 * block.mass  # the rest is rounding
        yield _Block(block.rows[real], mass[real])


def _sorted_along(direction: np.ndarray, cloud: np.ndarray, block: _Block) -> _Block:
    order = np.argsort(cloud.take(block.rows, axis=0) @ direction)
    return _Block(block.rows[order], block.mass[order])


def _widest(clouds: tuple[np.ndarray, np.ndarray], pair: tuple[_Block, _Block]) -> np.ndarray:
    """About the first principal axis of the two blocks."""
    some = [
        cloud[block.rows[:: 1 + len(block.rows) // _POINTS_FOR_AXIS]] for cloud, block in zip(clouds, pair, strict=True)
    ]
    points = np.concatenate([each - each.mean(axis=0) for each in some], dtype=float)
    farthest = points[np.argmax(np.sum(points * points, axis=1))]
    return subspace_iteration(
        lambda v: (points @ v) @ points, farthest, steps=4, normalise=lambda v: v / (np.abs(v).max() or 1.0)
    )
