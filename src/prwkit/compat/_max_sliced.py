"""A stand-in for POT's `ot.max_sliced_wasserstein_distance`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from .._distances.maximize import maximize
from .._distances.projected_cost import costs_at, in_graph
from .._distances.prw import prw
from .._utils.backend import asarray_like, cast, epsilon, is_array, namespace
from .._utils.modes import eager
from .._utils.settings import check_count
from .._utils.spectral import unit_rows
from .._utils.validation import Measures, as_numbers, check_cloud, check_measures, check_seed, common_array
from ..costs import Power
from ..interfaces import Problem


@eager
def max_sliced_wasserstein_distance(
    X_s: Any,
    X_t: Any,
    a: Any = None,
    b: Any = None,
    n_projections: int = 50,
    p: float = 2,
    projections: Any = None,
    seed: Any = None,
    log: bool = False,
    scaler: Any = None,
) -> Any:
    """The max-sliced distance, which for p = 2 is the PRW distance at k = 1. For tensors it is differentiable.

    Parameters
    ----------
    X_s : array, n × d
        The first cloud.
    X_t : array, m × d
        The second cloud.
    a : array of length n, optional
        The weights of X_s. Their sum scales the distance to the power p.
    b : array of length m, optional
        The weights of X_t, with the same sum.
    n_projections : int
        This many random directions are tried, as in POT, beside the one that the search finds.
    p : float
        The power of the cost |x − y|ᵖ, at least 1.
    projections : array, d × count, optional
        If given, the result is the best of these alone, as in POT, and there is no search.
    seed : int, RandomState or None
        For the random directions and the search.
    log : bool
        Also return a dict of the "projections" and their costs, "projected_emds". The search's comes last.
    scaler : callable, or object with `transform`, optional
        It is applied to both clouds first.

    Returns
    -------
    distance : float or tensor
        The largest Wₚ along a direction.
    log : dict
        Only if `log` is True.

    Raises
    ------
    ValueError
        If the weights differ in their sums, or p is below 1.

    Examples
    --------
    >>> round(float(max_sliced_wasserstein_distance([[0, 0]], [[3, 4]])), 6)
    5.0
    """
    power = Power(p)
    if scaler is not None:
        transform = getattr(scaler, "transform", scaler)
        if not callable(transform):
            raise TypeError(f"scaler must be a function, have a method transform, or be None; got {scaler!r}.")
        X_s = transform(X_s)
        X_t = transform(X_t)
    for name, fixed in (("a", a), ("b", b), ("projections", projections)):
        if getattr(fixed, "requires_grad", False):
            raise ValueError(f"The distance is differentiable in the points only. Pass {name}.detach().")
    measures = check_measures(X_s, X_t, a, b)
    xp = namespace(measures.X)
    problem = Problem.from_measures(measures)
    mass = _mass(measures, a, b)
    if projections is None:
        check_count("n_projections", n_projections)
        rng = check_seed(0 if seed is None else seed)
        search: Any = prw if p == 2 else partial(maximize, cost=power)
        found = search(measures.X, measures.Y, measures.a, measures.b, k=1, seed=rng).U
        drawn = asarray_like(rng.standard_normal((n_projections, problem.d)), problem.a)
        lines = unit_rows(xp.concat([drawn, cast(found, drawn.dtype).T]))
    else:
        like = common_array({"X_s": measures.X, "projections": projections})
        lines = cast(check_cloud(projections, "projections", like), problem.a.dtype).T
        if lines.shape[1] != problem.d:
            raise ValueError(
                f"projections must have a row for each of the {problem.d} columns; it has {lines.shape[1]}."
            )
    costs = mass * costs_at(measures, lines[..., None], power.p)
    highest = cast(xp.max(costs), measures.dtype)
    if highest > 0:
        best_line = lines[int(xp.argmax(costs)), :][None, :, None]
        highest = cast(mass * costs_at(in_graph(measures, X_s, X_t), best_line, power.p)[0], measures.dtype)
    elif getattr(X_s, "requires_grad", False) or getattr(X_t, "requires_grad", False):
        highest = highest + 0 * (X_s.sum() + X_t.sum())  # a gradient of 0, where the root has none
    distance = highest ** (1 / p) if highest > 0 else highest
    record = {"projections": cast(lines.T, measures.dtype), "projected_emds": cast(costs, measures.dtype)}
    return (distance, record) if log else distance


def _mass(measures: Measures, a: Any, b: Any) -> float:
    xp = namespace(measures.X)

    def total(weights: Any, name: str) -> float:
        return 1.0 if weights is None else float(xp.sum(cast(as_numbers(weights, name, measures.X), measures.a.dtype)))

    first = total(a, "a")
    second = total(b, "b")
    arrays = [each for each in (a, b) if is_array(each) and namespace(each).isdtype(each.dtype, "real floating")]
    rounding = sum(map(epsilon, arrays))  # in half precision, 1 / n is rounded by up to 0.4%
    if not math.isclose(first, second, rel_tol=max(1e-4, rounding)):
        raise ValueError(f"a and b must have one sum; they have {first:g} and {second:g}. Divide each by its sum.")
    return first
