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

from ._function import MeanCost
from ._projections import Array, Solution

# The smoothing as a share of the variance along one direction, the starts that take part, and their steps.
_STAGES = ((0.2, None, 15), (0.05, 3, 30), (0.0125, 1, 500))
_STARTS = 6
_CONVERGES = GradientNorm(3e-3) | Stagnation(2e-4, 4)
_MERGE_DISTANCE = 0.2
_FINEST = 1e-3  # of the cost: the smoothing at which the weights are found, halved from that of the last stage
_MOST_HALVINGS = 12
_FINAL_TOL = 1e-4  # the error in the marginals, for each of those smoothings
_EXACT_TOL = 1e-9  # and for the caller's own
_FINAL_ITERATIONS = 600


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
        Clouds, or (cloud, weights) pairs, all of d columns. They are NumPy arrays or PyTorch tensors.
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
    checked = [_split(each) for each in measures]
    problems = [_problem(*each, support, place) for place, each in enumerate(checked)]
    function = MeanCost(problems, _checked_shares(shares, len(problems)))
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
    U = starts[0]
    search = prwkit.Multistart(run)
    for smoothing, survivors, steps in _STAGES:
        function = replace(function, reg=reg or smoothing * function.spread(U) / k or 1.0)
        has_budget = survivors != 1 or stop is None
        stage_stop = criterion | MaxIterations(steps) if has_budget else criterion
        search.climb(prwkit.Stage(function, ascent, retraction, stage_stop, survivors, _MERGE_DISTANCE), starts)
        starts = []
        U = search.best.U

    found = _final_solve(function, search.best.best, is_fixed=reg is not None)
    ending = run.interrupted or search.best.stop
    if not ending.converged:
        warnings.warn(f"barycenter did not converge: {ending.message}.", prwkit.ConvergenceWarning, stacklevel=2)
    costs = [float(prwkit.projected_cost(cloud, support, U, a, found.weights)) for cloud, a in checked]
    value = sum(share * cost for share, cost in zip(function.shares, costs, strict=True))
    return Barycenter(
        _like(U, support), _like(found.weights, support), value, ending.converged, ending.message, run.history
    )


def _split(measure: Any) -> tuple[Any, Any]:
    is_pair = isinstance(measure, tuple | list) and len(measure) == 2 and _has_rows(measure[0])
    return (measure[0], measure[1]) if is_pair else (measure, None)


def _has_rows(value: Any) -> bool:
    return bool((value.ndim if hasattr(value, "ndim") else np.ndim(value)) == 2)


def _problem(cloud: Any, weights: Any, support: Any, place: int) -> prwkit.Problem:
    try:
        return prwkit.Problem.new(cloud, support, weights)
    except (TypeError, ValueError) as error:
        raise type(error)(f"With measures[{place}] as X and a, and support as Y: {error}") from None


def _checked_shares(shares: Sequence[float] | None, count: int) -> list[float]:
    if count == 0:
        raise ValueError("measures is empty. Give at least one cloud.")
    listed = [1.0] * count if shares is None else [float(share) for share in shares]
    if len(listed) != count or not 0 < sum(listed) < math.inf or min(listed) < 0:
        raise ValueError(f"shares must hold {count} numbers of at least 0, not all 0; got {shares!r}.")
    return [share / sum(listed) for share in listed]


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


def _final_solve(function: MeanCost, point: prwkit.Point, is_fixed: bool) -> Solution:
    potentials = point.coupling.warm_start
    if is_fixed:
        return function.solve(point.U, potentials, _EXACT_TOL, 20 * _FINAL_ITERATIONS)
    cost = float(array_namespace(point.U).linalg.trace(point.moment))
    for _ in range(_MOST_HALVINGS):
        function = replace(function, reg=function.reg / 2)
        found = function.solve(point.U, potentials, _FINAL_TOL, _FINAL_ITERATIONS)
        potentials = found.potentials
        if function.reg < _FINEST * cost:
            break
    return found


def _like(array: Array, support: Any) -> Array:
    xp = array_namespace(array)
    is_single = is_array_api_obj(support) and support.dtype == xp.float32
    return xp.astype(array, xp.float32) if is_single else array
