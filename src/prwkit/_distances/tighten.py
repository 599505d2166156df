"""What a result holds of its subspace, and the climb by which `Result.tighten` may find a better one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.backend import Array, cast
from .._utils.spectral import descending_eigh, fix_signs
from ..engine import Run
from ..engine._monitor import Monitor
from ..interfaces import Stop
from ..methods import Search
from ..methods._columns import search_varying
from .bracket.bounds import Bounds
from .bracket.evaluation import exact_is_affordable
from .bracket.referee import best_of
from .layout import Layout

_HIGHER = 1 + 1e-9  # times the value; less is rounding
_CLIMBED = "tighten reached this value, from the leading directions of the relaxation"


def subspace_fields(bounds: Bounds, layout: Layout, U: Array, dtype: Any, stop: Stop) -> dict[str, Any]:
    """The fields of a `Result` that follow from U, at which `bounds` has the evaluation, and from its ending."""
    problem, evaluation = bounds.problem, bounds.evaluation
    problem._memo.clear()  # the result keeps the problem, and has no use for this
    shift = problem.shift @ U
    costs, rotation = descending_eigh(evaluation.moment + shift[:, None] * shift)
    return {
        "value": evaluation.cost + problem.shift_cost(U),
        "exact": evaluation.coupling is not None,
        "U": cast(fix_signs(U @ rotation), dtype),
        "converged": stop.converged,
        "message": stop.message,
        "reason": stop.reason,
        "_direction_costs": costs,
        "_plan": layout.whole_plan(evaluation.plan),
        "_bounds": bounds,
        "_layout": layout,
    }


def fields_after_climb(result: Any, start: Array) -> dict[str, Any]:
    """The fields of the result that change, if the default search rises from `start` to a higher value."""
    bounds, layout = result._bounds, result._layout
    problem = replace(bounds.problem)  # whose memo the search may fill
    monitor = Monitor()
    found = search_varying(Search(), problem, bounds.k, Run(np.random.default_rng(0), start, None, 1, monitor))
    subspaces = {place: layout.kept_apart(problem, each.U) for place, each in enumerate(found)}
    places = [place for place, U in subspaces.items() if U is not None]
    if not places:
        return {}
    n, m = problem.shape
    is_exact = bool(result.settings["exact"]) or exact_is_affordable(n, m, bounds.k)
    best, verdict = best_of(problem, [subspaces[place] for place in places], is_exact)
    if verdict.value - verdict.doubt <= _HIGHER * result.value:
        return {}

    stop = found[places[best]].stop.with_note(_CLIMBED)
    number = 1 + max((each.start for each in (*result.climbs, *result.history)), default=-1)
    higher = replace(bounds, evaluation=verdict.evaluation)
    return subspace_fields(higher, layout, subspaces[places[best]], result.U.dtype, stop) | {
        "history": (*result.history, *(replace(each, start=number) for each in monitor.history)),
        "climbs": (*result.climbs, *(replace(each, start=number) for each in monitor.climbs)),
    }
