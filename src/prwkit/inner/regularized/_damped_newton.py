"""The dual of regularised OT, by damped Newton steps. It always converges, and runs on any backend."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base._backend import Array, at_least, dot, epsilon, namespace
from ..._core._interfaces import Regularizer

_CG_ITERATIONS = 200


class DualPoint(NamedTuple):
    h: Array  # the potentials f and g, end to end, in units of reg
    value: float
    density: Array
    gradient: Array
    error: float
    steps: int = 0


class Dual:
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
        current, damping = self.iterate(h, value), 0.1
        for step in range(max_iter):
            if current.error <= tol:
                break
            direction = self.newton_direction(current, damping * min(current.error, 1.0))
            reached, length = self.line_search(current, direction)
            if reached is None:
                break
            current, damping = reached._replace(steps=step + 1), damping / 4 if length == 1 else min(damping * 4, 100.0)
        return current

    def line_search(self, current: DualPoint, direction: Array) -> tuple[DualPoint | None, float]:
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

    def newton_direction(self, current: DualPoint, damping: float) -> Array:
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
