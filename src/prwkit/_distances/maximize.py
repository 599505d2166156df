"""The subspace that maximises a cost of the caller's choice."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar
from typing import cast as assume

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, asarray_like, cast, dot, indices_like, is_array, library_name, namespace
from .._utils.memory import require_dense
from .._utils.modes import eager
from .._utils.validation import Measures, check_k, check_measures, check_seed
from .._utils.warnings import warn_unconverged
from ..costs import Partial, Power
from ..engine import Iterate, Run, Step
from ..engine._monitor import Monitor
from ..engine._objective import FunctionObjective
from ..engine._reductions import trimmed
from ..initializers import Gaussian, Principal, Random
from ..interfaces import (
    AscentRule,
    Cost,
    Initializer,
    Penalty,
    Point,
    Problem,
    Retraction,
    Stop,
    StoppingCriterion,
    StopReason,
)
from ..interfaces._registry import resolve
from ..methods import Search
from ..retractions import Polar
from ..stiefel import orthonormalize
from .cost_function import CostFunction
from .cost_schedule import climb_by_default, climb_by_given_rule
from .prw import check_options, check_start
from .samples import Samples
from .support import GAPS, Support

_STARTS = 4
_KEPT = 0.8  # the share of each cloud behind the start that outliers cannot reach
_SEARCH_TIME = 0.25  # of a time limit, for the start that `prw` would give
_LEAST_MASS = 0.01  # a plan that moves less, where the objective is flat, has dropped all the mass
_FLAT = 0.01  # a slope, as a share of the value
_PROBE_LENGTH = 0.05
_HUGE = 1e6  # times the largest entry of the rows that have weight


@dataclass(frozen=True, eq=False)
class Maximum:
    """What `maximize` returns.

    Attributes
    ----------
    value : float
        The objective at U, which is `cost` less `penalty`.
    cost : float
        The cost at U.
    penalty : float
        The penalty at U, or 0 if there is none.
    U : array, d × k
        Orthonormal columns, as the ascent left them: they are not rotated, ordered or signed.
    converged : bool
        Whether the run met its test of convergence.
    message : str
        Why the climb to U ended.
    history : tuple of Step
        The early stages may be on samples of the rows, so their values can exceed `value`.
    exact : bool
        False if the value is an estimate from a sample, for lack of time or memory. `message` then gives its size.
    reason : StopReason
        The kind of ending that `message` describes.
    """

    value: float
    cost: float
    penalty: float
    U: Array = field(repr=False)
    converged: bool
    message: str
    history: tuple[Step, ...] = field(repr=False)

    exact: bool = True
    _plan: Any = field(default=None, repr=False)  # as the cost gave it
    reason: StopReason = field(default=StopReason.OTHER, repr=False)
    _effort: tuple[Any, ...] = field(default=(None, None), repr=False)  # CPU seconds and evaluations

    _array_fields: ClassVar = ("U",)

    @cached_property
    def plan(self) -> Array | None:
        """The dense n × m plan at U, or None for a cost that has no plan. Raises MemoryError if it cannot fit."""
        if self._plan is None:
            return None
        if not self.exact:
            raise ValueError("The value comes from a sample, so there is no plan for all rows. Pass exact=True.")
        if is_array(self._plan) and library_name(self._plan) == library_name(self.U):
            return cast(self._plan, self.U.dtype)
        n, m = self._plan.shape
        require_dense(n, m, 16, "A dense plan", "Take a sample of the points.")
        return asarray_like(self._plan if is_array(self._plan) else self._plan.toarray(), self.U)


@eager
def maximize(
    X: Any,
    Y: Any,
    a: Any = None,
    b: Any = None,
    k: int = 2,
    *,
    cost: Cost | str = Power(p=2),
    penalty: Penalty | str | None = None,
    ascent: AscentRule | str | None = None,
    retraction: Retraction | str = Polar(),
    stop: StoppingCriterion | str | None = None,
    initializers: Sequence[Initializer | str] | None = None,
    init: Any = None,
    n_starts: int | None = None,
    seed: int | np.random.Generator | None = 0,
    exact: bool | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
) -> Maximum:
    """Maximise cost(X @ U, Y @ U) − penalty(U) over the d × k matrices U with orthonormal columns.

    The result is the best point that any climb met, by that objective alone. It may be a local maximum.
    With `ascent`, it is the iterate that met the stopping test in the best climb, if one did.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    a : array of length n, optional
        The weights or counts of the rows of X. They are scaled to sum to 1, and are equal by default.
    b : array of length m, optional
        The weights or counts of the rows of Y.
    k : int
        The dimension of the subspace, from 1 to d.
    cost : str or Cost
        The function of the two projected clouds to maximise.
    penalty : str or Penalty, optional
        A function of U to subtract.
    ascent : str or AscentRule, optional
        It climbs from every start until `stop`. By default the generalised power method climbs, first on samples if the
        cost allows that. Where it stalls, `normalized` explores and `lbfgs` finishes.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion, optional
        By default `GradientNorm() | Stagnation(1e-4, 10)`, though on more than a few hundred points the power method
        may end the search sooner. If it holds no budget, a climb ends after 2,000 steps at most.
    initializers : sequence of str or Initializer, optional
        They are asked in turn. By default the first start is the subspace of `prw` for a built-in cost, and for any
        other two come from the clouds' moments. The next leaves out their farthest fifth, and the rest are random.
    init : array, str or Initializer, optional
        A d × k basis to start from, or an initializer to draw the starts from.
    n_starts : int, optional
        By default 4, or one for each initializer if that is more, or 1 with `init`.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.
    exact : bool, optional
        True solves on all the rows, however many. By default, a cost that does not rely on its rows ends on a sample
        beyond 25 million pairs of points. `Power` takes as many as `prw` evaluates exactly.
    time_limit : float, optional
        In seconds. No solve begins that is expected to end later, so the result may come from a sample. The first
        evaluation of a cost that relies on its rows cannot be foreseen.
    callback : callable, optional
        Called with an `Iterate` after each step. If it returns True, the search ends.
    progress : bool
        Show a progress bar on stderr.

    Returns
    -------
    Maximum
        The subspace, its objective, and how the search ended.

    Raises
    ------
    ValueError
        If the clouds or a setting are invalid.
    MemoryError
        If `exact` is True and the cost's n × m matrix cannot fit.

    Examples
    --------
    >>> import prwkit
    >>> best = prwkit.maximize([[0, 0], [1, 0]], [[3, 4], [4, 4]], k=1, cost=prwkit.costs.Power(p=1))
    >>> round(best.value, 4), best.converged
    (5.0, True)
    """
    check_options(n_starts, exact, time_limit)
    monitor = Monitor(callback, progress, time_limit)
    rng = check_seed(seed)
    measures = check_measures(X, Y, a, b)
    k = check_k(k, measures.X.shape[1])
    run = Run(rng, *check_start(init, measures, k, rng), n_starts, monitor)

    support = Support(measures, GAPS[0])
    near = support.near_measures()
    # The samples need a problem whose rows are the caller's, which that of `support` is unless it merged some.
    problem = support.problem if support.first_copies() is None else Problem.from_measures(near)
    whole = cost_function(measures, support, k, cost, penalty, rng)
    samples = Samples(whole, near, problem, k, exact, run)
    chosen = Search(ascent=ascent, retraction=retraction, initializers=initializers, stop=stop).seeded(rng)
    parts = chosen._parts
    listed = chosen.initializers or [_Starts(whole.cost, parts.retraction, time_limit)]
    every_start = run.starts(problem, k, *assume(Sequence[Initializer], listed))
    with monitor:
        starts = [U for _, U in run.numbered(every_start, most=max(_STARTS, len(listed)))]
        if parts.ascent is None:
            search = climb_by_default(samples, parts, starts, run)
        else:
            search = climb_by_given_rule(samples, parts, starts, run, has_limit=time_limit is not None)

    monitor.end_search()
    function = search.stage.function
    runs_as_given = parts.ascent is not None
    best = search.best._outcome if runs_as_given else search.best.best
    ending = search.best.stop if runs_as_given else parts.verdict(search.best.stop)
    if monitor.interrupted and time_limit is None and function is not samples.last():
        function = samples.last()  # the callback stopped the search, so there is time for the value on all rows
        best = FunctionObjective(function, parts.retraction).evaluate(best.U)
    plan = function.plan_at(best)
    ending = _explained(monitor.interrupted or ending, function, best, plan, rng)
    if function is not whole:
        n, m = function.clouds.shape
        ending = ending.with_note(
            f"the value is an estimate, from a sample of {n:,} and {m:,} points, and tends to be too high"
        )
    if not ending.converged:
        warn_unconverged(f"maximize did not converge: {ending.message}.")
    penalty_value, _ = function.penalty_at(best.U)
    return Maximum(
        value=best.coupling.objective - penalty_value,
        cost=best.coupling.objective,
        penalty=penalty_value,
        U=cast(best.U, measures.dtype),
        converged=ending.converged,
        message=ending.message,
        history=run.history,
        exact=function is whole,
        _plan=plan,
        reason=ending.reason,
        _effort=tuple(monitor.effort),
    )


def cost_function(
    measures: Measures, support: Support, k: int, cost: Any, penalty: Any, rng: np.random.Generator
) -> CostFunction:
    X, Y, a, b = (cast(each, measures.a.dtype) for each in (measures.X, measures.Y, measures.a, measures.b))
    first_copies = support.first_copies()
    return CostFunction(
        clouds=ProjectedClouds(_without_overflow(X, a), _without_overflow(Y, b), a, b),
        cost=resolve("costs", cost, "cost").seeded(rng),
        penalty=None if penalty is None else resolve("penalties", penalty, "penalty").seeded(rng),
        typical=partial(_typical_subspaces, support.problem, k, rng),
        first_copies=None if first_copies is None else indices_like(first_copies, measures.X),
    )


def _without_overflow(cloud: Array, weights: Array) -> Array:
    """A row of weight 0 takes no part, but if it is huge, a cost would still overflow on it. It is moved to another."""
    xp = namespace(cloud)
    if xp.all(weights > 0):
        return cloud
    sizes = xp.max(xp.abs(cloud), axis=1)
    is_huge = sizes / _HUGE > xp.max(xp.where(weights > 0, sizes, xp.zeros_like(sizes)))
    return xp.where(is_huge[:, None], cloud[int(xp.argmax(weights)), :], cloud)


def _typical_subspaces(problem: Problem, k: int, rng: np.random.Generator) -> list[Array]:
    return [next(each.starts(problem, k, rng)) for each in (Gaussian(), Principal())]


def _explained(ending: Stop, function: CostFunction, best: Point, plan: Any, rng: np.random.Generator) -> Stop:
    """The ending, without a claim of convergence that flatness explains."""
    if _has_given_up_all_mass(best, plan):
        message = "the cost gives up nearly all mass, so U means nothing; raise its price for that, or rescale the data"
        return Stop(False, message, reason=StopReason.DEGENERATE)
    if ending.converged and best.scale == 0 and _rises_nearby(function, best, rng):
        message = "the gradient is 0, yet the value rises nearby; try the cost with prwkit.testing.check_cost"
        return Stop(False, message, reason=StopReason.STUCK)
    return ending


def _has_given_up_all_mass(best: Point, plan: Any) -> bool:
    if plan is None or best.scale >= _FLAT * abs(best.value):
        return False
    mass = namespace(plan).sum(plan) if is_array(plan) else plan.sum()
    return float(mass) < _LEAST_MASS


def _rises_nearby(function: CostFunction, best: Point, rng: np.random.Generator) -> bool:
    direction = asarray_like(rng.standard_normal(best.U.shape), best.U)
    step = _PROBE_LENGTH / dot(direction, direction) ** 0.5 * direction
    values = [function.evaluate(orthonormalize(best.U + sign * step)).value for sign in (1, -1)]
    return bool(max(values) > best.value + 1e-9 * abs(best.value))


@dataclass(frozen=True)
class _Starts(Initializer):
    cost: Cost
    retraction: Retraction
    time_limit: float | None

    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        if isinstance(self.cost, Power | Partial):
            yield self._of_squared_cost(problem, k, rng)
        else:  # its maximum may have nothing to do with that of `prw`
            yield from (next(each.starts(problem, k, rng)) for each in (Gaussian(), Principal()))
        yield next(Gaussian().starts(trimmed(problem, _KEPT), k, rng))
        yield from Random().starts(problem, k, rng)

    def _of_squared_cost(self, problem: Problem, k: int, rng: np.random.Generator) -> Array:
        # The points that a partial cost leaves behind must not choose its start.
        leaves_points = isinstance(self.cost, Partial) and self.cost.mass < 1
        moved = trimmed(problem, assume(Partial, self.cost).mass) if leaves_points else problem
        seconds = self.time_limit and _SEARCH_TIME * self.time_limit
        return Search(retraction=self.retraction).search(moved, k, Run.new(rng, time_limit=seconds))[0].U
