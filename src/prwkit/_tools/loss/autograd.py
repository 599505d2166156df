"""A solve as a node of PyTorch's graph, with a first derivative and a refusal of any other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch

from ..._utils.backend import Array
from ..._utils.modes import without_autocast
from .solution import Solution

_SECOND = (
    "prw_loss has no second derivative: the subspace and the plan move with the points, and holding them fixed would "
    "give a wrong one. Detach the gradient, or take finite differences of it."
)


def chained(scale: Array, gradient: Array) -> Array:
    """The chain rule for each pair. An invalid pair, whose gradient is NaN, adds nothing if the caller left it out.

    Its scale is then 0, or NaN if a function such as the square root came before the mask.
    """
    scale = scale.reshape(*scale.shape, *[1] * (gradient.ndim - scale.ndim))
    is_left_out = gradient.isnan() & ((scale == 0) | scale.isnan())
    return torch.where(is_left_out, 0, scale * gradient)


class TransportCost(torch.autograd.Function):  # type: ignore[misc]
    """`solve(X, Y, a, b)` gets plain tensors, even under torch.func. `done` is called on the backward pass."""

    @staticmethod
    def forward(
        X: Array, Y: Array, a: Any, b: Any, solve: Callable[..., Solution], done: Callable[[], None] | None
    ) -> tuple[Array, ...]:
        with without_autocast():
            return tuple(each.clone() for each in solve(X, Y, a, b))  # the caller may change warm_start.U in place

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Array, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        # The gradient needs no input's value, so any may change in place. These only tie it to their graph.
        ctx.anchors = [each for each in inputs[:4] if getattr(each, "requires_grad", False)]
        # Not saved for backward, since checkpointing would then replace them with those of its recomputation.
        ctx.solution = Solution(None, *output[1:])
        ctx.done = inputs[-1]

    @staticmethod
    def backward(ctx: Any, scale: Array, *_: Array) -> tuple[Array | None, ...]:
        if ctx.done is not None:
            ctx.done()
        solution = ctx.solution
        needs_x, needs_y, needs_a, needs_b, _, _ = ctx.needs_input_grad

        def in_points(slopes: Array) -> Array:
            with without_autocast():
                return chained(scale, _Final.apply(slopes, *ctx.anchors)) @ solution.U.mT

        def in_weights(gradient: Array) -> Array:
            return chained(scale, _Final.apply(gradient, *ctx.anchors))

        return (
            in_points(solution.x_slopes) if needs_x else None,
            in_points(solution.y_slopes) if needs_y else None,
            in_weights(solution.a_gradient) if needs_a else None,
            in_weights(solution.b_gradient) if needs_b else None,
            None,
            None,
        )

    @staticmethod
    def jvp(ctx: Any, *tangents: Array) -> None:
        raise NotImplementedError("prw_loss has no forward-mode derivative. Use backward, torch.func.grad or jacrev.")

    @staticmethod
    def vmap(info: Any, *arguments: Any) -> None:
        raise NotImplementedError(
            "prw_loss cannot run under vmap. Loop over the batch, or pass it whole, as B × n × d."
        )


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """A gradient that depends on the anchors, and says so if it is differentiated."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Array, *anchors: Array) -> Array:
        return gradient.view_as(gradient)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Array) -> None:
        raise RuntimeError(_SECOND)
