"""The loss of a batch at k = 1, as one array."""

from __future__ import annotations

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import torch

from ..._distances.batch.chunks import solve_in_chunks
from ..._distances.batch.lines import Schedule
from ..._utils.backend import Array, widest_float
from ..._utils.modes import without_autocast
from ..._utils.validation import check_seed, result_dtype
from ...methods._warm_start import RESTART_EVERY, WarmStart
from .autograd import chained
from .potentials import weight_gradients
from .solution import Solution


def solve_as_one(
    X: Array,
    Y: Array,
    a: Any,
    b: Any,
    start: Any,
    state: WarmStart,
    schedule: Schedule | None,
    seed: Any,
    in_weights: bool,
) -> tuple[Solution, Array]:
    """The solution, and the next call's starts. To the compiler the search is one operation, or it would unroll it."""
    if torch.compiler.is_compiling():
        search = _search_operation
        if isinstance(state._calls, int):  # in a module or a global, each new integer would be compiled anew
            state._calls = torch.tensor(state._calls, device="cpu")
    else:
        search = partial(_search, schedule=schedule or Schedule())
        seed = int(seed) if isinstance(seed, Integral) else int(check_seed(seed).integers(2**32))
    if start is not None and len(start) != len(X):  # as for a data loader's last batch
        start = start[torch.arange(len(X), device=start.device) % len(start)]
    a, b, start = (None if each is None else each.detach() for each in (a, b, start))
    ahead, *solution = search(X.detach(), Y.detach(), a, b, start, state.steps or 0, state._calls, seed, in_weights)
    return Solution(*solution), ahead


def compiled_loss(X: Array, Y: Array, a: Array | None, b: Array | None, solution: Solution) -> Array:
    """The value, plus terms that are 0 and have its gradient. The compiler can differentiate these."""
    loss = solution.value
    line = solution.U.mT
    for points, slopes in ((X, solution.x_slopes), (Y, solution.y_slopes)):
        if points.requires_grad:
            loss = loss + _ZeroWithGradient.apply(points, slopes * line)
    for weights, gradient in ((a, solution.a_gradient), (b, solution.b_gradient)):
        if weights is not None and weights.requires_grad:
            loss = loss + _ZeroWithGradient.apply(weights, gradient)
    return loss


class _ZeroWithGradient(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, argument: Array, gradient: Array) -> Array:
        ctx.save_for_backward(gradient)
        return gradient.new_zeros(len(gradient))

    @staticmethod
    def backward(ctx: Any, scale: Array) -> tuple[Array, None]:
        return chained(scale, ctx.saved_tensors[0]), None


def _search(
    X: torch.Tensor,
    Y: torch.Tensor,
    a: torch.Tensor | None,
    b: torch.Tensor | None,
    start: torch.Tensor | None,
    steps: int,
    calls: int | torch.Tensor,
    seed: int,
    in_weights: bool,
    schedule: Schedule = Schedule(),
) -> list[torch.Tensor]:
    """The next call's start, and then the fields of a `Solution`. `steps` is 0 for a full search."""
    dtype = result_dtype(X, Y)
    weights = [None if each is None else each.to(widest_float(X)) for each in (a, b)]
    arrays = [X.to(dtype), Y.to(dtype), *weights, None if start is None else start[..., 0].to(X.device, dtype)]
    calls = int(calls)
    restarts = calls > 0 and calls % RESTART_EVERY == 0
    seed = (seed + calls) % 2**32  # so that each call tries other starts
    parts = schedule.parts.seeded(np.random.default_rng(seed))
    schedule = schedule._replace(parts=parts, steps=None if restarts else steps or None)

    with without_autocast():
        if X.device.type == "cpu" and type(X) is torch.Tensor:
            # The same code, on views of the same memory. NumPy sorts several times faster.
            # Inductor drops the caller's detach().
            views: Any = (None if each is None else np.from_dlpack(each.detach().resolve_neg()) for each in arrays)
            on_host = solve_in_chunks(tuple(views), schedule, seed, torch.get_num_threads())
            found = type(on_host)(*map(torch.from_numpy, on_host))
        else:
            found = solve_in_chunks(tuple(arrays), schedule, seed)
        U = found.line[..., None]
        gradients = [U.new_empty(len(U), 0), U.new_empty(len(U), 0)]
        if in_weights:
            unless_invalid = 0 * found.value[:, None]
            gradients = [each + unless_invalid for each in weight_gradients(X, Y, a, b, U)]
    ahead = found.next_line[..., None]
    return [ahead, found.value, U, found.x_slopes[..., None], found.y_slopes[..., None], *gradients]


def _shapes(
    X: Array, Y: Array, a: Any, b: Any, start: Any, steps: int, calls: Any, seed: int, in_weights: bool
) -> list[torch.Tensor]:
    batch, n, d = X.shape
    m = Y.shape[1]
    of_weights = [(batch, n), (batch, m)] if in_weights else [(batch, 0), (batch, 0)]
    shapes = [(batch, d, 1), (batch,), (batch, d, 1), (batch, n, 1), (batch, m, 1), *of_weights]
    return [X.new_empty(shape, dtype=result_dtype(X, Y)) for shape in shapes]


def _contiguous_search(*arguments: Any) -> list[torch.Tensor]:
    return [each.clone(memory_format=torch.contiguous_format) for each in _search(*arguments)]


_search_operation = torch.library.custom_op(
    "prwkit::max_sliced",
    _contiguous_search,
    mutates_args=(),
    schema=(
        "(Tensor X, Tensor Y, Tensor? a, Tensor? b, Tensor? start, SymInt steps, Tensor calls, SymInt seed, "
        "bool in_weights) -> Tensor[]"
    ),
)
_search_operation.register_fake(_shapes)
