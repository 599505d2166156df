"""Unbalanced optimal transport as a cost for prwkit.maximize."""

import math
from dataclasses import dataclass
from typing import Any

from array_api_compat import array_namespace

import prwkit


@dataclass(frozen=True)
class Unbalanced(prwkit.Cost):
    """The minimum over all π ≥ 0 of Σ πᵢⱼ |xᵢ − yⱼ|² + reg · KL(π | a bᵀ) + reg_m · (KL(π1 | a) + KL(πᵀ1 | b)).

    Both strengths are in the data's squared units. Mass that would move much farther than √reg_m is given up instead.
    """

    reg_m: float = 5.0
    reg: float = 0.5
    max_iter: int = 20_000

    def __post_init__(self) -> None:
        for name in ("reg_m", "reg", "max_iter"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be a finite number above 0; got {getattr(self, name)!r}.")

    def evaluate(self, x: Any, y: Any, a: Any, b: Any) -> tuple[float, Any, Any]:
        xp, reg, reg_m = array_namespace(x), self.reg, self.reg_m
        x, y = x - a @ x, y - a @ x  # one shift for both changes no distance, and keeps the squares small
        cost = xp.sum(x * x, axis=1)[:, None] + xp.sum(y * y, axis=1) - 2 * x @ y.T
        log_a, log_b = (xp.where(w > 0, xp.log(xp.where(w > 0, w, xp.ones_like(w))), w - math.inf) for w in (a, b))
        f, g = self._potentials(cost, log_a, log_b)
        plan = xp.exp((f[:, None] + g - cost) / reg + log_a[:, None] + log_b)
        # At the optimum, each divergence's share of the dual objective depends on the mass that moves alone.
        value = (2 * reg_m + reg) * (1 - float(xp.sum(plan)))
        grad_x, grad_y = xp.sum(plan, axis=1)[:, None] * x - plan @ y, xp.sum(plan, axis=0)[:, None] * y - plan.T @ x
        return value, 2 * grad_x, 2 * grad_y

    def _potentials(self, cost: Any, log_a: Any, log_b: Any) -> tuple[Any, Any]:
        """Sinkhorn's iteration, with the best shift of f against g each time (Séjourné, Vialard and Peyré 2022)."""
        xp, reg, reg_m = array_namespace(cost), self.reg, self.reg_m
        exponent, damping, g = -cost / reg, -reg * reg_m / (reg + reg_m), xp.zeros_like(log_b)
        for _ in range(self.max_iter):
            f = damping * _log_sum_exp(exponent + (g / reg + log_b), 1)
            before, g = g, damping * _log_sum_exp(exponent + (f / reg + log_a)[:, None], 0)
            shift = reg_m / 2 * (_log_sum_exp(log_a - f / reg_m, 0) - _log_sum_exp(log_b - g / reg_m, 0))
            f, g = f + shift, g - shift
            if xp.max(xp.abs(g - before)) <= 1e-9 * reg + 10 * xp.finfo(g.dtype).eps * (reg_m + xp.max(xp.abs(g))):
                return f, g
        raise ValueError(f"it did not converge in {self.max_iter} iterations; raise reg or max_iter, or lower reg_m")


def _log_sum_exp(values: Any, axis: int) -> Any:
    xp = array_namespace(values)
    peak = xp.max(values, axis=axis, keepdims=True)
    return xp.log(xp.sum(xp.exp(values - peak), axis=axis)) + xp.sum(peak, axis=axis)
