"""Any function of U, as an ascent rule sees it: grad f(U) = ∇f − U sym(Uᵀ ∇f)."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from .._transport.clouds import read_beside
from .._utils.backend import Array, epsilon, eye, inner, is_array, largest, matrix_norms, namespace, on_host, transpose
from .._utils.clock import wall_time
from .._utils.linalg import polar_factor
from .._utils.settings import check_number
from .._utils.threads import safe_point
from .._utils.warnings import PluginError
from ..interfaces import Objective, Point, Problem, Retraction
from ..interfaces._coupling import PlanlessCoupling
from ..interfaces._part import relies_on_rows
from ._function import Function, FunctionValue, TransportFunction
from ._monitor import Monitor
from ._part_errors import NotFinite, checked_value

_DRIFT = 1000  # times the rounding error: how far UᵀU may be from the identity


class OutOfTime(BaseException):
    """The next move would end after the time limit. It passes through a rule's own `except Exception`."""


class FunctionObjective(Objective):
    failure: Exception | None = None  # why the last move that ended at −∞ did

    def __init__(self, function: Function, retraction: Retraction, monitor: Monitor | None = None) -> None:
        self.function = function
        self._retraction = retraction
        self._monitor = monitor or Monitor()
        self._first_slope = 0.0
        self.last_tried: Array | None = None
        if isinstance(function, TransportFunction):
            _require_rows(function, self._monitor.rows)

    def evaluate(self, U: Array, warm_start: Any = None, tol: float | None = None) -> Point:
        return self._point(U, _basis_if_off_manifold(U), warm_start, tol)

    def move(self, point: Point, xi: Array, *, tol: float | None = None, warm_start: Any = ...) -> Point:
        check_number("tol", tol, optional=True)
        if self._monitor.interruption():
            raise OutOfTime
        U = self._retraction.retract(point.U, xi)
        if warm_start is ...:
            warm_start = point.coupling.warm_start
        if tol is None:
            tol = self.function.tolerance(point) if U.ndim == 2 else self.function._tolerance_of_stack(point)
        is_true_retraction = self._retraction.bounds is not None  # so the check, and its read, can be saved
        try:
            return self._point(U, None if is_true_retraction else _basis_if_off_manifold(U), warm_start, tol)
        except (NotFinite, PluginError) as error:
            if U.ndim > 2 or not (isinstance(error, NotFinite) or isinstance(error.__cause__, NotFinite)):
                raise
            self.failure, self.last_tried = error, U
            return replace(point, U=U, value=-math.inf, _basis=None)

    def off_the_clock(self) -> AbstractContextManager[None]:
        return self._monitor.off_the_clock()

    def _point(self, U: Array, basis: Array | None, warm_start: Any, tol: float | None) -> Point:
        safe_point()
        at = U if basis is None else basis
        began = wall_time()
        found = checked_value(self.function, self.function.evaluate(at, warm_start, tol), U)
        self._monitor.solve_seconds = wall_time() - began
        self.last_tried = U

        coupling = found.coupling or PlanlessCoupling(None, found.value, warm_start=found.warm_start)
        self._monitor.count(coupling.iterations)
        self._monitor.evaluations += math.prod(U.shape[:-2])
        moment = transpose(at) @ found.gradient
        moment = (moment + transpose(moment)) / 4  # so that it is UᵀVU for transport, whose ∇f is 2 V U
        gradient = found.gradient - at @ (2 * moment)
        if U.ndim > 2:
            scale = matrix_norms(found.gradient)[..., 0, 0] if _is_scaled_by_slope(found) else found.scale
            stack = Point(U, found.value, gradient, moment, coupling, _scale=scale, _basis=basis)
            if on_host(U):  # on a device the read waits until the climb is over
                self.require_finite(stack)
            return stack

        value, gradient_norm, slope = _read_numbers(found, gradient)
        scale = slope if _is_scaled_by_slope(found) else found.scale
        point = Point(U, value, gradient, moment, coupling, _scale=scale, _basis=basis)
        vars(point)["gradient_norm"] = gradient_norm  # fills the cache, to spare a second transfer
        self._first_slope = self._first_slope or slope
        # A transport cost never exceeds this. The first slope counts too, since ∇f may vanish at a maximum.
        vars(point)["_variation"] = point.scale + U.shape[1] ** 0.5 * max(slope, self._first_slope)
        self.require_finite(point)
        return point

    def require_finite(self, point: Point) -> None:
        """A batch is exempt, since an invalid pair must not harm the others."""
        if point.U.ndim == 2:
            total = point.value + point.gradient_norm
        else:
            xp = namespace(point.U)
            total = float(xp.sum(point.value) + xp.sum(point.gradient)) if point.U.ndim == 3 else 0.0
        if not math.isfinite(total):
            raise NotFinite(
                f"The objective is not finite with {self.function!r} and {self._retraction!r}. "
                "Lower the step size, or check these parts with prwkit.testing."
            )

    def transport(self, point: Point, xi: Array, vector: Array) -> Array:
        return self._retraction.transport(point.U, xi, vector)

    @property
    def problem(self) -> Problem | None:
        return self.function.problem

    @property
    def reg(self) -> float | None:
        return self.function.reg

    @property
    def max_cost(self) -> float:
        given = self.function.max_cost
        return (self._first_slope or 1.0) if given is None else given

    @property
    def default_step(self) -> float:
        return self.function.default_step or 1 / self.max_cost


def _require_rows(function: TransportFunction, rows: tuple[int, int] | None) -> None:
    """An inner solver may hold something for each of the caller's rows, such as a label."""
    if rows not in (None, function.problem.shape) and relies_on_rows(function.inner):
        raise ValueError(
            f"{type(function.inner).__name__} sets relies_on_rows, but prw merges equal rows, drops those of weight 0, "
            "and may explore on fewer points. Write it as a Cost or a PlanRegularizer, and call prwkit.maximize, "
            "which keeps every row in its place."
        )


def on_manifold(point: Point) -> Point:
    """The point with the orthonormal matrix whose value it has."""
    return point if point._basis is None else replace(point, U=point._basis, _basis=None)


def _is_scaled_by_slope(found: FunctionValue) -> bool:
    return found.scale is None and found.coupling is None


def _read_numbers(found: FunctionValue, gradient: Array) -> tuple[float, float, float]:
    """The value, and the norms of the Riemannian and the Euclidean gradient, in one transfer from the device."""
    scalars = [inner(gradient, gradient), inner(found.gradient, found.gradient)]
    if is_array(found.value):
        scalars.append(found.value)
    has_clouds = found.coupling is not None and found.scale is None
    squared_norm, squared_slope, *value = read_beside(scalars, *([found.coupling.clouds] if has_clouds else []))  # type: ignore[union-attr]
    return value[0] if value else float(found.value), squared_norm**0.5, squared_slope**0.5


def _basis_if_off_manifold(U: Array) -> Array | None:
    if U.ndim > 3 or (U.ndim == 3 and not on_host(U)):  # the check would read from the device
        return None
    drift = largest(namespace(U).abs(transpose(U) @ U - eye(U.shape[-1], U)))
    return polar_factor(U) if _DRIFT * epsilon(U) < drift < math.inf else None
