"""An estimate of the OT cost between clouds that are too large for exact OT. It is prwkit's own.

Each cloud is cut into cells, and one point stands for each cell. Exact OT between these costs more than between all
points, by an excess e that shrinks with the cells. Richardson extrapolation from two resolutions removes it:

    cost ≈ fine − (coarse − fine) · e_fine / (e_coarse − e_fine).

Centroids in place of points would be less regular: they lose variance, and line up by accident.

The extrapolation is itself off by a share of e. It also takes the clouds for independent samples, so it counts noise
that a near copy lacks. Both make up the estimate's *doubt*. benchmarks/large_k.py holds that against the true error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._transport.bures import BuresPreconditioner
from ..._transport.cells import Cells, grow_tree
from ..._transport.clouds import ProjectedClouds
from ..._transport.copies import evenly_spaced, nearest
from ..._transport.sparse_plan import SparsePlan
from ..._utils.backend import Array, asarray_like, at_least, at_most, eye, namespace, running_sum, smallest
from ...inner.exact._dispatch import exact_in_linear_memory
from ...interfaces import SparseCoupling
from .evaluation import Evaluation, displacement_moment
from .plan import Plan

CELLS = 3000
REFINEMENT = 4  # from one number of cells to the next
_DOUBT_OF_EXCESS = 0.2
_DOUBT_OF_COPY = 0.5  # of the cells' variance, if every point has a partner in the other cloud
_NEGLIGIBLE = 0.02  # of the cost. A smaller doubt is not worth the search for partners
_PROBES = 256  # points, from which the share that has one is judged


class _Sketch(NamedTuple):
    cells: Cells
    used: Array  # the cells that hold mass
    points: Array  # one from each of them
    mass: Array


def estimate(clouds: ProjectedClouds, cells: int = CELLS) -> tuple[Evaluation, float]:
    """With its doubt."""
    xp = clouds.xp
    preconditioner = BuresPreconditioner.fit(clouds, 0.0)
    preconditioned = preconditioner.apply(clouds)
    coarse_x, x = _sketches(preconditioned.x, clouds.a, cells)
    coarse_y, y = _sketches(preconditioned.y, clouds.b, cells)
    coarse_cost = _couple(coarse_x, coarse_y).objective
    fine = _couple(x, y)
    excess = _remaining_share((coarse_x, coarse_y), (x, y)) * max(coarse_cost - fine.objective, 0.0)
    linear_cost = clouds.spread - preconditioned.spread
    total = max(linear_cost + max(fine.objective - excess, 0.0), 0.0)

    # The split of the cost among directions comes from the sketch, in the original coordinates.
    original = ProjectedClouds(x.points @ preconditioner.Q.T, y.points @ preconditioner.P.T, x.mass, y.mass)
    moment = displacement_moment(SparseCoupling(original, fine.rows, fine.columns, fine.mass))
    trace = float(xp.linalg.trace(moment))
    moment = moment * (total / trace) if trace > 0 else eye(clouds.k, moment) * (total / clouds.k)

    between_cells = SparsePlan(xp.take(x.used, fine.rows), xp.take(y.used, fine.columns), fine.mass)
    plan = Plan(*_membership(x.cells), *_membership(y.cells), *between_cells)
    variance = x.cells.distortion() + y.cells.distortion() if cells < max(clouds.shape) else 0.0
    as_copy = _DOUBT_OF_COPY * variance
    if as_copy > _NEGLIGIBLE * total:
        as_copy *= _share_with_partner(preconditioned)
    doubt = _DOUBT_OF_EXCESS * excess + as_copy
    return Evaluation(moment, plan, coupling=None), doubt


def _share_with_partner(clouds: ProjectedClouds) -> float:
    """Beyond chance, by which a point's nearest neighbour is in the larger cloud as often as that has points."""
    fewer, more = sorted((clouds.x, clouds.y), key=lambda points: points.shape[0])
    probes = fewer[evenly_spaced(fewer.shape[0], _PROBES), :]
    is_nearer = nearest(probes, more).square < nearest(probes, fewer).next_square
    share = int(clouds.xp.count_nonzero(is_nearer)) / probes.shape[0]
    by_chance = more.shape[0] / sum(clouds.shape)
    return 2 * max(share - by_chance, 0.0)


def _couple(x: _Sketch, y: _Sketch) -> SparseCoupling:
    return exact_in_linear_memory(ProjectedClouds(x.points, y.points, x.mass, y.mass))


def _sketches(points: Array, weights: Array, size: int) -> list[_Sketch]:
    """A coarse sketch and a fine one. Neither depends on the order of the rows."""
    xp = namespace(points)
    rng = np.random.default_rng(0)
    by_position = xp.argsort(points[:, 0], stable=False)
    sketches = []
    grown = None
    for count in (max(size // REFINEMENT, 1), size):
        grown = grow_tree(points, weights, count, grown)
        _, cells = grown
        used = xp.nonzero(cells.mass > 0)[0]
        mass = xp.take(cells.mass, used)

        # Lay the points' weights end to end, cell by cell, and draw one level within each cell's stretch.
        by_cell = xp.take(by_position, xp.argsort(xp.take(cells.labels, by_position)))
        levels = running_sum(mass) - mass * asarray_like(rng.uniform(0.01, 0.99, mass.shape[0]), mass)
        drawn = at_most(xp.searchsorted(running_sum(xp.take(weights, by_cell)), levels), by_cell.shape[0] - 1)
        sketches.append(_Sketch(cells, used, xp.take(points, xp.take(by_cell, drawn), axis=0), mass))
    return sketches


def _remaining_share(coarse: tuple[_Sketch, _Sketch], fine: tuple[_Sketch, _Sketch]) -> float:
    """The fine sketch's excess cost, as a multiple of the fall from the coarse one.

    The excess follows size^(−2/k) in full dimension. It follows the cells' variance where the data is flatter or has
    repeated points. The smaller of the two answers is taken.
    """
    k = fine[0].points.shape[1]

    def by_size(sketches: tuple[_Sketch, _Sketch]) -> float:
        return sum(each.mass.shape[0] ** (-2 / k) - each.cells.labels.shape[0] ** (-2 / k) for each in sketches)

    def by_variance(sketches: tuple[_Sketch, _Sketch]) -> float:
        return sum(each.cells.distortion() for each in sketches)

    excesses = [(excess(coarse), excess(fine)) for excess in (by_size, by_variance)]
    return min(after / (before - after) if before > after else 0.0 for before, after in excesses)


def _membership(cells: Cells) -> tuple[Array, Array]:
    return cells.labels, cells.weights / cells.read(at_least(cells.mass, smallest(cells.mass)))
