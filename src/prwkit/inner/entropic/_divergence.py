"""The Sinkhorn divergence by a set number of sweeps, for many subspaces at once.

Its sweeps are not those of `scale_kernel`, whose checks of the error would read from the device, and take one problem
at a time. All costs here are in units of reg, so float32 holds them whatever the data's units.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..._transport.clouds import ProjectedClouds
from ..._utils.backend import (
    Array,
    at_least,
    cast,
    eye,
    floored_exp_,
    namespace,
    on_host,
    smallest,
    transpose,
    with_ones,
)
from ..._utils.linalg import eigh
from ..._utils.settings import check_count, check_number
from ..._utils.spectral import matrix_root
from ...interfaces import Coupling, InnerOTSolver
from ...interfaces._coupling import PlanlessCoupling

_OVER_RELAXATION = 0.7  # a sweep steps past its target by this share
_SELF_SWEEPS = 2  # for a cloud with itself, where each at least halves the error
_LOWEST_EXPONENT = -40.0  # keeps the products clear of subnormal numbers, which are slow
_LEAST_WEIGHT = 1e-10  # likewise
_CACHED_ENTRIES = 2**18  # of the kernels that are swept together on the host


class _WarmStart(NamedTuple):
    potential: Array  # at the points y
    is_residual: bool  # whether the potential between two Gaussians has been taken off


class _Term(NamedTuple):
    value: Array
    x_targets: Array  # the mean of the points that each is sent to
    y_targets: Array
    potential: Array


@dataclass(frozen=True)
class RoughDivergence(InnerOTSolver):
    """The Sinkhorn divergence, roughly: a few sweeps from the last step's potential. It accepts stacks.

    It gives a value and a gradient for exploring many starts, and no plan. For a converged divergence, use `Debiased`.

    Parameters
    ----------
    smoothing : float
        The entropic `reg`, as a share of the projected clouds' variance along one direction.
    sweeps : int
        Too few for the smoothing give a wrong gradient.
    """

    smoothing: float = 0.1
    sweeps: int = 6

    accepts_stacks = True
    ignores_tol = True
    approximate = True

    def __post_init__(self) -> None:
        check_number("smoothing", self.smoothing)
        check_count("sweeps", self.sweeps)

    def warm_start_at(self, potential: Array) -> Any:
        return _WarmStart(potential, is_residual=False)

    def solve(self, clouds: ProjectedClouds, warm_start: Any = None, tol: float = 1e-6) -> Coupling:
        xp = clouds.xp
        a = clouds.a[..., None]
        b = clouds.b[..., None]
        spread = _mean(a, _squared_norms(clouds.x)) + _mean(b, _squared_norms(clouds.y))
        reg = at_least(self.smoothing * spread / clouds.k, smallest(spread))
        unit = reg**0.5
        x = clouds.x / unit
        y = clouds.y / unit

        # The Gaussian potential follows U at once, so the sweeps need only carry the rest.
        gaussian = _gaussian_potential(x, y, a, b)
        g = gaussian
        if warm_start is not None:
            g = warm_start.potential[..., None] / reg + (gaussian if warm_start.is_residual else 0)

        found = _in_blocks(self.sweeps, *(cast(each, xp.float32) for each in (x, y, a, b, g - _mean(b, g))))
        value, x_moves, y_moves, g = (cast(each, x.dtype) for each in found)
        return PlanlessCoupling(
            clouds,
            (reg * value)[..., 0, 0],
            displacements=(unit * a * x_moves, unit * b * y_moves),
            potential=(reg * g)[..., 0],
            warm_start=_WarmStart((reg * (g - gaussian))[..., 0], is_residual=True),
        )


def _in_blocks(sweeps: int, x: Array, y: Array, a: Array, b: Array, g: Array) -> tuple[Array, ...]:
    """`_divergence` for a few starts at a time, so that their kernels stay in the processor's cache."""
    a = at_least(a, _LEAST_WEIGHT)
    b = at_least(b, _LEAST_WEIGHT)
    if x.ndim != 3 or not on_host(x):
        return _divergence(sweeps, x, y, a, b, g)
    size = max(_CACHED_ENTRIES // (x.shape[1] * y.shape[1]), 1)
    parts = (slice(first, min(first + size, x.shape[0])) for first in range(0, x.shape[0], size))
    found = [_divergence(sweeps, x[part, ...], y[part, ...], a, b, g[part, ...]) for part in parts]
    return tuple(namespace(x).concat(each) for each in zip(*found, strict=True))


def _divergence(sweeps: int, x: Array, y: Array, a: Array, b: Array, g: Array) -> tuple[Array, ...]:
    """OT(x, y) − ½ OT(x, x) − ½ OT(y, y), half its gradient at each point per unit of weight, and the potential."""
    cross = _between_clouds(x, y, a, b, g, sweeps)
    x_bias, x_blurred = _within_cloud(x, a)
    y_bias, y_blurred = _within_cloud(y, b)
    value = cross.value - (x_bias + y_bias) / 2
    return value, x_blurred - cross.x_targets, y_blurred - cross.y_targets, cross.potential


def _between_clouds(x: Array, y: Array, a: Array, b: Array, g: Array, sweeps: int) -> _Term:
    xp = namespace(x)
    kernel = with_ones(2 * x) @ transpose(xp.concat([y, g - _squared_norms(y)], axis=-1))
    row_peaks = xp.max(kernel, axis=-1, keepdims=True)
    kernel -= row_peaks
    kernel = floored_exp_(kernel, _LOWEST_EXPONENT)

    def to_columns(rows: Array) -> Array:
        return transpose(transpose(rows) @ kernel)

    v = b / to_columns(a / (kernel @ b))
    u = a / (kernel @ v)
    for _ in range(sweeps - 2):
        v = _over_relaxed(v, b / to_columns(u))
        u = _over_relaxed(u, a / (kernel @ v))
    v = b / to_columns(u)

    # The column of ones gives the marginal in the same product.
    from_y = kernel @ (v * with_ones(y))
    u = a / from_y[..., -1:]
    from_x = to_columns(u * with_ones(x))
    f = _squared_norms(x) - xp.log(from_y[..., -1:]) - row_peaks
    g = g - xp.log(from_x[..., -1:])
    return _Term(_mean(a, f) + _mean(b, g), from_y[..., :-1] / from_y[..., -1:], from_x[..., :-1] / from_x[..., -1:], g)


def _over_relaxed(old: Array, fitted: Array) -> Array:
    """Step past `fitted`, but by a bounded factor, so that nothing overflows."""
    return fitted * (2 * fitted / (fitted + old)) ** (2 * _OVER_RELAXATION)


def _within_cloud(x: Array, a: Array) -> tuple[Array, Array]:
    """OT(x, x), and the mean of the points that each is sent to."""
    xp = namespace(x)
    norms = _squared_norms(x)
    exponents = with_ones(xp.concat([2 * x, -norms], axis=-1)) @ transpose(xp.concat([with_ones(x), -norms], axis=-1))
    kernel = floored_exp_(exponents, _LOWEST_EXPONENT)
    u = a / xp.sqrt(kernel @ a)
    for _ in range(_SELF_SWEEPS):
        u = xp.sqrt(u * a / (kernel @ u))
    moved = kernel @ (u * with_ones(x))
    missing_mass = 1 - _mean(u, moved[..., -1:])
    return 2 * _mean(a, xp.log(u / a)) + missing_mass, moved[..., :-1] / moved[..., -1:]


def _gaussian_potential(x: Array, y: Array, a: Array, b: Array) -> Array:
    """The potential at y if both clouds were Gaussian: |y|² − yᵀ T y, where T is the Bures map from y to x."""
    ridge = eye(x.shape[-1], x) / 4
    x_root = matrix_root(transpose(a * x) @ x + ridge)
    values, vectors = eigh(x_root @ (transpose(b * y) @ y + ridge) @ x_root)
    mapped = y @ (x_root @ vectors * at_least(values[..., None, :], 1 / 16) ** -0.25)
    return _squared_norms(y) - _squared_norms(mapped)


def _squared_norms(points: Array) -> Array:
    return namespace(points).sum(points * points, axis=-1, keepdims=True)


def _mean(weights: Array, values: Array) -> Array:
    return transpose(weights) @ values
