"""The schedule: several starts at a high smoothing, the best of them at lower ones, and then the weights at U."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from array_api_compat import array_namespace, is_array_api_obj

import prwkit
from prwkit.initializers import Gaussian, Principal, Random
from prwkit.stopping import GradientNorm, MaxIterations, Stagnation

from ._function import LOOSEST_TOL, MeanCost
from ._input import checked_shares, in_one_order, problem
from ._projections import Array
from ._weights import at_fixed_reg, without_smoothing

_Plan = tuple[MeanCost, int | None, int]

# The smoothing as a share of the variance along one direction, the starts that take part, and their steps.
_STAGES = ((0.2, None, 15), (0.05, 3, 30), (0.0125, 1, 500))
_STARTS = 6
_CONVERGES = GradientNorm(3e-3) | Stagnation(2e-4, 4)
_MERGE_DISTANCE = 0.2
_MOST_FINER_STAGES = 12


@dataclass(frozen=True, eq=False)
class Barycenter:
    """What `barycenter` returns.

    Attributes
    ----------
    U : array, d × k
        The subspace, with orthonormal columns.
    weights : array of length m
        The barycenter's mass at each point of the support.
    value : float
        The mean exact cost from the projected measures to those weights. It is an upper bound on the least at U.
    converged : bool
        Whether the climb met its test and the weights are finished. Without a `reg`, that means a proof that `value`
        is within 1% of the least at U.
    message : str
        Why the search ended.
    history : tuple of prwkit.Step
    """

    U: Array = field(repr=False)
    weights: Array = field(repr=False)
    value: float
    converged: bool
    message: str
    history: tuple[prwkit.Step, ...] = field(repr=False)


def barycenter(
    measures: Sequence[Any],
    support: Any,
    k: int = 2,
    *,
    shares: Sequence[float] | None = None,
    reg: float | None = None,
    ascent: prwkit.AscentRule | str = "lbfgs",
    retraction: prwkit.Retraction | str = "polar",
    stop: prwkit.StoppingCriterion | str | None = None,
    n_starts: int | None = None,
    seed: int | np.random.Generator | None = 0,
    time_limit: float | None = None,
    callback: Callable[[prwkit.Iterate], object] | None = None,
) -> Barycenter:
    """The subspace in which the measures are farthest from their barycenter, and that barycenter.

    Parameters
    ----------
    measures : sequence
        Clouds, or (cloud, weights) pairs, all of d columns. They are taken as `prwkit.prw` takes its clouds. Data
        frames are matched by the names of their columns, and the rows of U follow those of the first.
    support : array, m × d
        The points that may carry the barycenter's mass.
    k : int
        The dimension of the subspace, from 1 to d.
    shares : sequence of float, optional
        How much each measure counts. They are scaled to sum to 1, and are equal by default.
    reg : float, optional
        One entropic smoothing for all stages, in the data's squared units. By default it falls toward 0.
    ascent, retraction, stop : str or part
        As for `prwkit.Solver`.
    n_starts, seed, time_limit, callback
        As for `prwkit.prw`.

    Returns
    -------
    Barycenter
        The subspace `U`, the barycenter's `weights` on the support, and its mean cost, `value`.

    Raises
    ------
    ValueError
        If a measure does not fit the support, or k, `shares` or `reg` is out of range.

    References
    ----------
    M. Huang, S. Ma and L. Lai. Projection Robust Wasserstein Barycenters. ICML 2021.
    """
    checked, support = in_one_order(measures, support)
    problems = [problem(*each, support, place) for place, each in enumerate(checked)]
    shares = checked_shares(shares, len(problems))
    d = problems[0].d
    if not isinstance(k, Integral) or not 1 <= k <= d:
        raise ValueError(f"k must be an integer from 1 to d = {d}; got {k!r}.")
    if reg is not None and not (isinstance(reg, Real) and 0 < reg < math.inf):
        raise ValueError(f"reg must be a positive number, or None; got {reg!r}.")
    run = prwkit.Run.new(seed, n_starts=n_starts, time_limit=time_limit, callback=callback)
    ascent = prwkit.get_part("ascent_rules", ascent, argument="ascent").seeded(run.rng)
    retraction = prwkit.get_part("retractions", retraction, argument="retraction").seeded(run.rng)
    criterion = prwkit.get_part("stopping_criteria", stop or _CONVERGES, argument="stop").seeded(run.rng)

    starts = [U for _, U in run.numbered(_starts(problems, k, run.rng), most=1 if k == d else _STARTS)]
    search = prwkit.Multistart(run)
    first = MeanCost(problems, shares, is_late=lambda: run.interrupted)
    for function, survivors, steps in _schedule(first, search, starts[0], reg):
        has_budget = survivors != 1 or stop is None
        stage_stop = criterion | MaxIterations(steps) if has_budget else criterion
        search.climb(prwkit.Stage(function, ascent, retraction, stage_stop, survivors, _MERGE_DISTANCE), starts)
        starts = []
        if run.interrupted:
            break
    U = search.best.best.U

    def exact_cost(weights: Array) -> float:
        costs = (float(prwkit.projected_cost(cloud, support, U, a, weights)) for cloud, a in checked)
        return sum(share * cost for share, cost in zip(shares, costs, strict=True))

    found = (without_smoothing if reg is None else at_fixed_reg)(search.stage.function, search.best.best, exact_cost)
    ending = run.interrupted or search.best.stop
    if stop is None and ending.reason is prwkit.StopReason.NO_ASCENT:  # the inner solves allow no closer a maximum
        ending = prwkit.Stop(True, "no step raises the value further")
    if ending.converged and found.shortfall:
        ending = prwkit.Stop(False, found.shortfall)
    if not ending.converged:
        warnings.warn(f"barycenter did not converge: {ending.message}.", prwkit.ConvergenceWarning, stacklevel=2)
    return Barycenter(
        _like(U, support), _like(found.weights, support), found.value, ending.converged, ending.message, run.history
    )


def _schedule(function: MeanCost, search: prwkit.Multistart, U: Array, reg: float | None) -> Iterator[_Plan]:
    """The function, the survivors and the steps of each stage. The last stage's result is read once it has run."""
    k = U.shape[1]
    for smoothing, survivors, steps in _STAGES:
        function = replace(function, reg=reg or smoothing * function.spread(U) / k or 1.0)
        yield function, survivors, steps
        U = search.best.U
    # Where the measures are close beside their spread, as with clusters far apart, the smoothing is most of the cost.
    for _ in range(0 if reg else _MOST_FINER_STAGES):
        point = search.best.best
        cost = function.cost_of(point.U, function.solve(point.U, point.coupling.warm_start, LOOSEST_TOL))
        if not 1e-9 * function.reg < cost < k * function.reg:
            return
        function = replace(function, reg=cost / k / 4)
        yield function, survivors, steps


def _starts(problems: list[prwkit.Problem], k: int, rng: np.random.Generator) -> Iterator[Array]:
    """Where the moments of the measures differ from those of the next, where the first is widest, and at random."""
    xp = problems[0].xp
    pairs = [
        prwkit.Problem.new(first.X + first.shift, second.X + second.shift, first.a, second.a)
        for first, second in itertools.pairwise(problems)
    ]
    pairs = pairs or problems  # a single measure is compared with the support
    subspaces = [next(Gaussian().starts(pair, k, rng)) for pair in pairs]
    scaled = [
        U * (pair.project(U).spread + pair.shift_cost(U)) ** 0.5 for pair, U in zip(pairs, subspaces, strict=True)
    ]
    yield xp.linalg.svd(xp.concat(scaled, axis=1), full_matrices=False)[0][:, :k]
    yield next(Principal().starts(problems[0], k, rng))
    yield next(Gaussian().starts(problems[0], k, rng))
    yield from subspaces if len(subspaces) > 1 else []
    yield from Random().starts(problems[0], k, rng)


def _like(array: Array, support: Any) -> Array:
    xp = array_namespace(array)
    is_single = is_array_api_obj(support) and support.dtype == xp.float32
    return xp.astype(array, xp.float32) if is_single else array
