"""The loss of one pair of clouds, by the search of `prw` or by a few steps from a warm start."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..._distances.batch.lines import Effort
from ..._distances.bracket.evaluation import point_plan
from ..._distances.bracket.plan import Plan
from ..._distances.prw import prw
from ..._distances.support import GAPS, Support
from ..._utils.backend import Array, asarray_like, cast, scatter_add, to_host, widest_float
from ..._utils.threads import one_blas_thread
from ..._utils.validation import as_numbers, check_init, check_k, check_measures, check_seed
from ...interfaces._problem import check_scale
from .batched import solve_batch
from .follow import follow
from .options import chosen_parts, stacked_effort
from .potentials import weight_gradients
from .solution import Solution
from .warm_start import RESTART_EVERY, WarmStart


def solve_pair(
    X: Array, Y: Array, a: Any, b: Any, *, k: int, state: WarmStart, options: dict[str, Any], in_weights: bool
) -> Solution:
    """`in_weights` asks for the gradient in the weights too. `state` is advanced."""
    has_own_search = bool(options.keys() - {"seed"})
    search_is_due = has_own_search and int(state._calls) % RESTART_EVERY == 0
    effort = stacked_effort(k, options)
    takes_steps = state.steps is not None and not search_is_due and not options.get("max_features")
    if takes_steps and effort is not None:
        return _as_batch_of_one(X, Y, a, b, state, effort, options.get("seed", 0), in_weights)

    _require_finite(X, Y)
    plan = (_step if takes_steps else _search)(X, Y, a, b, k, state, options)
    solution = _along_plan(X, Y, state.U, plan)
    if not in_weights:
        return solution
    a, b = (None if each is None else as_numbers(each, name, X)[None] for name, each in (("a", a), ("b", b)))
    a_gradient, b_gradient = weight_gradients(X[None], Y[None], a, b, solution.U[None])
    return solution._replace(a_gradient=a_gradient[0], b_gradient=b_gradient[0])


def _require_finite(X: Array, Y: Array) -> None:
    for name, cloud in (("X", X), ("Y", Y)):
        if not cloud.is_sparse and not cloud.isfinite().all():
            raise ValueError(
                f"{name} has NaN or infinity. If a model made it, the model has diverged: lower the learning rate, "
                "clip the gradients, or go back to a checkpoint."
            )


def _search(X: Array, Y: Array, a: Any, b: Any, k: int, state: WarmStart, options: dict[str, Any]) -> Plan:
    if state.U is not None:
        options = {"n_starts": 2, **options, "init": state.U}
    result = prw(X, Y, a, b, k=k, exact=True, **options)
    state._advance(result.U, ahead=result.U)
    return result._plan


def _as_batch_of_one(
    X: Array, Y: Array, a: Any, b: Any, state: WarmStart, effort: Effort, seed: Any, in_weights: bool
) -> Solution:
    # NaN shows in the value, and checking the input first would add a fifth to a step.
    measures = check_measures(X, Y, a, b, finite=False)
    batch_state = WarmStart(steps=state.steps)
    batch_state._calls = state._calls
    start = state._start()
    if start is not None:
        is_our_own = start is not state.U and start.shape == (measures.X.shape[1], 1)
        batch_state.U = (start if is_our_own else check_init(start, measures.X, 1, "warm_start.U"))[None]
    a, b = (None if each is None else as_numbers(each, name, X)[None] for name, each in (("a", a), ("b", b)))
    found = solve_batch(
        measures.X[None], measures.Y[None], a, b, state=batch_state, effort=effort, seed=seed, in_weights=in_weights
    )
    if not found.value.isfinite():  # where a batch gives NaN, a single pair raises
        _require_finite(X, Y)
        check_scale(measures.X, measures.a, "X")
        check_scale(measures.Y, measures.b, "Y")
    state._advance(found.U[0], batch_state._start()[0])  # type: ignore[index]
    return Solution(*(each[0] for each in found))


def _step(X: Array, Y: Array, a: Any, b: Any, k: int, state: WarmStart, options: dict[str, Any]) -> Plan:
    measures = check_measures(X, Y, a, b)
    k = check_k(k, measures.X.shape[1])
    start = state._start()
    if start is not None:
        start = check_init(start, measures.X, k, "warm_start.U")
    calls = int(state._calls)
    rng = np.random.default_rng([int(check_seed(options.get("seed", 0)).integers(2**32)), calls])
    parts = chosen_parts(options).seeded(rng)
    like = measures.a
    if X.device.type == "cpu" and type(X) is torch.Tensor and "method" not in options:
        # A step is many small operations, which NumPy runs several times faster on views of the same memory.
        X, Y, a, b = map(to_host, (measures.X, measures.Y, measures.a, measures.b))
        measures = replace(measures, X=X, Y=Y, a=a, b=b)
        start = None if start is None else to_host(start)

    with one_blas_thread():  # its idle threads would spin against those of PyTorch
        support = Support(measures, GAPS[0])
        found = follow(support.problem, k, start, state.steps or 1, calls, parts, rng)
    state._advance(asarray_like(found.U, like, measures.dtype), asarray_like(found.next_U, like))
    return support.whole_plan(point_plan(found.coupling))


def _along_plan(X: Array, Y: Array, U: Array, plan: Plan) -> Solution:
    """The cost of a plan in the subspace U, and its gradient in the projected points."""
    rows, columns, mass = plan.between_points().like(cast(U, widest_float(U)))  # so that equal rows are pulled apart
    # Differences come before the projection, so no offset can cancel.
    displacements = (X[rows].to(mass.dtype) - Y[columns].to(mass.dtype)) @ U.to(mass.dtype)
    slopes = 2 * mass[:, None] * displacements
    return Solution(
        value=(mass @ displacements.square().sum(dim=1)).to(U.dtype),
        U=U,
        x_slopes=scatter_add(rows, slopes, len(X)).to(U.dtype),
        y_slopes=scatter_add(columns, -slopes, len(Y)).to(U.dtype),
        a_gradient=U.new_empty(0),
        b_gradient=U.new_empty(0),
    )
