"""The way of a call. A single pair is a batch of one, and a batch is solved as one array or pair by pair."""

from __future__ import annotations

from typing import Any

import torch

from ..._distances.batch.lines import Schedule
from ..._utils.backend import Array
from ..._utils.centring import check_scale
from ..._utils.validation import as_numbers, check_init, check_k, check_measures
from ...methods import Search, Solver
from ...methods._named import resolve_method
from ...methods._warm_start import WarmStart
from .batched import solve_as_one
from .looped import chosen_parts, solve_one_by_one, takes_steps
from .solution import Solution


def solve(
    X: Array, Y: Array, a: Any, b: Any, *, k: int, state: WarmStart, options: dict[str, Any], in_weights: bool
) -> Solution:
    """`in_weights` asks for the gradient in the weights too. `state` is advanced."""
    is_pair = X.ndim <= 2
    start = state._start()
    if is_pair:
        X, Y, a, b, start = _as_batch_of_one(X, Y, a, b, k, state)

    schedule = _stacked_schedule(k, options)
    # The full search of one pair is that of `prw`, which is more thorough than a batch can afford.
    if schedule is not None and (not is_pair or takes_steps(state, options)):
        found, ahead = solve_as_one(X, Y, a, b, start, state, schedule, options["seed"], in_weights)
    else:
        found, ahead = solve_one_by_one(X, Y, a, b, start, state, k, options, in_weights)

    if is_pair:
        found, ahead = Solution(*(each[0] for each in found)), ahead[0]
        if not found.value.isfinite():  # where a batch gives NaN, a single pair raises
            _refuse(X[0], Y[0], *(None if each is None else each[0] for each in (a, b)))
    state._advance(found.U, ahead)
    return found


def _as_batch_of_one(X: Array, Y: Array, a: Any, b: Any, k: int, state: WarmStart) -> list[Any]:
    """With the start. NaN is left to show in the value, since a look at the input would add a fifth to a step."""
    measures = check_measures(X, Y, a, b, finite=False)
    k = check_k(k, measures.X.shape[1])
    start = state._start()
    if start is not None and (start is state.U or start.shape != (measures.X.shape[1], k)):
        start = check_init(start, measures.X, k, "warm_start.U")
    a, b = (None if each is None else as_numbers(each, name, X) for name, each in (("a", a), ("b", b)))
    return [None if each is None else each[None] for each in (measures.X, measures.Y, a, b, start)]


def _refuse(X: Array, Y: Array, a: Array | None, b: Array | None) -> None:
    for name, cloud in (("X", X), ("Y", Y)):
        if not torch.isfinite(cloud).all():
            raise ValueError(
                f"{name} has NaN or infinity. If a model made it, the model has diverged: lower the learning rate, "
                "clip the gradients, or go back to a checkpoint."
            )
    measures = check_measures(X, Y, a, b)
    check_scale(measures.X, measures.a, "X")
    check_scale(measures.Y, measures.b, "Y")


def _stacked_schedule(k: int, options: dict[str, Any]) -> Schedule | None:
    """The search for a batch that climbs as one array. None if the options need one pair at a time."""
    if k != 1 or options.keys() - {"seed", "method"}:
        return None
    method = resolve_method(options.get("method", "auto"))
    if type(method) is Search and method.initializers is None:
        schedule = Schedule(method._parts, method.tuning)
    elif type(method) is Solver:
        schedule = Schedule(chosen_parts(options))
    else:
        return None
    return schedule if schedule.parts.accept_stacks else None
