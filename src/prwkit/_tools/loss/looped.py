"""The loss pair by pair, by the search of `prw` or by a few steps from a warm start."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import torch

from ..._distances.bracket.evaluation import point_plan
from ..._distances.bracket.plan import Plan
from ..._distances.prw import prw
from ..._distances.support import GAPS, Support
from ..._utils.backend import Array, asarray_like, cast, eye, on_host, scatter_add, to_host, widest_float
from ..._utils.threads import map_on_threads, one_blas_thread
from ..._utils.validation import check_init, check_measures, check_seed, result_dtype
from ...methods._named import parts_of, resolve_method
from ...methods._warm_start import RESTART_EVERY, WarmStart
from ...methods.search._parts import Parts
from .follow import follow
from .potentials import weight_gradients
from .solution import Solution

_THREADS_FROM = 100_000  # pairs of points. Smaller solves spend their time in Python, which threads cannot share


def chosen_parts(options: dict[str, Any]) -> Parts:
    return parts_of(resolve_method(options["method"]), "the warm steps") if "method" in options else Parts()


def takes_steps(state: WarmStart, options: dict[str, Any]) -> bool:
    """Whether this call takes a few steps, in place of a full search."""
    search_is_due = bool(options.keys() - {"seed"}) and int(state._calls) % RESTART_EVERY == 0
    return state.steps is not None and not search_is_due and not options.get("max_features")


def solve_one_by_one(
    X: Array, Y: Array, a: Any, b: Any, start: Any, state: WarmStart, k: int, options: dict[str, Any], in_weights: bool
) -> tuple[Solution, Array]:
    """The solution of a batch, and the starts for the next call."""
    if takes_steps(state, options) and "method" not in options and not on_host(X):
        # Each pair's transport runs on the host, so the whole batch goes there, and the device is waited for once.
        x, y, a, b, start = (None if each is None else each.detach().cpu() for each in (X, Y, a, b, start))
        found, ahead = solve_one_by_one(x, y, a, b, start, state, k, options, in_weights)
        solution = Solution(*(asarray_like(each, X, each.dtype) for each in found))
        return solution, asarray_like(ahead, X, widest_float(X))
    batch, n, _ = X.shape

    def solve(i: int) -> tuple[Solution, Array]:
        pair = X[i], Y[i], None if a is None else a[i], None if b is None else b[i]
        U = None if start is None else start[i % len(start)]
        with torch.no_grad():  # a new thread has its own mode
            if not _is_valid(*pair):  # its subspace stays as it was
                found = _undefined(X[i], Y[i], k, U, in_weights)
                return found, found.U
            if takes_steps(state, options):
                plan, U, ahead = _step(*pair, U, k, state, options)
            else:
                own = options if U is None else {"n_starts": 2, **options, "init": U}
                result = prw(*pair, k=k, exact=True, **own)
                plan, U, ahead = result._plan, result.U, result.U
            return _along_plan(*pair, U, plan, in_weights), ahead

    # A callback or a generator would see the pairs in a random order.
    is_ordered = options.get("callback") is not None or not isinstance(options["seed"], Integral)
    # MPS can crash, and so can CUDA's first factorisation, if several threads call the device.
    suits_threads = on_host(X) and n * Y.shape[1] >= _THREADS_FROM and not is_ordered
    n_threads = torch.get_num_threads() if suits_threads else 1
    solutions, starts = zip(*map_on_threads(solve, range(batch), n_threads), strict=True)
    ahead = torch.stack([cast(U, widest_float(X)) for U in starts])
    return Solution(*map(torch.stack, zip(*solutions, strict=True))), ahead


def _is_valid(X: Array, Y: Array, *weights: Array | None) -> bool:
    given = [each for each in weights if each is not None]
    are_finite = all(each.isfinite().all() for each in (X, Y, *given))
    return are_finite and all(each.min() >= 0 and each.max() > 0 for each in given)


def _undefined(X: Array, Y: Array, k: int, U: Array | None, in_weights: bool) -> Solution:
    nan = torch.full((), torch.nan, dtype=result_dtype(X, Y), device=X.device)
    return Solution(
        value=nan,
        U=eye(X.shape[1], nan, columns=k) if U is None else U.to(nan.dtype),
        x_slopes=nan.expand(len(X), k),
        y_slopes=nan.expand(len(Y), k),
        a_gradient=nan.expand(len(X) if in_weights else 0),
        b_gradient=nan.expand(len(Y) if in_weights else 0),
    )


def _step(
    X: Array, Y: Array, a: Any, b: Any, start: Array | None, k: int, state: WarmStart, options: dict[str, Any]
) -> tuple[Plan, Array, Array]:
    """The plan, its subspace, and the next call's start."""
    measures = check_measures(X, Y, a, b, finite=False)
    if start is not None:
        start = check_init(start, measures.X, k, "warm_start.U")
    calls = int(state._calls)
    rng = np.random.default_rng([int(check_seed(options["seed"]).integers(2**32)), calls])
    parts = chosen_parts(options).seeded(rng)
    like, dtype = measures.a, measures.dtype
    if X.device.type == "cpu" and type(X) is torch.Tensor and "method" not in options:
        # A step is many small operations, which NumPy runs several times faster on views of the same memory.
        X, Y, a, b = map(to_host, (measures.X, measures.Y, measures.a, measures.b))
        measures = replace(measures, X=X, Y=Y, a=a, b=b, dtype=X.dtype)
        start = None if start is None else to_host(start)

    with one_blas_thread():  # its idle threads would spin against those of PyTorch
        support = Support(measures, GAPS[0])
        found = follow(support.problem, k, start, state.steps or 1, calls, parts, rng)
    plan = support.layout.whole_plan(point_plan(found.coupling))
    return plan, asarray_like(found.U, like, dtype), asarray_like(found.next_U, like)


def _along_plan(X: Array, Y: Array, a: Any, b: Any, U: Array, plan: Plan, in_weights: bool) -> Solution:
    """The cost of a plan in the subspace U, and its gradient in the projected points, and perhaps the weights."""
    rows, columns, mass = plan.between_points().like(cast(U, widest_float(U)))  # so that equal rows are pulled apart
    # Differences come before the projection, so no offset can cancel.
    displacements = (X[rows].to(mass.dtype) - Y[columns].to(mass.dtype)) @ U.to(mass.dtype)
    slopes = 2 * mass[:, None] * displacements
    gradients = U.new_empty(1, 0), U.new_empty(1, 0)
    if in_weights:
        gradients = weight_gradients(*(None if each is None else each[None] for each in (X, Y, a, b, U)))
    return Solution(
        value=(mass @ displacements.square().sum(dim=1)).to(U.dtype),
        U=U,
        x_slopes=scatter_add(rows, slopes, len(X)).to(U.dtype),
        y_slopes=scatter_add(columns, -slopes, len(Y)).to(U.dtype),
        a_gradient=gradients[0][0],
        b_gradient=gradients[1][0],
    )
