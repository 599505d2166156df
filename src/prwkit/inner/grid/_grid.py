from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..._transport.bures import BuresPreconditioner
from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import Array, at_least, dot, namespace, read, smallest
from ..._utils.limits import DENSE_PAIRS
from ..._utils.settings import check_count
from ...interfaces._coupling import RoundedCoupling
from .._smoothed import SmoothedSolver
from ..entropic._sinkhorn import Sinkhorn
from ._lattice import Lattice, Stencil, bounds_of
from ._node_transport import NodeTransport, OccupiedTransport, SeparableTransport, X, Y, axis_kernels

_DEFAULT_MAX_SIZE = {1: 1024, 2: 256, 3: 64}
_SPACING = 0.9  # times √reg: a little over the kernel's standard deviation
_STRETCH_LIMIT = 2.0  # times that spacing, beyond which the nodes no longer resolve the kernel
_UNRESOLVED = (
    "the grid cannot resolve these clouds, because of outliers, heavy tails or a small reg; "
    "use the inner solver 'sinkhorn' or 'quantized', or raise reg or max_size"
)


class _Layout(NamedTuple):
    """Coordinates, lattices and kernels. A run keeps its layout while it can, so that its objective is smooth."""

    reg: float
    preconditioner: BuresPreconditioner
    lattices: tuple[Lattice, Lattice]
    nodes: tuple[Array, Array]
    kernels: list[Array]


class _WarmStart(NamedTuple):
    at_points: Callable[[], Array]  # the potential, for a new layout
    layout: _Layout | None = None
    on_nodes: Array | None = None
    separable: bool = True


@dataclass(frozen=True, kw_only=True)
class Grid(SmoothedSolver):
    """`grid`: entropic OT between the clouds spread on regular grids, for k ≤ 3.

    The Gaussian kernel factorises by axis, so an iteration is a few small matrix products, whatever n is. The spacing
    follows `reg`. If outliers stretch the grid too far for that, the coupling carries a warning.

    Parameters
    ----------
    reg : float, optional
        The strength of the entropy, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most iterations for one solve.
    max_size : int, optional
        The most nodes along an axis. By default 1024, 256 and 64, for k = 1, 2 and 3.
    """

    max_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_size", self.max_size, least=4, optional=True)

    def nodes_needed(self, clouds: ProjectedClouds) -> int:
        """The nodes along the longest axis of a grid that resolves `reg`. An iteration costs about nodesᵏ⁺¹."""
        reg = self._reg(clouds)
        preconditioned = BuresPreconditioner.fit(clouds, reg).apply(clouds)
        return max(max(Lattice.around(each, _SPACING * math.sqrt(reg)).shape) for each in bounds_of(preconditioned))

    def warm_start_at(self, potential: Array) -> _WarmStart:
        return _WarmStart(lambda: potential)

    def solve(self, clouds: ProjectedClouds, warm_start: _WarmStart | None = None, tol: float = 1e-6) -> _GridCoupling:
        if clouds.k not in _DEFAULT_MAX_SIZE:
            raise ValueError(f"The inner solver 'grid' needs k ≤ 3; got k={clouds.k}. Use 'sinkhorn' or 'quantized'.")
        layout, preconditioned = self._layout(clouds, warm_start.layout if warm_start else None)
        x_lattice, y_lattice = layout.lattices

        # Hand each point's mass to the nodes around it.
        x_stencil = y_stencil = Stencil(x_lattice, preconditioned.x)
        x_mass = y_mass = x_stencil.scatter(clouds.a)
        is_symmetric = clouds._symmetric and x_lattice is y_lattice
        if not is_symmetric:
            y_stencil = Stencil(y_lattice, preconditioned.y)
            y_mass = y_stencil.scatter(clouds.b)

        potential = None
        if warm_start and warm_start.layout is layout:
            potential = warm_start.on_nodes
        elif warm_start and not is_symmetric:
            at_points = warm_start.at_points() - layout.preconditioner.potential(clouds, 0.0)
            potential = _on_nodes(y_stencil, clouds.b, y_mass, at_points)

        masses = x_mass, y_mass
        try_separable = warm_start is None or warm_start.separable
        transport, warning = self._between_nodes(layout, masses, potential, try_separable, self._tol(clouds, tol))
        if max(x_lattice.spacing + y_lattice.spacing) > _STRETCH_LIMIT * _SPACING * math.sqrt(layout.reg):
            warning = _UNRESOLVED
        linear_cost = clouds.spread - preconditioned.spread
        return _GridCoupling(clouds, linear_cost, layout, (x_stencil, y_stencil), masses, transport, warning)

    def _between_nodes(
        self, layout: _Layout, masses: tuple[Array, Array], potential: Array | None, try_separable: bool, tol: float
    ) -> tuple[NodeTransport, str | None]:
        """The separable kernel is fast. Where it fails, a dense one between the occupied nodes takes over."""
        has_fallback = _dense_is_affordable(masses)
        if try_separable or not has_fallback:
            separable = SeparableTransport(layout.kernels, masses, layout.reg, potential, tol, self.max_iter)
            warning = _UNRESOLVED if separable.overflowed else self._shortfall(separable.error, tol)
            if warning is None or not has_fallback:
                return separable, warning
        sinkhorn = Sinkhorn(reg=layout.reg, max_iter=self.max_iter)
        occupied = OccupiedTransport(layout.nodes, masses, sinkhorn, potential, tol)
        return occupied, occupied.warning

    def _layout(self, clouds: ProjectedClouds, last: _Layout | None) -> tuple[_Layout, ProjectedClouds]:
        """The last layout if it still covers the clouds, or else a new one; and the clouds in its coordinates."""
        if last is not None:
            preconditioned = last.preconditioner.apply(clouds)
            bounds = bounds_of(preconditioned, clouds)
            if last.reg == self._reg(clouds) and all(map(Lattice.covers, last.lattices, bounds)):
                return last, preconditioned

        reg = self._reg(clouds)
        if clouds._symmetric:
            preconditioner = BuresPreconditioner.identity(clouds)
        else:
            preconditioner = BuresPreconditioner.fit(clouds, reg)
        preconditioned = preconditioner.apply(clouds)
        spacing = _SPACING * math.sqrt(reg)
        max_size = self.max_size or _DEFAULT_MAX_SIZE[clouds.k]
        x_bounds, y_bounds = bounds_of(preconditioned)
        x_lattice = Lattice.around(x_bounds, spacing, max_size)
        y_lattice = x_lattice if clouds._symmetric else Lattice.around(y_bounds, spacing, max_size)
        lattices = x_lattice, y_lattice
        nodes = x_lattice.nodes(clouds.x), y_lattice.nodes(clouds.x)
        return _Layout(reg, preconditioner, lattices, nodes, axis_kernels(lattices, reg, clouds.x)), preconditioned


def _dense_is_affordable(masses: tuple[Array, Array]) -> bool:
    if math.prod(mass.shape[0] for mass in masses) <= DENSE_PAIRS:  # known without a read from the device
        return True
    n_occupied = read(*(namespace(mass).count_nonzero(mass) for mass in masses))
    return math.prod(n_occupied) <= DENSE_PAIRS


def _on_nodes(stencil: Stencil, weights: Array, mass: Array, values: Array) -> Array:
    """The mean of the points' values around each node, and their overall mean where there is no point."""
    return stencil.scatter(weights * (values - dot(weights, values))) / at_least(mass, smallest(mass))


class _GridCoupling(RoundedCoupling):
    """Points hand their mass to nodes, mass moves between nodes, and nodes share it out among their points."""

    def __init__(
        self,
        clouds: ProjectedClouds,
        linear_cost: float,
        layout: _Layout,
        stencils: tuple[Stencil, Stencil],
        masses: tuple[Array, Array],
        transport: NodeTransport,
        warning: str | None,
    ) -> None:
        on_nodes = transport.potentials[Y]
        at_points = partial(_at_points, clouds, layout.preconditioner, stencils[Y], on_nodes)
        warm_start = _WarmStart(at_points, layout, on_nodes, isinstance(transport, SeparableTransport))
        super().__init__(clouds, linear_cost + transport.objective, warm_start=warm_start, warning=warning)
        self.iterations = transport.iterations
        self.marginal_error = transport.error
        self._layout = layout
        self._stencils = stencils
        self._masses = masses
        self._transport = transport

    def _product(self, side: int, B: Array) -> Array:
        """The plan, with the points of `side` as its rows, times B."""
        other = 1 - side
        weights = self.clouds.a, self.clouds.b
        masses = [at_least(mass, smallest(B)) for mass in self._masses]
        columns = []
        for j in range(B.shape[1]):
            means = self._stencils[other].scatter(weights[other] * B[:, j]) / masses[other]
            received = self._transport.apply(side, means) / masses[side]
            columns.append(weights[side] * self._stencils[side].read(received))
        return self.clouds.xp.stack(columns, axis=1)

    def _unrounded(self, B: Array) -> Array:
        return self._product(X, B)

    def _unrounded_transpose(self, B: Array) -> Array:
        return self._product(Y, B)

    def displacements(self) -> tuple[Array, Array]:
        # The slope of the interpolated potentials is the exact gradient of this objective, as a line search needs.
        x_offsets = y_offsets = self._stencils[X].gradient(self._transport.potentials[X] / 2)
        if self._stencils[Y] is not self._stencils[X]:
            y_offsets = self._stencils[Y].gradient(self._transport.potentials[Y] / 2)
        return self._layout.preconditioner.displacements(self.clouds, x_offsets, y_offsets)

    def potential(self) -> Array:
        return _at_points(self.clouds, self._layout.preconditioner, self._stencils[Y], self._transport.potentials[Y])


def _at_points(
    clouds: ProjectedClouds, preconditioner: BuresPreconditioner, stencil: Stencil, on_nodes: Array
) -> Array:
    return preconditioner.potential(clouds, stencil.read(on_nodes))
