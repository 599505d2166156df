"""Single directions: their exact one-dimensional cost, a climb of many at once, and subspaces made of the best."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .._transport.line import systematic_draws
from .._utils.backend import Array, asarray_like, cast, indices_like, namespace, to_host
from .._utils.spectral import unit_rows
from ..ascent import Normalized
from ..engine import Multistart, Stage, TransportFunction
from ..inner import Sorted1D
from ..interfaces import Problem
from ..retractions import Polar
from ..stiefel import orthonormalize
from ..stopping import MaxIterations

_PARALLEL = 0.75  # the length of a unit vector's part in a span, from which it adds too little to it


def line_costs(problem: Problem, lines: Array) -> Array:
    """The exact cost along each row of `lines`."""
    return Sorted1D().solve(problem.project(lines[..., None])).objective + (lines @ problem.shift) ** 2


def rough_costs(problem: Problem, lines: Array) -> tuple[Array, Array]:
    """`line_costs` for many lines, from as many evenly weighted draws of each cloud. It is exact for equal weights.

    Second comes the cost once both projections are standardised, which measures the difference of shape alone.
    """
    xp = problem.xp

    def quantiles(cloud: Array, weights: Array) -> Array:
        draws = xp.take(cloud, systematic_draws(weights, max(problem.shape)), axis=0)
        return xp.sort(cast(lines, cloud.dtype) @ draws.T, axis=1, stable=False)

    x = quantiles(problem.X, problem.a)
    y = quantiles(problem.Y, problem.b)
    costs = xp.mean((x - y) ** 2, axis=1)
    shape_costs = xp.sum((unit_rows(x) - unit_rows(y)) ** 2, axis=1)
    return cast(costs, lines.dtype) + (lines @ problem.shift) ** 2, cast(shape_costs, lines.dtype)


def climb_lines(problem: Problem, lines: Array, steps: int, lengths: tuple[float, float]) -> tuple[Array, Array]:
    """The best point of each row's ascent, and its cost. The steps have these first and last lengths."""
    function = TransportFunction(problem, Sorted1D(rough=True))
    search = Multistart()
    search.climb(Stage(function, Normalized.between(*lengths, steps), Polar(), MaxIterations(steps)), lines[..., None])
    climbed = problem.xp.stack([each.U[:, 0] for each in search.maxima])
    return climbed, asarray_like([each.value for each in search.maxima], climbed)


def best_distinct(lines: Array, costs: Array, count: int) -> tuple[Array, Array]:
    """Up to `count` rows, best first, of which no two are near parallel."""
    cosines = abs(to_host(lines @ lines.T))
    kept: list[int] = []
    for line in (-to_host(costs)).argsort(kind="stable").tolist():
        is_zero = not cosines[line, line] > 0.5
        if len(kept) < count and not is_zero and not (cosines[line, kept] > _PARALLEL).any():
            kept.append(line)
    xp = namespace(lines)
    rows = indices_like(np.array(kept or [0]), lines)
    return xp.take(lines, rows, axis=0), xp.take(costs, rows)


def subspaces_of(lines: Array, costs: Array, k: int, filler: Array) -> Iterator[Array]:
    """Subspaces from the best k lines, and then from the next best sets. The d × k `filler` completes short ones."""
    n_spare = 6 if k <= 3 else 1  # the number of sets grows fast with k
    lines, costs = best_distinct(lines, costs, k + n_spare)
    worth = to_host(costs)
    sets = itertools.combinations(range(len(worth)), min(k, len(worth)))
    for chosen in sorted(sets, key=lambda chosen: -worth[list(chosen)].sum()):
        vectors = [lines[line, :] for line in chosen] + [filler[:, j] for j in range(k)]
        yield _gram_schmidt(vectors, k)


def _gram_schmidt(vectors: list[Array], k: int) -> Array:
    """An orthonormal basis from the first k vectors that are independent."""
    xp = namespace(vectors[0])
    basis = vectors[-1][:, None][:, :0]
    for vector in vectors:
        if basis.shape[1] == k:
            break
        outside = vector - basis @ (basis.T @ vector) if basis.shape[1] else vector
        length = float(xp.linalg.vector_norm(outside))
        if length > 1e-3:
            basis = xp.concat([basis, outside[:, None] / length], axis=1)
    return orthonormalize(basis)
