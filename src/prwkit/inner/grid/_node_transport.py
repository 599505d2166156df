"""Entropic OT between masses on two lattices. Fields over a lattice are flat vectors."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial

from ..._transport.clouds import ProjectedClouds
from ..._transport.scaling import scale_kernel, scale_symmetric
from ..._utils.backend import Array, at_least, at_most, ignore_overflow, inner, namespace, scatter_add, smallest
from ..entropic._sinkhorn import Sinkhorn
from ._lattice import Lattice

X, Y = 0, 1  # the two sides


class NodeTransport(ABC):
    objective: float
    iterations: int | None
    error: float | None
    potentials: list[Array]  # at the nodes of each side

    @abstractmethod
    def apply(self, side: int, field: Array) -> Array:
        """The plan, with the nodes of `side` as its rows, times a field over the other side."""


def axis_kernels(lattices: tuple[Lattice, Lattice], reg: float, like: Array) -> list[Array]:
    """The factors of the Gibbs kernel: exp(−|x − y|² / reg) = Π exp(−(xₗ − yₗ)² / reg), over the axes l."""
    xp = namespace(like)
    floor = 0.9 * math.log(smallest(like))  # subnormal numbers are slow, so what lies below becomes 0
    kernels = []
    for x, y in zip(lattices[X].axes(like), lattices[Y].axes(like), strict=True):
        exponent = -((x[:, None] - y) ** 2) / reg
        kernels.append(xp.where(exponent > floor, xp.exp(at_least(exponent, floor)), xp.zeros_like(exponent)))
    return kernels


def _first_scaling(b: Array, potential: Array | None, reg: float) -> Array:
    """v = b exp(g / reg), kept within the range of the floats."""
    if potential is None:
        return b
    xp = namespace(b)
    exponent = xp.reshape(potential, b.shape) / reg
    exponent = xp.where(b > 0, exponent, xp.sum(b * exponent))
    exponent = exponent - (xp.max(exponent) + xp.min(exponent)) / 2  # so that both ends of the range are used
    lowest = 0.8 * math.log(smallest(b))
    return b * xp.exp(at_most(at_least(exponent, lowest), -lowest))


class SeparableTransport(NodeTransport):
    """Sinkhorn with the kernel applied axis by axis. It overflows if mass must move more than about √(600 reg)."""

    def __init__(
        self,
        kernels: list[Array],
        masses: tuple[Array, Array],
        reg: float,
        potential: Array | None,
        tol: float,
        max_iter: int,
    ) -> None:
        xp = self._xp = namespace(masses[X])
        tiny = smallest(masses[X])
        self._kernels = kernels, [kernel.T for kernel in kernels]
        self._shapes = [tuple(kernel.shape[side] for kernel in kernels) for side in (X, Y)]
        a = xp.reshape(masses[X], self._shapes[X])
        b = xp.reshape(masses[Y], self._shapes[Y])
        apply = partial(self._convolve, X)
        apply_transpose = partial(self._convolve, Y)
        if masses[X] is masses[Y]:
            scaling = scale_symmetric(apply, a, tol=tol, max_iter=max_iter)
        else:
            v = _first_scaling(b, potential, reg)
            log_limit = -1.7 * math.log(tiny)
            scaling = scale_kernel(apply, apply_transpose, a, b, v, tol=tol, max_iter=max_iter, log_limit=log_limit)
        self.error: float = scaling.error
        self.overflowed = scaling.overflowed
        self.iterations = scaling.iterations
        self._scalings = scaling.u, scaling.v

        with ignore_overflow():
            # The soft c-transforms are defined at empty nodes too.
            row_factor = apply(scaling.v)
            column_factor = apply_transpose(scaling.u)
            self.potentials = [xp.reshape(-reg * xp.log(each + tiny), (-1,)) for each in (row_factor, column_factor)]
            # The dual objective is ⟨a, f⟩ + ⟨b, g⟩ − reg (the plan's mass − 1), with f = reg log(u / a).
            x_term = inner(a, xp.log(scaling.u + tiny) - xp.log(a + tiny))
            y_term = inner(b, xp.log(scaling.v + tiny) - xp.log(b + tiny))
            self.objective = reg * (float(x_term + y_term - inner(scaling.u, row_factor)) + 1)

    def _convolve(self, side: int, field: Array) -> Array:
        """The kernel, with the nodes of `side` as its rows, times a field over the other side."""
        kernels = self._kernels[side]
        field = field @ self._kernels[1 - side][-1]
        if len(kernels) > 1:
            field = kernels[-2] @ field
        if len(kernels) > 2:
            field = self._xp.reshape(kernels[0] @ self._xp.reshape(field, (field.shape[0], -1)), self._shapes[side])
        return field

    def apply(self, side: int, field: Array) -> Array:
        own = self._scalings[side]
        other = self._scalings[1 - side]
        return self._xp.reshape(own * self._convolve(side, other * self._xp.reshape(field, other.shape)), (-1,))


class OccupiedTransport(NodeTransport):
    """Stabilised dense Sinkhorn between the nodes that hold mass. Far moves mean outliers, and so few such nodes."""

    def __init__(
        self,
        nodes: tuple[Array, Array],
        masses: tuple[Array, Array],
        solver: Sinkhorn,
        potential: Array | None,
        tol: float,
    ) -> None:
        self._xp = xp = namespace(masses[X])
        self._sizes = [mass.shape[0] for mass in masses]
        self._used = [xp.nonzero(mass > smallest(mass) ** 0.5)[0] for mass in masses]
        x, y = (xp.take(nodes[side], self._used[side], axis=1).T for side in (X, Y))
        a, b = (xp.take(masses[side], self._used[side]) for side in (X, Y))
        warm_start = None if potential is None else xp.take(potential, self._used[Y])
        coupling = self._coupling = solver.solve(ProjectedClouds(x, y, a, b), warm_start, tol)
        self.objective = coupling.objective
        self.warning = coupling.warning
        self.iterations = coupling.iterations
        self.error = coupling.marginal_error
        # Empty nodes get the lowest potential, which is harmless should they fill at the next step.
        self.potentials = [
            xp.min(values) + scatter_add(used, values - xp.min(values), size)
            for values, used, size in zip(coupling.potentials, self._used, self._sizes, strict=True)
        ]

    def apply(self, side: int, field: Array) -> Array:
        product = self._coupling.apply if side == X else self._coupling.apply_transpose
        totals = product(self._xp.take(field, self._used[1 - side])[:, None])
        return scatter_add(self._used[side], totals[:, 0], self._sizes[side])
