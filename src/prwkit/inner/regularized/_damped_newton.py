"""The dual of regularised OT, by damped Newton steps. It always converges, and runs on any backend."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._utils.backend import Array, at_least, dot, epsilon, namespace
from ...interfaces import Regularizer

_CG_ITERATIONS = 200
_SUFFICIENT_RISE = 1e-4  # Armijo's constant
_HALVINGS = 30  # of a step, before the line search gives up


class DualPoint(NamedTuple):
    h: Array  # the potentials f and g, end to end, in units of reg
    value: float
    density: Array
    gradient: Array
    error: float
    steps: int = 0


class Dual:
    """The dual objective Σ aᵢ fᵢ + Σ bⱼ gⱼ − Σ aᵢ bⱼ φ*(sᵢⱼ), with the slack sᵢⱼ = fᵢ + gⱼ − Cᵢⱼ in units of reg.

    The plan's density is φ*′(s), and the gradient is what the plan's marginals lack.
    """

    def __init__(self, phi: Regularizer, cost: Array, a: Array, b: Array) -> None:
        self.xp = namespace(cost)
        self.phi = phi
        self.cost = cost
        self.a = a
        self.b = b
        self.n = a.shape[0]
        self.weights = self.xp.concat([a, b])

    def slack(self, h: Array) -> Array:
        return h[: self.n, None] + h[self.n :] - self.cost

    def value(self, h: Array) -> float:
        value = dot(self.weights, h) - dot(self.a, self.phi.conjugate(self.slack(h)) @ self.b)
        return value if math.isfinite(value) else -math.inf

    def marginals(self, density: Array) -> Array:
        return self.xp.concat([self.a * (density @ self.b), self.b * (self.a @ density)])

    def iterate(self, h: Array, value: float) -> DualPoint:
        density = self.phi.conjugate_derivative(self.slack(h))
        gradient = self.weights - self.marginals(density)
        return DualPoint(h, value, density, gradient, float(self.xp.sum(self.xp.abs(gradient))))

    def tightened(self, h: Array) -> Array:
        """Potentials near h whose slack peaks at 0 in every row and column, where φ* is sure to be finite."""
        f = self.xp.min(self.cost - h[self.n :], axis=1)
        return self.xp.concat([f, self.xp.min(self.cost - f[:, None], axis=0)])

    def maximise(self, h: Array, tol: float, max_iter: int) -> DualPoint:
        value, h = max(((self.value(start), start) for start in (h, self.tightened(h))), key=lambda pair: pair[0])
        if value == -math.inf:
            raise ValueError(f"{self.phi!r} has a conjugate that is not finite at s ≤ 0. Check it with prwkit.testing.")
        current = self.iterate(h, value)
        damping = 0.1
        for step in range(max_iter):
            if current.error <= tol:
                break
            direction = self.newton_direction(current, damping * min(current.error, 1.0))
            reached, length = self.line_search(current, direction)
            if reached is None:
                break
            current = reached._replace(steps=step + 1)
            # As in Levenberg and Marquardt's method, the damping falls after a full step.
            damping = damping / 4 if length == 1 else min(damping * 4, 100.0)
        return current

    def line_search(self, current: DualPoint, direction: Array) -> tuple[DualPoint | None, float]:
        slope = dot(direction, current.gradient)
        rounding = 10 * epsilon(direction) * (1 + dot(self.weights, self.xp.abs(current.h)))
        length = 1.0
        for _ in range(_HALVINGS):
            h = current.h + length * direction
            value = self.value(h)
            if value >= current.value + _SUFFICIENT_RISE * length * slope - rounding:
                reached = self.iterate(h, value)
                # Near the maximum the rise is lost in rounding, and only the error shows progress.
                if value > current.value + rounding or reached.error < current.error:
                    return reached, length
            length /= 2
        return None, 0.0

    def newton_direction(self, current: DualPoint, damping: float) -> Array:
        """Solve the Newton system roughly, by preconditioned conjugate gradients."""
        xp = self.xp
        a, b = self.a, self.b
        # A backward difference stays in the domain of φ*, and spares the plugin's author a second derivative.
        slack = self.slack(current.h)
        step = epsilon(slack) ** (1 / 3) * (1 + xp.abs(slack))
        curvature = at_least(current.density - self.phi.conjugate_derivative(slack - step), 0.0) / step
        diagonal = self.marginals(curvature)
        diagonal = diagonal + damping * (self.weights + 1e-2 * diagonal) / (1 + float(xp.max(xp.abs(current.h))) / 100)

        def hessian_times(v: Array) -> Array:
            crossed = xp.concat([a * (curvature @ (b * v[self.n :])), b * ((a * v[: self.n]) @ curvature)])
            return diagonal * v + crossed

        return _conjugate_gradients(hessian_times, current.gradient, diagonal, min(0.01, current.error))


def _conjugate_gradients(apply: Callable[[Array], Array], target: Array, diagonal: Array, reduction: float) -> Array:
    """Solve apply(x) = target, with Jacobi's preconditioner, until the squared residual has fallen by `reduction`."""
    solution = namespace(target).zeros_like(target)
    residual = target
    direction = residual / diagonal
    size = dot(residual, direction)
    goal = size * reduction
    for _ in range(_CG_ITERATIONS):
        product = apply(direction)
        curvature = dot(direction, product)
        if not curvature > 0:
            break
        solution = solution + size / curvature * direction
        residual = residual - size / curvature * product
        preconditioned = residual / diagonal
        previous_size = size
        size = dot(residual, preconditioned)
        if size <= goal:
            break
        direction = preconditioned + size / previous_size * direction
    return solution
