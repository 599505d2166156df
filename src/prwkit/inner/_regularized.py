from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, cast

from .._base._backend import Array, at_least, dot, epsilon, ignore_overflow, namespace
from .._base._memory import require_dense
from .._core._clouds import DENSE_ALTERNATIVE, ProjectedClouds
from .._core._coupling import DenseCoupling
from .._core._interfaces import Regularizer
from .._core._registry import resolve
from ._smoothed import SmoothedSolver, cooling_schedule

_CG_ITERATIONS = 200
_COOLING_TOL = 0.02
_COOLING_ITERATIONS = 30


@dataclass(frozen=True)
class Regularized(SmoothedSolver):
    """`regularized`: the minimum of Σ πᵢⱼ Cᵢⱼ + reg · Σ aᵢ bⱼ φ(πᵢⱼ / (aᵢ bⱼ)), for any `Regularizer` φ.

    It maximises the dual by damped Newton steps with conjugate gradients, on a dense n × m matrix.

    Parameters
    ----------
    regularizer : str or Regularizer
    reg : float, optional
        The strength, in the data's squared units. By default it is derived from the data.
    max_iter : int
        The most Newton steps for one solve.
    """

    regularizer: Regularizer | str = "entropy"
    _: KW_ONLY
    max_iter: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "regularizer", resolve("regularizers", self.regularizer, "regularizer"))

    def solve(self, clouds: ProjectedClouds, warm_start: Array | None = None, tol: float = 1e-6) -> DenseCoupling:
        require_dense(*clouds.shape, 96, "The inner solver 'regularized'", DENSE_ALTERNATIVE)
        reg, tol = self._reg(clouds), max(tol, 20 * epsilon(clouds.x))
        phi, cost = cast(Regularizer, self.regularizer), clouds.cost_matrix()
        with ignore_overflow():
            if warm_start is None:
                warm_start = clouds.xp.zeros_like(clouds.xp.concat([clouds.a, clouds.b]))
                for larger in cooling_schedule(clouds, reg):
                    dual = _Dual(phi, cost / larger, clouds.a, clouds.b)
                    warm_start = larger * dual.maximise(warm_start / larger, _COOLING_TOL, _COOLING_ITERATIONS).h
            best = _Dual(phi, cost / reg, clouds.a, clouds.b).maximise(warm_start / reg, tol, self.max_iter)
        plan = clouds.a[:, None] * best.density * clouds.b
        warning = self._shortfall(best.error, tol)
        coupling = _DualCoupling(clouds, plan, reg * best.value, warm_start=reg * best.h, warning=warning)
        coupling.column_potential = reg * best.h[clouds.shape[0] :]
        return coupling


class _DualCoupling(DenseCoupling):
    column_potential: Array | None = None

    def potential(self) -> Array | None:
        return self.column_potential


class _Iterate(NamedTuple):
    h: Array  # the potentials f and g, end to end, in units of reg
    value: float
    density: Array
    gradient: Array
    error: float


class _Dual:
    """Σ a f + Σ b g − Σ aᵢ bⱼ φ*(fᵢ + gⱼ − Cᵢⱼ)."""

    def __init__(self, phi: Regularizer, cost: Array, a: Array, b: Array) -> None:
        self.xp = namespace(cost)
        self.phi, self.cost, self.a, self.b, self.n = phi, cost, a, b, a.shape[0]
        self.weights = self.xp.concat([a, b])

    def slack(self, h: Array) -> Array:
        return h[: self.n, None] + h[self.n :] - self.cost

    def value(self, h: Array) -> float:
        value = dot(self.weights, h) - dot(self.a, self.phi.conjugate(self.slack(h)) @ self.b)
        return value if math.isfinite(value) else -math.inf

    def marginals(self, density: Array) -> Array:
        return self.xp.concat([self.a * (density @ self.b), self.b * (self.a @ density)])

    def iterate(self, h: Array, value: float) -> _Iterate:
        density = self.phi.conjugate_derivative(self.slack(h))
        gradient = self.weights - self.marginals(density)
        return _Iterate(h, value, density, gradient, float(self.xp.sum(self.xp.abs(gradient))))

    def tightened(self, h: Array) -> Array:
        """Potentials near h whose slack peaks at 0 in every row and column, where φ* is sure to be finite."""
        f = self.xp.min(self.cost - h[self.n :], axis=1)
        return self.xp.concat([f, self.xp.min(self.cost - f[:, None], axis=0)])

    def maximise(self, h: Array, tol: float, max_iter: int) -> _Iterate:
        value, h = max(((self.value(start), start) for start in (h, self.tightened(h))), key=lambda pair: pair[0])
        if value == -math.inf:
            raise ValueError(f"{self.phi!r} has a conjugate that is not finite at s ≤ 0. Check it with prwkit.testing.")
        current, damping = self.iterate(h, value), 0.1
        for _ in range(max_iter):
            if current.error <= tol:
                break
            direction = self.newton_direction(current, damping * min(current.error, 1.0))
            reached, length = self.line_search(current, direction)
            if reached is None:
                break
            current, damping = reached, damping / 4 if length == 1 else min(damping * 4, 100.0)
        return current

    def line_search(self, current: _Iterate, direction: Array) -> tuple[_Iterate | None, float]:
        slope, length = dot(direction, current.gradient), 1.0
        rounding = 10 * epsilon(direction) * (1 + dot(self.weights, self.xp.abs(current.h)))
        for _ in range(30):
            h = current.h + length * direction
            if (value := self.value(h)) >= current.value + 1e-4 * length * slope - rounding:
                reached = self.iterate(h, value)
                if value > current.value + rounding or reached.error < current.error:
                    return reached, length
            length /= 2
        return None, 0.0

    def newton_direction(self, current: _Iterate, damping: float) -> Array:
        """Solve the Newton system roughly, by preconditioned conjugate gradients."""
        xp, a, b, n = self.xp, self.a, self.b, self.n
        # A backward difference stays in the domain of φ*, and spares the plugin's author a second derivative.
        slack = self.slack(current.h)
        step = epsilon(slack) ** (1 / 3) * (1 + xp.abs(slack))
        curvature = at_least(current.density - self.phi.conjugate_derivative(slack - step), 0.0) / step
        diagonal = self.marginals(curvature)
        diagonal = diagonal + damping * (self.weights + 1e-2 * diagonal) / (1 + float(xp.max(xp.abs(current.h))) / 100)

        direction, residual = xp.zeros_like(current.h), current.gradient
        search = residual / diagonal
        size = dot(residual, search)
        goal = size * min(0.01, current.error)
        for _ in range(_CG_ITERATIONS):
            crossed = xp.concat([a * (curvature @ (b * search[n:])), b * ((a * search[:n]) @ curvature)])
            product = diagonal * search + crossed
            if not (bend := dot(search, product)) > 0:
                break
            direction, residual = direction + size / bend * search, residual - size / bend * product
            scaled = residual / diagonal
            size, previous = dot(residual, scaled), size
            if size <= goal:
                break
            search = scaled + size / previous * search
        return direction
