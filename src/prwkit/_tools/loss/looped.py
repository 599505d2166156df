"""The loss of a batch as a loop over its pairs: for k > 1, and for a search of the caller's own."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import torch

from ..._utils.backend import Array, cast, eye, on_host, widest_float
from ..._utils.threads import map_on_threads
from ..._utils.validation import result_dtype
from .pair import solve_pair
from .solution import Solution
from .warm_start import WarmStart

_THREADS_FROM = 1_000_000  # pairs of points. Smaller solves spend their time in Python, which threads cannot share


def solve_looped(
    X: Array,
    Y: Array,
    a: Array | None,
    b: Array | None,
    *,
    k: int,
    state: WarmStart,
    options: dict[str, Any],
    in_weights: bool,
) -> Solution:
    batch, n, _ = X.shape
    states = [_state_of_pair(state, i) for i in range(batch)]

    def solve(i: int) -> Solution:
        weights = [None if each is None else each[i] for each in (a, b)]
        with torch.no_grad():  # a new thread has its own mode
            if not _is_valid(X[i], Y[i], weights):
                return _undefined(X[i], Y[i], k, states[i], in_weights)
            return solve_pair(X[i], Y[i], *weights, k=k, state=states[i], options=options, in_weights=in_weights)

    # A callback or a generator would see the pairs in a random order.
    is_ordered = options.get("callback") is not None or not isinstance(options.get("seed", 0), Integral)
    # MPS can crash, and so can CUDA's first factorisation, if several threads call the device.
    suits_threads = on_host(X) and n * Y.shape[1] >= _THREADS_FROM and not is_ordered
    solutions = map_on_threads(solve, range(batch), min(torch.get_num_threads(), batch) if suits_threads else 1)

    wide = widest_float(X)
    ahead = [cast(each._start(), wide) for each in states]
    state._advance(torch.stack([each.U for each in solutions]), torch.stack(ahead))
    return Solution(*map(torch.stack, zip(*solutions, strict=True)))


def _state_of_pair(state: WarmStart, i: int) -> WarmStart:
    own = WarmStart(steps=state.steps)
    own._calls = state._calls
    start = state._start()
    if state.U is not None and start is not None:
        own.U = state.U[i % len(start)]
        own._ahead = own.U, start[i % len(start)]
    return own


def _is_valid(X: Array, Y: Array, weights: list[Array | None]) -> bool:
    given = [each for each in weights if each is not None]
    are_finite = all(each.isfinite().all() for each in (X, Y, *given))
    return are_finite and all(each.min() >= 0 and each.max() > 0 for each in given)


def _undefined(X: Array, Y: Array, k: int, state: WarmStart, in_weights: bool) -> Solution:
    """NaN for this pair alone. Its subspace stays as it was."""
    nan = torch.full((), torch.nan, dtype=result_dtype(X, Y), device=X.device)
    if state.U is None:
        state.U = eye(X.shape[1], nan, columns=k)
    return Solution(
        value=nan,
        U=state.U.to(nan.dtype),
        x_slopes=nan.expand(len(X), k),
        y_slopes=nan.expand(len(Y), k),
        a_gradient=nan.expand(len(X) if in_weights else 0),
        b_gradient=nan.expand(len(Y) if in_weights else 0),
    )
