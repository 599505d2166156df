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
    """`solve(X, Y, a, b)` gives U and an exact plan. It runs on plain tensors, even under torch.func."""

    @staticmethod
    def forward(X: Array, Y: Array, a: Any, b: Any, solve: Callable[..., tuple[Array, Plan]]) -> tuple[Array, ...]:
        U, plan = solve(X, Y, a, b)
        wide, sides = (
            plan.mass.dtype,
            ((X, plan.x_cells, plan.x_shares, plan.rows), (Y, plan.y_cells, plan.y_shares, plan.columns)),
        )
        # A cell holds the copies of one point. Differences come before the projection, so no offset can cancel.
        sources, targets = (cloud[_one_row_each(cells, shares)[ends]].to(wide) for cloud, cells, shares, ends in sides)
        moves = (sources - targets) @ U.to(wide)
        gradients = []
        for sign, (_, cells, shares, ends) in zip((2, -2), sides, strict=True):
            pulls = moves.new_zeros(len(cells), U.shape[1]).index_add(0, ends, sign * plan.mass[:, None] * moves)
            gradients.append((shares[:, None] * pulls[cells]).to(U.dtype) @ U.T)
        return (plan.mass @ moves.square().sum(1)).to(U.dtype), *gradients

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Array, ...]) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.save_for_backward(*inputs[:2], *output[1:])

    @staticmethod
    def backward(ctx: Any, scale: Array, *_: Array) -> tuple[Array | None, ...]:
        X, Y, *gradients = ctx.saved_tensors
        return *(scale * _Final.apply(gradient, X, Y) for gradient in gradients), None, None, None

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


def _one_row_each(cells: Array, shares: Array) -> Array:
    rows = torch.nonzero(shares > 0)[:, 0]
    return torch.zeros_like(cells).index_put_((cells[rows],), rows)
