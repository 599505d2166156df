from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..._transport.bures import BuresPreconditioner
from ..._transport.cells import Cells, Tree, grow_tree
from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array, namespace, scatter_add
from ..._utils.settings import check_count
from ...interfaces import Coupling
from .._smoothed import SmoothedSolver
from ..entropic._sinkhorn import Sinkhorn

_REFIT_AT = 2.0  # the growth in distortion at which the cells no longer suit the clouds


class _Partition(NamedTuple):
    preconditioner: BuresPreconditioner
    x_tree: Tree
    y_tree: Tree
    distortion: float


class _WarmStart(NamedTuple):
    partition: _Partition
    potential: Array  # at each cell of y


@dataclass(frozen=True, kw_only=True)
class Quantized(SmoothedSolver):
    """`quantized`: entropic OT between the centroids of adaptive cells, for large clouds at any k.

    Time and memory are linear in n + m. The cells follow the data, so outliers and tight clusters do no harm.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most iterations for one solve.
    cells : int
        The number of cells for each cloud.
    """

    cells: int = 512

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("cells", self.cells)

    def solve(self, clouds: ProjectedClouds, warm_start: _WarmStart | None = None, tol: float = 1e-6) -> Coupling:
        reg = self._reg(clouds)

        # A run keeps its partition while it can, so that its objective is smooth.
        potential = None
        if warm_start is not None:
            partition = warm_start.partition
            preconditioned = partition.preconditioner.apply(clouds)
            x_cells = Cells.sort(preconditioned.x, clouds.a, partition.x_tree)
            y_cells = Cells.sort(preconditioned.y, clouds.b, partition.y_tree)
            if x_cells.distortion() + y_cells.distortion() <= _REFIT_AT * partition.distortion + reg / 2:
                potential = warm_start.potential
        if potential is None:
            preconditioner = BuresPreconditioner.fit(clouds, reg)
            preconditioned = preconditioner.apply(clouds)
            x_tree, x_cells = grow_tree(preconditioned.x, clouds.a, self.cells)
            y_tree, y_cells = grow_tree(preconditioned.y, clouds.b, self.cells)
            partition = _Partition(preconditioner, x_tree, y_tree, x_cells.distortion() + y_cells.distortion())

        pair = _CellPair(x_cells, y_cells)
        if potential is not None:
            potential = clouds.xp.take(potential, pair.y_used)
        between = Sinkhorn(reg=reg, max_iter=self.max_iter).solve(pair.centroids, potential, tol)
        warm_start = _WarmStart(partition, scatter_add(pair.y_used, between.warm_start, y_cells.size))
        return _CellCoupling(clouds, clouds.spread - preconditioned.spread, pair, between, warm_start)


class _CellPair:
    """The OT problem between the occupied cells of two clouds."""

    def __init__(self, x_cells: Cells, y_cells: Cells) -> None:
        xp = namespace(x_cells.mass)
        self.x_cells = x_cells
        self.y_cells = y_cells
        self.x_used = xp.nonzero(x_cells.mass > 0)[0]
        self.y_used = xp.nonzero(y_cells.mass > 0)[0]
        self.centroids = ProjectedClouds(
            xp.take(x_cells.centroids, self.x_used, axis=0),
            xp.take(y_cells.centroids, self.y_used, axis=0),
            xp.take(x_cells.mass, self.x_used),
            xp.take(y_cells.mass, self.y_used),
        )

    def to_x(self, totals: Array) -> Array:
        """Give each point of x its cell's row of `totals`, divided by the cell's mass."""
        return self.x_cells.read(scatter_add(self.x_used, totals / self.centroids.a[:, None], self.x_cells.size))

    def to_y(self, totals: Array) -> Array:
        return self.y_cells.read(scatter_add(self.y_used, totals / self.centroids.b[:, None], self.y_cells.size))


class _CellCoupling(Coupling):
    """A plan between cells, shared among their points in proportion to weight."""

    def __init__(
        self, clouds: ProjectedClouds, linear_cost: float, pair: _CellPair, between: Coupling, warm_start: _WarmStart
    ) -> None:
        super().__init__(clouds, linear_cost + between.objective, warm_start=warm_start, warning=between.warning)
        self.iterations = between.iterations
        self.marginal_error = between.marginal_error
        self._pair = pair
        self._between = between
        self._preconditioner = warm_start.partition.preconditioner

    def apply(self, B: Array) -> Array:
        means = self.clouds.xp.take(self._pair.y_cells.means(B), self._pair.y_used, axis=0)
        return self.clouds.a[:, None] * self._pair.to_x(self._between.apply(means))

    def apply_transpose(self, B: Array) -> Array:
        means = self.clouds.xp.take(self._pair.x_cells.means(B), self._pair.x_used, axis=0)
        return self.clouds.b[:, None] * self._pair.to_y(self._between.apply_transpose(means))

    def displacements(self) -> tuple[Array, Array]:
        x_totals, y_totals = self._between.displacements()
        offsets = self._pair.to_x(x_totals), self._pair.to_y(y_totals)
        return self._preconditioner.displacements(self.clouds, *offsets)
