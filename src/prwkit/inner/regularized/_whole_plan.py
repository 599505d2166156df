"""Transport with a regularizer of the whole plan: the minimum of ⟨π, C⟩ + reg · KL(π | a bᵀ) + Ω(π).

The optimal plan is Sinkhorn's for its own cost C + ∇Ω(π). As in the generalised conditional gradient of Rakotomamonjy,
Flamary and Courty (2015), each step linearises Ω and calls Sinkhorn:

    π ← Sinkhorn(C + G)
    G ← G + t (∇Ω(π) − G)

They step between plans. Stepping between the costs G is mirror descent, whose small entries converge as fast as its
large ones. The length t is Barzilai and Borwein's, and is halved until the objective falls.

A plan that stands still need not be optimal: entries that have all but vanished can be on their way back. So before
the solve ends, it looks along the whole step, up to t = 1, for the place where they arrive.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._transport.clouds import ProjectedClouds
from ..._transport.scaling import rescaled_to
from ..._utils.backend import (
    Array,
    asarray_like,
    at_least,
    cast,
    detach,
    dot,
    epsilon,
    namespace,
    scatter_add,
    smallest,
    to_host,
)
from ..._utils.memory import TAKE_A_SAMPLE, require_dense
from ..._utils.weightless import has_weight, restore_weightless
from ...engine._part_errors import not_the_methods_fault
from ...interfaces import DenseCoupling, PlanRegularizer
from ..entropic._sinkhorn import Sinkhorn, solve_from

_TOL_OF_VALUE = 1e-5  # of the plan, in L¹. The value is accurate to its square
_TOL_IN_A_SEARCH = 1e-3  # from a warm start. It halves the steps, and the value is still good to seven digits
_TOL_OF_PLAN = 1e-8  # for the one that the caller gets
_MOST_STEPS = 3000
_MOST_SWEEPS = 2000  # in one step
_INNER_SHARE = 0.01  # of the change that a step makes: the error that Sinkhorn may leave in the marginals
_MEMORY = 8  # steps, whose highest objective a new one must not pass. Such lengths gain by rising now and then
_VISIBLE_MOVE = (1e-3, 3e-2)  # of the plan, in L¹: enough to change the value, and too little to overshoot
_BISECTIONS = 30
_FAILURE = 2e-3  # a residual with which the value cannot be trusted


class Start(NamedTuple):
    added_cost: Array  # G
    potential: Array  # at the points y
    cost: Array | None = None  # the C that it was found for


class Iterate(NamedTuple):
    start: Start
    plan: Array
    value: float
    slope: Array  # ∇Ω at the plan
    marginal_error: float


_Solve = Callable[[Start, float], Iterate]


class WholePlanProblem:
    """The problem between the points that have weight, each cloud centred. Ω still sees all the caller's rows."""

    def __init__(self, x: Array, y: Array, a: Array, b: Array, regularizer: Any, reg: float | None) -> None:
        xp = namespace(x)
        require_dense(x.shape[0], y.shape[0], 128, "The cost 'regularized'", TAKE_A_SAMPLE, x)
        self.regularizer: PlanRegularizer | None = regularizer
        self.name = type(regularizer).__name__  # its repr may hold a whole graph
        self._is_kept = has_weight(a), has_weight(b)
        self._rows, self._columns = (xp.nonzero(each)[0] for each in self._is_kept)
        x, a = xp.take(x, self._rows, axis=0), xp.take(a, self._rows)
        y, b = xp.take(y, self._columns, axis=0), xp.take(b, self._columns)
        self._shift = a @ x - b @ y
        self.clouds = ProjectedClouds(x - a @ x, y - b @ y, a, b)
        self._follows_spread = reg is None and self.clouds.spread > 0
        self.reg = reg or self.clouds.default_reg

    def omega(self, plan: Array) -> tuple[float, Array]:
        """Its value and its gradient."""
        if self.regularizer is None:
            return 0.0, 0 * plan
        xp = namespace(plan)
        whole = restore_weightless(plan, *self._is_kept)
        try:
            value, gradient = float(detach(self.regularizer.value(whole))), self.regularizer.gradient(whole)
        except ValueError:
            with not_the_methods_fault():  # as for labels of the wrong length, which are the caller's to mend
                raise
        if tuple(getattr(gradient, "shape", ())) != tuple(whole.shape):
            raise ValueError(f"the gradient of {self.name} must have the plan's shape {tuple(whole.shape)}")
        if whole.shape != plan.shape:
            gradient = xp.take(xp.take(gradient, self._rows, axis=0), self._columns, axis=1)
        if not math.isfinite(value + float(xp.sum(gradient))):
            raise ValueError(f"{self.name} gives NaN or infinity; allow for entries of the plan that are 0")
        return value, cast(detach(gradient), plan.dtype)

    def value_and_gradients(self, warm_start: Any) -> tuple[float, Array, Array, Start]:
        """By the envelope theorem, the gradients are those of the objective with the optimal plan held fixed."""
        clouds = self.clouds
        xp = clouds.xp
        found = _minimise(self, warm_start, _TOL_OF_VALUE if warm_start is None else _TOL_IN_A_SEARCH)
        x_moves, y_moves = DenseCoupling(clouds, found.plan, found.value).displacements()

        # A reg that is a share of the spread adds the KL term times its own gradient.
        per_spread = 0.0
        if self._follows_spread:
            density = at_least(found.plan / clouds.a[:, None] / clouds.b, smallest(found.plan))
            per_spread = dot(found.plan, xp.log(density)) * self.reg / clouds.spread
        x_half = x_moves + clouds.a[:, None] * (per_spread * clouds.x + self._shift)
        y_half = y_moves + clouds.b[:, None] * (per_spread * clouds.y - self._shift)

        n, m = (each.shape[0] for each in self._is_kept)
        value = found.value + dot(self._shift, self._shift)
        return value, scatter_add(self._rows, 2 * x_half, n), scatter_add(self._columns, 2 * y_half, m), found.start

    def plan(self, warm_start: Any) -> Array:
        found = _minimise(self, warm_start, _TOL_OF_PLAN)
        plan = rescaled_to(to_host(found.plan), to_host(self.clouds.a), to_host(self.clouds.b))
        return restore_weightless(asarray_like(plan, found.plan), *self._is_kept)


def _minimise(problem: WholePlanProblem, start: Any, tol: float) -> Iterate:
    """Until the plan is within about `tol`, in L¹, of Sinkhorn's for its own cost."""
    clouds, reg = problem.clouds, problem.reg
    xp = clouds.xp
    least_tol = 20 * epsilon(clouds.x)
    tol = max(tol, 10 * least_tol)
    cost = clouds.cost_matrix()

    def iterate_at(start: Start, inner_tol: float) -> Iterate:
        G, g, _ = start
        kernel, scaling, f, g = solve_from(
            clouds, reg, g, max(inner_tol, least_tol), _MOST_SWEEPS, relax=True, settled=False, log_reference=G / -reg
        )
        plan = scaling.u[:, None] * cast(kernel, G.dtype) * scaling.v
        penalty, slope = problem.omega(plan)
        # Sinkhorn's dual objective is accurate to the square of the error in the marginals.
        value = dot(clouds.a, f) + dot(clouds.b, g) - dot(G, plan) + penalty
        return Iterate(Start(G, g, cost), plan, value, slope, scaling.error)

    if not (isinstance(start, Start) and tuple(start.added_cost.shape) == clouds.shape):
        start = Start(0 * (clouds.a[:, None] * clouds.b), Sinkhorn(reg=reg).solve(clouds, None, 1e-3).potential())
    residual = 1e-2
    is_rounding = False
    current = iterate_at(start, _INNER_SHARE * residual)
    if start.cost is not None and problem.regularizer is not None:
        # A stiff Ω holds the plan in place while the points move, and then it is C + G that stays.
        held = iterate_at(Start(start.added_cost + start.cost - cost, start.potential), _INNER_SHARE * residual)
        current = min(current, held, key=lambda each: each.value)
    recent = [current.value]
    length = _first_length(current, reg)
    for _ in range(_MOST_STEPS):
        G, g, _ = current.start
        inner_tol = _INNER_SHARE * length * min(residual, 0.1)
        trial = iterate_at(Start(G + length * (current.slope - G), g), inner_tol)
        change = trial.plan - current.plan
        moved = float(xp.sum(xp.abs(change)))
        # The value of an iterate is off by about its error in the marginals, times the size of what is linearised.
        errors = current.marginal_error + trial.marginal_error + least_tol
        if trial.value > max(recent) + errors * (reg + dot(current.plan, xp.abs(current.slope - G))):
            length /= 2
            continue

        residual = moved / length
        is_rounding = moved <= 4 * least_tol
        by_cost = -dot(trial.start.added_cost - G, change)
        by_omega = dot(trial.slope - current.slope, change)
        if moved > 10 * errors and by_cost > 0:  # or the change shows Sinkhorn's error, and not the curvature
            length = by_cost / (by_cost + max(by_omega, 0.0))
        current = trial
        recent = [*recent[1 - _MEMORY :], current.value]
        if residual <= tol or is_rounding:
            if problem.regularizer is None or _along_step(current, iterate_at, 1.0)[1] <= _VISIBLE_MOVE[1]:
                break
            if tol > _TOL_OF_VALUE and not is_rounding:  # what is left of the residual would hide the arrival
                tol = _TOL_OF_VALUE
                continue
            lower = _beyond_plateau(current, iterate_at, length, reg)
            if lower is None:
                break
            current, recent, residual, is_rounding = lower, [lower.value], 1e-2, False

    if max(0.0 if is_rounding else residual, current.marginal_error) > _FAILURE:
        with not_the_methods_fault():
            raise ValueError(
                f"The plan for {problem.name} did not converge at reg={reg:.3g}. Raise reg or weaken the "
                "regularizer, or try it with prwkit.testing.check_plan_regularizer."
            )
    return current


def _along_step(at: Iterate, iterate_at: _Solve, length: float) -> tuple[Iterate, float]:
    """With the distance by which the plan has moved."""
    G, g, _ = at.start
    trial = iterate_at(Start(G + length * (at.slope - G), g), _VISIBLE_MOVE[0] / 10)
    return trial, float(namespace(G).sum(namespace(G).abs(trial.plan - at.plan)))


def _beyond_plateau(at: Iterate, iterate_at: _Solve, short: float, reg: float) -> Iterate | None:
    """A lower iterate where the plan first moves, if there is one. `short` does not move it, and 1 moves it far."""
    least, most = _VISIBLE_MOVE
    long = 1.0
    for _ in range(_BISECTIONS):
        length = (short * long) ** 0.5
        trial, moved = _along_step(at, iterate_at, length)
        if least <= moved <= most:
            return trial if trial.value < at.value - _TOL_OF_VALUE * reg else None
        short, long = (short, length) if moved > most else (length, long)
    return None


def _first_length(at: Iterate, reg: float) -> float:
    """Such that the exponents change by about 1."""
    step = at.slope - at.start.added_cost
    step = step - dot(at.plan, step)
    return reg / max(dot(at.plan, step * step) ** 0.5, reg)
