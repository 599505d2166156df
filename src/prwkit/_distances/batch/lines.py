"""From a batch of clouds to each pair's best line, its exact cost, and the gradient of that cost."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..._transport.line import stacked_line_costs
from ..._utils.backend import Array, cast, full, namespace, transpose, widest_float
from ..._utils.spectral import unit_rows
from ...engine import Multistart, TransportFunction
from ...initializers._varied import relative_lines, varied_lines
from ...inner import Sorted1D
from ...interfaces import Point
from ...methods._warm_steps import step_ahead, warm_steps
from ...methods.search._halving import count_starts, rounds_on_a_line
from ...methods.search._parts import Parts
from ...methods.search._tuning import Tuning
from ...stopping import MaxIterations
from .far_rows import FarRows, far_rows, may_share_rows
from .pairs import Batch, Side, centred, checked_side
from .peaks import peak_lines

_FRESH_STARTS = 4  # beside a warm start, since the clouds may have changed


class Schedule(NamedTuple):
    parts: Parts = Parts()  # they must all accept stacks
    tuning: Tuning = Tuning()
    steps: int | None = None  # from a warm start: that many solves, in place of a full search


class Solution(NamedTuple):
    """One entry for each pair. A pair with an invalid point or weight has NaN in the last three."""

    line: Array  # d
    next_line: Array  # d: one step further, for the next call to start from
    value: Array
    x_slopes: Array  # n: the derivative of the value in each projected point
    y_slopes: Array  # m


def solve(arrays: tuple[Array, ...], schedule: Schedule, seed: int) -> Solution:
    """X and Y, B × n × d and B × m × d in one floating dtype; and a, b and `start`: B × n, B × m, B × d or None."""
    X, Y, a, b, start = arrays
    xp = namespace(X)
    x, x_is_valid = checked_side(X, a)
    y, y_is_valid = checked_side(Y, b)
    far = far_rows(x, y) if may_share_rows(x, y) else None
    near_x, near_y = (x, y) if far is None else far.moved_in(x, y)
    centre = near_x.means if far is None else near_x.means + far.centre
    batch = centred(near_x, near_y)
    parts = schedule.parts
    if parts.inner is None and parts.ascent is None and parts.stop is None:  # the caller's may be in the data's units
        batch = batch.in_unit_scale()

    warm = None if start is None else unit_rows(cast(start, batch.X.dtype)[:, None, :])
    if warm is None or schedule.steps is None:
        best = _full_search(batch, warm, schedule, seed)
    else:
        best = _follow(batch, warm, schedule.steps, parts, seed)

    line = cast(unit_rows(cast(best.U[..., 0], widest_float(X))), X.dtype)
    is_valid = (x_is_valid & y_is_valid)[:, None]
    value, x_slopes, y_slopes = (
        xp.where(is_valid, cast(xp.reshape(each, (X.shape[0], -1)), X.dtype), full(1, xp.nan, X))
        for each in _exact_costs(x, y, centre, far, line)
    )
    next_line = cast(step_ahead(best, batch, parts)[:, 0, :, 0], X.dtype)
    return Solution(line[:, 0, :], next_line, value[:, 0], x_slopes, y_slopes)


def _full_search(batch: Batch, warm: Array | None, schedule: Schedule, seed: int) -> Point:
    lines = varied_lines(batch, count_starts(batch, 1, schedule.tuning), seed)
    starts = (lines if warm is None else batch.xp.concat([warm, lines], axis=1))[..., None]
    *early, last = rounds_on_a_line(batch, starts.shape[1], schedule.parts, schedule.tuning)
    search = Multistart()
    for stage in early:
        search.climb(stage, starts if stage is early[0] else ())

    # As for one pair, a peak takes the place of a start if it is ahead, and then climbs by the shortest steps alone.
    finalists = [search.best.best.U if early else starts, peak_lines(batch, seed)[..., None]]
    search = Multistart()
    search.climb(replace(last, stop=MaxIterations(0)), batch.xp.concat(finalists, axis=1))
    search.climb(last)
    return search.best.best


def _follow(batch: Batch, warm: Array, steps: int, parts: Parts, seed: int) -> Point:
    """The warm line has not seen these rows, so a fresh line can beat it by their noise alone.

    That noise is largest where the clouds are widest, and training on it teaches a model little. So the fresh lines
    seek a difference that is large beside the variance. Steps from them then climb the cost itself.
    """
    lines = batch.xp.concat([warm, relative_lines(batch, _FRESH_STARTS, seed)], axis=1)
    function = TransportFunction(batch, parts.inner or Sorted1D(rough=True))
    return warm_steps(function, lines[..., None], steps, parts)


def _exact_costs(x: Side, y: Side, centre: Array, far: FarRows | None, line: Array) -> tuple[Array, Array, Array]:
    """The cost along each pair's line, and its gradients. The widest dtype also keeps TF32 out of the products."""
    wide = widest_float(line)
    centre = cast(centre, wide)
    line = cast(line, wide)

    def projected(side: Side) -> Array:
        offsets = namespace(line).astype(side.points, wide, copy=True)
        offsets -= centre  # in place, to spare a second wide copy of the batch
        return line @ transpose(offsets)

    on_x = projected(x)
    on_y = projected(y)
    if far is not None:
        on_x, on_y = far.drawn_in(x, y, on_x, on_y)
    costs, x_pulls, y_pulls = stacked_line_costs(on_x, on_y, x.weights, y.weights)
    return costs, 2 * x_pulls, 2 * y_pulls
