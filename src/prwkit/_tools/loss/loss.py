"""The squared distance as a PyTorch loss. The modules that need PyTorch are imported on the first call."""

from __future__ import annotations

import sys
from typing import Any

from ..._utils.backend import Array
from ..._utils.modes import eager
from ..._utils.validation import check_k
from ...methods._warm_start import WarmStart
from .solution import Solution


def prw_loss(
    X: Array, Y: Array, a: Any = None, b: Any = None, *, k: int = 2, warm_start: WarmStart | None = None, **options: Any
) -> Array:
    """The squared PRW distance of a pair of clouds or of a batch of pairs, differentiable in the points and weights.

    By Danskin's theorem the gradient is that of the cost with the optimal U and plan held fixed. The solver is not
    unrolled. The value is always the exact cost at that U. The plan is one between the rows as given, so equal rows
    can get different gradients. A second derivative raises an error.

    A batch at k = 1 is solved at once, in a fixed number of steps, without any read from the device. So is one
    with a `method` whose parts all accept stacks. At k > 1, or with any other option but `seed`, a batch gives what a
    loop over its pairs gives. In a batch, a pair with NaN, infinity or invalid weights gets the value NaN, and adds
    nothing to any gradient if it is left out of the loss. A single pair raises an error.

    Parameters
    ----------
    X : tensor, n × d or B × n × d
        The first cloud, or a batch of them.
    Y : tensor, m × d or B × m × d
        The second. Beside a batch, a single cloud serves every pair.
    a : tensor or list, n or B × n, optional
        The weights of X, which are scaled to sum to 1. Rows of weight 0 take no part, so they can pad clouds of unequal
        sizes.
    b : tensor or list, m or B × m, optional
        The weights of Y.
    k : int
        The dimension of the subspace, from 1 to d.
    warm_start : WarmStart, optional
        The search starts from its U, and it is updated. For training, use `WarmStart(steps=1)`.
    **options
        Passed to `prw`. With `WarmStart(steps=...)`, any but `seed` make every 60th call a full search, and
        `max_features` makes every call one. The parts of `method` also take the steps in between.

    Returns
    -------
    tensor
        A scalar, or B values.

    Raises
    ------
    TypeError
        If the clouds are not tensors.
    ValueError
        If the shapes do not match, or a single pair has NaN or invalid weights.

    Examples
    --------
    >>> import prwkit, torch
    >>> X, Y = torch.zeros(1, 2, requires_grad=True), torch.tensor([[3.0, 4.0]])
    >>> loss = prwkit.prw_loss(X, Y, k=1)
    >>> loss.backward()
    >>> round(loss.item()), X.grad.round()
    (25, tensor([[-6., -8.]]))
    >>> prwkit.prw_loss(torch.stack([X, Y]).detach(), Y, k=1).round()
    tensor([25.,  0.])
    """
    torch: Any = sys.modules.get("torch")
    for name, cloud in (("X", X), ("Y", Y)):
        if torch is None or not isinstance(cloud, torch.Tensor):
            raise TypeError(f"{name} must be a PyTorch tensor; got {type(cloud).__name__}. For other arrays, use prw.")
    if warm_start is not None and not isinstance(warm_start, WarmStart):
        raise TypeError("warm_start must be a prwkit.WarmStart(), or None. To start from a given U, pass init=U.")
    if not options.pop("exact", True):
        raise ValueError("exact must be True, because the gradient needs the exact plan. Use smaller batches instead.")
    in_weights = any(isinstance(weights, torch.Tensor) and weights.requires_grad for weights in (a, b))

    if X.ndim <= 2 and Y.ndim <= 2:
        return _eager_loss(X, Y, a, b, k, warm_start, options, in_weights)

    from .batch_input import as_batch

    X, Y, a, b = as_batch(X, Y, a, b)
    k = check_k(k, X.shape[2])
    if warm_start is not None:
        warm_start._require_shape((X.shape[0], X.shape[2], k))
    if k == 1 and all(name == "seed" for name in options) and torch.compiler.is_compiling():
        from .batched import compiled_loss, solve_as_one

        state = WarmStart() if warm_start is None else warm_start
        solution, ahead = solve_as_one(X, Y, a, b, state._start(), state, None, options.get("seed", 0), in_weights)
        state._advance(solution.U, ahead)
        return compiled_loss(X, Y, a, b, solution)
    return _eager_loss(X, Y, a, b, k, warm_start, options, in_weights)


@eager
def _eager_loss(
    X: Array, Y: Array, a: Any, b: Any, k: int, warm_start: WarmStart | None, options: dict[str, Any], in_weights: bool
) -> Array:
    from . import replay, route
    from .autograd import TransportCost

    records = []
    needs_gradient = in_weights or X.requires_grad or Y.requires_grad

    def solve(*inputs: Any) -> Solution:
        state, seed, record = replay.begin(warm_start, options.get("seed", 0), inputs, k, needs_gradient)
        records.append(record)
        return route.solve(*inputs, k=k, state=state, options=options | {"seed": seed}, in_weights=in_weights)

    def done() -> None:
        for record in filter(None, records):
            record.done()

    if X.ndim == 2 and warm_start is not None and getattr(warm_start.U, "ndim", 2) == 3:
        warm_start._require_shape((X.shape[1], k))
    return TransportCost.apply(X, Y, a, b, solve, done)[0]
