"""A proven lower bound on the OT cost between clouds of any size, in time and memory linear in n.

The cost is E|x|² + E|y|² − 2 max E⟨x, y⟩, and any φ, ψ with φ(x) + ψ(y) ≥ ⟨x, y⟩ bound that maximum from above. The
discrete Legendre transform makes such a pair on the nodes of two grids. ⟨x, y⟩ is linear in each coordinate, so
multilinear interpolation keeps the inequality between the nodes. A poor guess at ψ loosens the bound, and never breaks
it. Beyond two dimensions, the bounds of disjoint pairs of coordinates add up. The construction is prwkit's own.
"""

from __future__ import annotations

import numpy as np

from ..._transport.bures import BuresPreconditioner
from ..._transport.cells import grow_tree
from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import to_host
from ..._utils.memory import blocks
from ...inner import Grid
from ...inner.exact._dispatch import exact_coupling

_NODES = 200  # along an axis, evenly spaced; as many again follow the quantiles
_CELLS = 2500
_SMOOTHINGS = (0.02, 0.005, 0.0012)  # as shares of spread / k
_GRID_NODES = 256
_ROUNDING = 1e-12  # of the spread


def lower_bound(clouds: ProjectedClouds) -> float:
    clouds = ProjectedClouds(*(to_host(array).astype(float) for array in (clouds.x, clouds.y, clouds.a, clouds.b)))
    preconditioner = BuresPreconditioner.fit(clouds, 0.0)
    preconditioned = preconditioner.apply(clouds)  # this takes out the linear part of the transport, exactly
    total = clouds.spread - preconditioned.spread
    for first in range(0, clouds.k, 2):
        total += _in_plane(_columns(preconditioned, slice(first, first + 2)))
    return max(total - _ROUNDING * float(np.linalg.cond(preconditioner.P)) * clouds.spread, 0.0)


def _columns(clouds: ProjectedClouds, columns: slice) -> ProjectedClouds:
    return ProjectedClouds(clouds.x[:, columns], clouds.y[:, columns], clouds.a, clouds.b)


def _in_plane(clouds: ProjectedClouds) -> float:
    along_axes = sum(exact_coupling(_columns(clouds, slice(j, j + 1))).objective for j in range(clouds.k))
    if clouds.k == 1 or clouds.spread == 0:
        return along_axes
    x = _Mesh(clouds.x, clouds.a)
    y = _Mesh(clouds.y, clouds.b)

    def bound(psi: np.ndarray) -> float:
        phi = x.conjugate(y, psi)
        return clouds.spread - 2 * (x.mean(phi) + y.mean(y.conjugate(x, phi)))

    return max(along_axes, *map(bound, _guesses(clouds, y)))


class _Mesh:
    """Uneven nodes around a cloud in the plane, and the mass that bilinear interpolation gives each."""

    def __init__(self, points: np.ndarray, weights: np.ndarray) -> None:
        self.axes = []
        self._weights = weights
        # For each corner of the rectangle around a point: its place among the nodes, and its share of the point.
        self._corners = [(np.zeros(len(points), dtype=np.intp), np.ones(len(points)))]
        for values in points.T:
            axis = _axis(values)
            left = np.minimum(np.searchsorted(axis, values, side="right") - 1, len(axis) - 2)
            right_share = (values - axis[left]) / (axis[left + 1] - axis[left])
            self._corners = [
                (place * len(axis) + node, share * node_share)
                for place, share in self._corners
                for node, node_share in ((left, 1 - right_share), (left + 1, right_share))
            ]
            self.axes.append(axis)
        self.mass = self.scatter(np.ones(len(points)))
        self.used = self.mass > 0
        self.nodes = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)[self.used]

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Each node's weighted sum of the points' values."""
        shape = len(self.axes[0]), len(self.axes[1])
        size = shape[0] * shape[1]
        totals = [np.bincount(place, share * self._weights * values, size) for place, share in self._corners]
        return np.sum(totals, axis=0).reshape(shape)

    def mean(self, field: np.ndarray) -> float:
        return float(self.mass[self.used] @ field)

    def conjugate(self, other: _Mesh, field: np.ndarray) -> np.ndarray:
        """At each node in use, the maximum of ⟨node, z⟩ − field(z) over the other mesh's nodes z, axis by axis."""
        lowered = np.full(other.used.shape, -np.inf)
        lowered[other.used] = -field
        for ours, theirs in zip(self.axes, other.axes, strict=True):
            products = np.outer(ours, theirs)
            lowered = np.stack([_upper_envelope(products, line) for line in lowered.T])
        return lowered[self.used]


def _upper_envelope(products: np.ndarray, line: np.ndarray) -> np.ndarray:
    finite = line > -np.inf
    return np.max(products[:, finite] + line[finite], axis=1, initial=-np.inf)


def _axis(values: np.ndarray) -> np.ndarray:
    """Even nodes, more where the points are dense, and one on each of the outermost points."""
    ordered = np.sort(values)
    ranks = np.linspace(0, len(values) - 1, _NODES).astype(int)
    outer = np.minimum(np.geomspace(1, ranks[1] + 1, _NODES // 4).astype(int) - 1, len(values) - 1)
    even = np.linspace(ordered[ranks[1] // 4], ordered[-1 - ranks[1] // 4], _NODES)
    axis = np.unique(np.r_[ordered[ranks], ordered[outer], ordered[-1 - outer], even.clip(ordered[0], ordered[-1])])
    return axis if len(axis) > 1 else np.r_[axis, axis + abs(axis) + 1]


def _guesses(clouds: ProjectedClouds, mesh: _Mesh) -> list[np.ndarray]:
    """ψ at the nodes of y. It is (|y|² − g) / 2, for a potential g of the squared distance."""
    guesses = _guess_from_cells(clouds, mesh), _guess_from_grid(clouds, mesh)
    return [psi for psi in guesses if psi is not None]


def _guess_from_cells(clouds: ProjectedClouds, mesh: _Mesh) -> np.ndarray | None:
    """By exact OT between cells, which suits any tails."""
    _, x = grow_tree(clouds.x, clouds.a, _CELLS)
    _, y = grow_tree(clouds.y, clouds.b, _CELLS)
    sources = x.centroids[x.mass > 0]
    targets = y.centroids[y.mass > 0]
    g = exact_coupling(ProjectedClouds(sources, targets, x.mass[x.mass > 0], y.mass[y.mass > 0])).potential()
    if g is None:
        return None
    phi = _conjugate(sources, targets, (np.sum(targets**2, axis=1) - g) / 2)
    return _conjugate(mesh.nodes, sources, phi)


def _guess_from_grid(clouds: ProjectedClouds, mesh: _Mesh) -> np.ndarray | None:
    """By entropic OT on the finest grid that resolves the clouds."""
    coupling = None
    for smoothing in _SMOOTHINGS:
        grid = Grid(reg=smoothing * clouds.spread / 2, max_iter=400)
        if grid.nodes_needed(clouds) > _GRID_NODES:
            break
        warm_start = None if coupling is None else grid.warm_start_at(coupling.potential())
        finer = grid.solve(clouds, warm_start, tol=2e-3)
        if finer.warning:
            break
        coupling = finer
    if coupling is None:
        return None

    # Each point extends ψ to its nodes along the slope there, which is the place that it is sent to.
    slopes = clouds.y - coupling.displacements()[1] / clouds.b[:, None]
    offsets = (np.sum(clouds.y**2, axis=1) - coupling.potential()) / 2 - np.sum(slopes * clouds.y, axis=1)
    offset, first_slope, second_slope = (mesh.scatter(values)[mesh.used] for values in (offsets, *slopes.T))
    return (offset + first_slope * mesh.nodes[:, 0] + second_slope * mesh.nodes[:, 1]) / mesh.mass[mesh.used]


def _conjugate(at: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The Legendre transform: for each row z of `at`, the maximum of ⟨z, point⟩ − value."""
    left = np.column_stack([at, np.ones(len(at))])
    right = np.vstack([points.T, -values])
    return np.concatenate([np.max(left[rows] @ right, axis=1) for rows in blocks(len(at), 8 * len(points))])
