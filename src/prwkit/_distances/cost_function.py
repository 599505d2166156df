"""The function that `maximize` climbs:

F(U) = cost(X U, Y U) − penalty(U),    ∇F(U) = Xᵀ grad_x + Yᵀ grad_y − ∇penalty(U).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import (
    Array,
    asarray_like,
    cast,
    detach,
    inner,
    is_array,
    largest,
    library_name,
    namespace,
    read,
    smallest,
)
from ..engine import Function, FunctionValue
from ..engine._part_errors import NotFinite, attributed_to
from ..interfaces import Cost, Penalty, Point, Problem, StopReason
from ..interfaces._coupling import PlanlessCoupling


@dataclass(eq=False)
class CostFunction(Function):
    """Its values are in `unit`. The coupling of each holds the projected clouds, and the cost in the data's units."""

    clouds: ProjectedClouds  # the caller's, before any projection
    cost: Cost
    penalty: Penalty | None
    typical: Callable[[], list[Array]]  # subspaces whose slopes give a scale to the rules that need one
    first_copies: Array | None = None  # for each row of X and then of Y, the place of the first row that equals it
    unit: float | None = None  # 1, unless the first gradient is too large or too small to square

    def __getstate__(self) -> dict[str, Any]:
        """With the subspaces themselves, since a pickle must name no private function."""
        return vars(self) | {"typical": partial(list, self.typical())}

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> FunctionValue:
        projected = self._projected(U)
        cost, grad_x, grad_y, warm_start = self._cost_at(projected, warm_start)
        cost_gradient = (grad_x.T @ self.clouds.x + grad_y.T @ self.clouds.y).T
        penalty, penalty_gradient = self.penalty_at(U)

        if self.unit is None:
            self.unit = _safe_unit(cost_gradient - penalty_gradient)
        rise = cost_gradient / self.unit
        fall = penalty_gradient / self.unit
        slope = sum(map(math.sqrt, read(inner(rise, rise), inner(fall, fall))))
        coupling = PlanlessCoupling(projected, cost, warm_start=warm_start)
        return FunctionValue((cost - penalty) / self.unit, rise - fall, coupling=coupling, scale=slope)

    def warm_start_from(self, point: Point) -> Any:
        return point.coupling.warm_start if point.coupling.clouds.b is self.clouds.b else None

    def advice(self, reason: StopReason) -> str | None:
        return {
            StopReason.ITERATIONS: "raise the limit, change the step, or leave out ascent=",
            StopReason.STUCK: "the cost or the penalty may be noisy or have a wrong gradient, so try it with "
            "prwkit.testing.check_cost or check_penalty",
        }.get(reason)

    def _projected(self, U: Array) -> ProjectedClouds:
        x = self.clouds.x @ U
        y = self.clouds.y @ U
        if self.first_copies is not None:
            # A product rounds equal rows differently, which would part the two copies of a far point.
            xp = namespace(U)
            n = x.shape[0]
            pooled = xp.take(xp.concat([x, y]), self.first_copies, axis=0)
            x = pooled[:n, :]
            y = pooled[n:, :]
        return ProjectedClouds(x, y, self.clouds.a, self.clouds.b)

    def _cost_at(self, clouds: ProjectedClouds, warm_start: Any) -> tuple[float, Array, Array, Any]:
        with attributed_to(f"The cost {self.cost!r}", "check_cost"):
            output, warm_start = evaluate_cost(self.cost, clouds, warm_start)
            cost, (grad_x, grad_y) = checked_output(output, {"grad_x": clouds.x, "grad_y": clouds.y})
        return cost, grad_x, grad_y, warm_start

    def penalty_at(self, U: Array) -> tuple[float, Array]:
        if self.penalty is None:
            return 0.0, 0 * U
        with attributed_to(f"The penalty {self.penalty!r}", "check_penalty"):
            penalty, (gradient,) = checked_output(self.penalty.evaluate(U), {"gradient": U})
        return penalty, gradient

    def plan_at(self, point: Point) -> Any:
        with attributed_to(f"The cost {self.cost!r}", "check_cost"):
            return checked_plan(self.cost, point.coupling.clouds, point.coupling.warm_start)

    @cached_property
    def problem(self) -> Problem:
        return Problem.new(self.clouds.x, self.clouds.y, self.clouds.a, self.clouds.b)

    @cached_property
    def max_cost(self) -> float:
        return max(self.evaluate(U).scale or 0.0 for U in self.typical()) or 1.0

    @property
    def _unit(self) -> float:
        return self.unit or 1.0


def _safe_unit(gradient: Array) -> float:
    size = largest(namespace(gradient).abs(gradient))
    least = smallest(gradient) ** 0.3
    return 1.0 if size == 0 or least < size < 1 / least else size


def defines(cost: Cost, member: str) -> bool:
    """Whether the cost has this optional member, and not from a parent whose `evaluate` it has replaced."""
    for cls in type(cost).__mro__:
        if member in vars(cls):
            return cls is not Cost
        if "evaluate" in vars(cls):
            break
    return False


def evaluate_cost(cost: Cost, clouds: ProjectedClouds, warm_start: Any) -> tuple[Any, Any]:
    """What `Cost.evaluate` returns, and the next warm start."""
    arguments = clouds.x, clouds.y, clouds.a, clouds.b
    if not defines(cost, "evaluate_warm"):
        return cost.evaluate(*arguments), None
    output: Any = cost.evaluate_warm(*arguments, warm_start)
    if not isinstance(output, tuple | list) or len(output) != 4:
        raise TypeError("evaluate_warm must return (value, grad_x, grad_y, warm_start)")
    return output[:3], output[3]


def checked_plan(cost: Cost, clouds: ProjectedClouds, warm_start: Any) -> Any:
    if not defines(cost, "plan_from"):
        return None
    plan = cost.plan_from(clouds.x, clouds.y, clouds.a, clouds.b, warm_start)
    if plan is not None and tuple(getattr(plan, "shape", ())) != clouds.shape:
        raise ValueError(f"plan_from must return None or an array of the shape {clouds.shape}")
    return plan


def checked_output(output: Any, arguments: dict[str, Array]) -> tuple[float, list[Array]]:
    """The value and the gradients that a cost or a penalty returned, each like its argument."""
    if not isinstance(output, tuple | list) or len(output) != 1 + len(arguments):
        raise TypeError(f"evaluate must return (value, {', '.join(arguments)})")
    value, *gradients = output
    if getattr(value, "shape", ()) != ():
        raise ValueError(f"its value must be one number, but has the shape {tuple(value.shape)}")
    value = float(detach(value))
    if not math.isfinite(value):
        raise NotFinite(f"its value is {'NaN' if math.isnan(value) else 'infinite'}")
    return value, [
        _checked_gradient(each, name, arguments[name]) for each, name in zip(gradients, arguments, strict=True)
    ]


def _checked_gradient(gradient: Any, name: str, like: Array) -> Array:
    if isinstance(gradient, np.ndarray):
        gradient = asarray_like(gradient, like)
    if not is_array(gradient) or library_name(gradient) != library_name(like):
        raise TypeError(f"its {name} must be a {library_name(like)} array, not {type(gradient).__name__}")
    if tuple(gradient.shape) != tuple(like.shape):
        raise ValueError(f"its {name} must have the shape {tuple(like.shape)}, not {tuple(gradient.shape)}")
    gradient = cast(detach(gradient), like.dtype)
    xp = namespace(like)
    if not xp.all(xp.isfinite(gradient)):
        raise NotFinite(f"its {name} holds NaN or infinity")
    return gradient
