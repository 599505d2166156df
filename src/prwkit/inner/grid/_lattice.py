"""Regular grids, and interpolation between points and their nodes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..._transport.clouds import ProjectedClouds, read_beside
from ..._utils.backend import Array, cast, device, namespace, scatter_add
from ..._utils.memory import blocks

_MARGIN = 0.06  # of the width, on each side, so that one lattice serves several steps

Bounds = list[tuple[float, float]]


def bounds_of(clouds: ProjectedClouds, *others: ProjectedClouds) -> tuple[Bounds, Bounds]:
    """The ends of each axis, for x and for y. The sizes of all the clouds are read with them."""
    xp = clouds.xp
    columns = [points[:, j] for points in (clouds.x, clouds.y) for j in range(clouds.k)]
    ends = read_beside([extreme(each) for each in columns for extreme in (xp.min, xp.max)], clouds, *others)
    bounds = list(zip(ends[::2], ends[1::2], strict=True))
    return bounds[: clouds.k], bounds[clouds.k :]


@dataclass(frozen=True)
class Lattice:
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def around(cls, bounds: Bounds, spacing: float, max_size: float = math.inf) -> Lattice:
        """A lattice that covers `bounds`, with a wider spacing where it would pass `max_size` nodes."""
        origin = []
        spacings = []
        shape = []
        for low, high in bounds:
            width = (high - low) * (1 + 2 * _MARGIN) + spacing / 2
            size = int(min(math.ceil(width / spacing) + 3, max_size))  # each point needs a node on either side
            spacings.append(max(spacing, width / (size - 3)))
            origin.append((low + high - spacings[-1] * (size - 1)) / 2)
            shape.append(size)
        return cls(tuple(origin), tuple(spacings), tuple(shape))

    def covers(self, bounds: Bounds) -> bool:
        """Whether the node nearest to any point within `bounds` has a neighbour on either side."""
        for (low, high), start, step, size in zip(bounds, self.origin, self.spacing, self.shape, strict=True):
            if not (start + 0.51 * step < low and high < start + (size - 1.51) * step):
                return False
        return True

    def axes(self, like: Array) -> list[Array]:
        """The coordinates of the nodes along each axis."""
        xp = namespace(like)
        return [
            start + step * xp.arange(size, dtype=like.dtype, device=device(like))
            for start, step, size in zip(self.origin, self.spacing, self.shape, strict=True)
        ]

    def nodes(self, like: Array) -> Array:
        """The coordinates of all nodes, as a k × nodes matrix."""
        xp = namespace(like)
        return xp.stack([xp.reshape(axis, (-1,)) for axis in xp.meshgrid(*self.axes(like), indexing="ij")])


class _Weights(NamedTuple):
    rows: slice  # of the points
    nodes: Array  # the 3ᵏ nodes around each point, flat
    offsets: list[Array]  # from the nearest node, in spacings
    along_axes: list[Array]  # 3 × points


class Stencil:
    """The n × nodes matrix W of quadratic B-spline weights, as an operator.

    Linear weights would blur a point more between nodes than on one. On tight clusters that puts ripples in the
    objective, which stall a line search. These weights add the same variance wherever the point lies.
    """

    def __init__(self, lattice: Lattice, points: Array) -> None:
        n, k = points.shape
        self._xp = namespace(points)
        self._lattice = lattice
        self._size = math.prod(lattice.shape)
        self._positions = [(points[:, j] - lattice.origin[j]) / lattice.spacing[j] for j in range(k)]
        self._blocks = list(blocks(n, 4 * 3**k))
        self._only = self._weights(self._blocks[0]) if len(self._blocks) == 1 else None

    def _weights(self, rows: slice) -> _Weights:
        xp = self._xp
        nodes = None
        offsets = []
        along_axes = []
        for position, size in zip(self._positions, self._lattice.shape, strict=True):
            nearest = xp.floor(position[rows] + 0.5)
            offset = position[rows] - nearest
            offsets.append(offset)
            # At the offset t, the three weights are ½ (t − ½)², ¾ − t² and ½ (t + ½)².
            half_square = 0.5 * offset * offset + 0.125
            along_axes.append(xp.stack([half_square - 0.5 * offset, 1 - 2 * half_square, half_square + 0.5 * offset]))
            three = cast(nearest, xp.int64) + xp.arange(-1, 2, dtype=xp.int64, device=device(offset))[:, None]
            nodes = three if nodes is None else nodes[..., None, :] * size + three
        return _Weights(rows, xp.reshape(nodes, (-1,)), offsets, along_axes)

    def _parts(self) -> Iterator[_Weights]:
        """Large clouds get their weights block by block, since storing them would take many times their memory."""
        return (self._only or self._weights(rows) for rows in self._blocks)

    def _around(self, field: Array, part: _Weights) -> Array:
        """The field at the nodes around each point, as a 3 × … × 3 × points array."""
        return self._xp.reshape(self._xp.take(field, part.nodes), (3,) * len(part.offsets) + (-1,))

    def scatter(self, values: Array) -> Array:
        """Wᵀ values, for a vector."""
        total = 0.0
        for part in self._parts():
            shares = values[part.rows]
            for weights in part.along_axes:
                shares = shares[..., None, :] * weights
            total = total + scatter_add(part.nodes, self._xp.reshape(shares, (-1,)), self._size)
        return total

    def read(self, field: Array) -> Array:
        """W field, for a vector."""
        return self._xp.concat([_contract(self._around(field, part), part.along_axes) for part in self._parts()])

    def gradient(self, field: Array) -> Array:
        """The gradient of the interpolated field at each point, as an n × k matrix."""
        xp = self._xp
        rows = []
        for part in self._parts():
            around = self._around(field, part)
            slopes = []
            for axis, (offset, spacing) in enumerate(zip(part.offsets, self._lattice.spacing, strict=True)):
                left, middle, right = (around[node, ...] for node in range(3))
                slope = (right - left) / 2 + (left - 2 * middle + right) * offset
                slopes.append(_contract(slope, part.along_axes[axis + 1 :]) / spacing)
                if axis + 1 < len(part.offsets):
                    around = _contract(around, part.along_axes[axis : axis + 1])
            rows.append(xp.stack(slopes, axis=1))
        return xp.concat(rows)


def _contract(values: Array, along_axes: list[Array]) -> Array:
    """Sum out the leading axes of `values`, each with its three weights."""
    for weights in along_axes:
        values = values[0, ...] * weights[0, :] + values[1, ...] * weights[1, :] + values[2, ...] * weights[2, :]
    return values
