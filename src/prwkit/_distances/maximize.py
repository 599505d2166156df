"""The subspace that maximises a cost of the caller's choice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from typing import cast as assume

import numpy as np

from .._transport.clouds import ProjectedClouds
from .._utils.backend import Array, cast, indices_like, namespace
from .._utils.modes import eager
from .._utils.validation import Measures, check_k, check_measures, check_seed
from .._utils.warnings import warn_unconverged
from ..costs import Power
from ..engine import Iterate, Run
from ..engine._monitor import Monitor
from ..engine._objective import FunctionObjective
from ..interfaces import (
    AscentRule,
    Cost,
    Initializer,
    Penalty,
    Problem,
    Retraction,
    StoppingCriterion,
)
from ..interfaces._registry import resolve
from ..methods import Search
from ..retractions import Polar
from .cost_endings import explained
from .cost_function import CostFunction
from .cost_schedule import climb_by_default, climb_by_given_rule
from .cost_starts import CostStarts, _typical_subspaces
from .maximum import Maximum
from .prw import check_options, check_start
from .samples import Samples
from .support import GAPS, Support

_STARTS = 4
_HUGE = 1e6  # times the largest entry of the rows that have weight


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
    listed = chosen.initializers or [CostStarts(whole.cost, parts.retraction, time_limit)]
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
    ending = explained(monitor.interrupted or ending, function, best, plan, rng)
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
        _effort=monitor.effort,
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
