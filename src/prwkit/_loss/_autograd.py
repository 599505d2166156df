"""The transport cost as a node of PyTorch's graph, with a first derivative and a refusal of any other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch

from .._base._backend import Array
from .._bracket._plan import Plan

_SECOND = (
    "prw_loss has no second derivative: the subspace and the plan move with the points, and holding them fixed would "
    "give a wrong one. Detach the gradient, or take finite differences of it."
)


class TransportCost(torch.autograd.Function):  # type: ignore[misc]
    """The cost |x − y|ᵖ. `solve(X, Y, a, b)` gives U and an exact plan, on plain tensors even under torch.func."""

    @staticmethod
    def forward(
        X: Array, Y: Array, a: Any, b: Any, solve: Callable[..., tuple[Array, Plan]], p: float
    ) -> tuple[Array, ...]:
        U, plan = solve(X, Y, a, b)
        rows, columns, mass = plan.between_points()  # so that equal rows are pulled apart
        # Differences come before the projection, so no offset can cancel.
        moves = (X[rows].to(mass.dtype) - Y[columns].to(mass.dtype)) @ U.to(mass.dtype)
        lengths = moves.norm(dim=1)
        pulls = (p * mass * torch.where(lengths > 0, lengths, 1.0) ** (p - 2))[:, None] * moves
        gradients = (
            pulls.new_zeros(len(cloud), U.shape[1]).index_add(0, ends, sign * pulls).to(U.dtype) @ U.T
            for cloud, ends, sign in ((X, rows, 1), (Y, columns, -1))
        )
        return (mass @ lengths**p).to(U.dtype), *gradients

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Array, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.save_for_backward(*inputs[:2], *output[1:])

    @staticmethod
    def backward(ctx: Any, scale: Array, *_: Array) -> tuple[Array | None, ...]:
        X, Y, *gradients = ctx.saved_tensors
        return *(scale * _Final.apply(gradient, X, Y) for gradient in gradients), None, None, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Array) -> None:
        raise NotImplementedError("prw_loss has no forward-mode derivative. Use backward, torch.func.grad or jacrev.")

    @staticmethod
    def vmap(info: Any, *arguments: Any) -> None:
        raise NotImplementedError("prw_loss cannot run under vmap: each pair has its own search. Loop over the batch.")


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """A gradient that depends on the points, and says so if it is differentiated."""

    generate_vmap_rule = True

    @staticmethod
    def forward(gradient: Array, X: Array, Y: Array) -> Array:
        return gradient.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Array) -> None:
        raise RuntimeError(_SECOND)
