"""The squared distance as a PyTorch loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._base._backend import Array, is_array, library_name
from .._distances._prw import prw


@dataclass(eq=False)
class WarmStart:
    """Carries the subspace from one call of `prw_loss` to the next.

    Attributes
    ----------
    U : tensor or None
        The last call's subspace, outside the autograd graph.
    """

    U: Array | None = None


def prw_loss(
    X: Array, Y: Array, a: Any = None, b: Any = None, *, k: int = 2, warm_start: WarmStart | None = None, **options: Any
) -> Array:
    """The squared PRW distance as a scalar tensor, differentiable in the points X and Y.

    By Danskin's theorem the gradient is that of the cost with the optimal U and plan held fixed. The solver is not
    unrolled, so the graph holds only O(n + m) projected points. The value is always exact.

    Parameters
    ----------
    X, Y : tensor, n × d and m × d
    a, b : tensor or list, optional
        Weights. They get no gradient.
    k : int
    warm_start : WarmStart, optional
        The search starts from its U, and from one fresh start in case the clouds now differ elsewhere. It is updated.
    **options
        Passed to `prw`.

    Examples
    --------
    >>> import prwkit, torch
    >>> X, Y = torch.zeros(1, 2, requires_grad=True), torch.tensor([[3.0, 4.0]])
    >>> loss = prwkit.prw_loss(X, Y, k=1)
    >>> loss.backward()
    >>> round(loss.item()), X.grad.round()
    (25, tensor([[-6., -8.]]))
    """
    for name, cloud in (("X", X), ("Y", Y)):
        if not is_array(cloud) or library_name(cloud) != "torch":
            raise TypeError(f"{name} must be a PyTorch tensor; got {type(cloud).__name__}. For other arrays, use prw.")
    for name, weights in (("a", a), ("b", b)):
        if getattr(weights, "requires_grad", False):
            raise ValueError(f"prw_loss is differentiable in the points only. Pass {name}.detach().")
    if warm_start is not None and not isinstance(warm_start, WarmStart):
        raise TypeError("warm_start must be a prwkit.WarmStart(), or None. To start from a given U, pass init=U.")
    if not options.pop("exact", True):
        raise ValueError("exact must be True, because the gradient needs the exact plan. Use smaller batches instead.")
    import torch

    if warm_start is not None and warm_start.U is not None:
        options = {"n_starts": 2, **options, "init": warm_start.U}
    with torch.autocast(X.device.type, enabled=False):
        result = prw(X, Y, a, b, k=k, exact=True, **options)
        U, plan = result.U, result._plan
        if warm_start is not None:
            warm_start.U = U
        # In an exact plan, a cell holds the copies of one point.
        centre = X.detach()[plan.x_shares > 0].median(0).values.to(U.dtype)  # a large offset must not cancel later
        x, y = (
            U.new_zeros(len(cells), k).index_add(
                0, cells, shares[:, None].to(U.dtype) * ((cloud.to(U.dtype) - centre) @ U)
            )
            for cloud, cells, shares in ((X, plan.x_cells, plan.x_shares), (Y, plan.y_cells, plan.y_shares))
        )
        return plan.mass.to(U.dtype) @ (x[plan.rows] - y[plan.columns]).square().sum(1)
