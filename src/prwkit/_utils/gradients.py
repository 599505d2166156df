"""Gradients from PyTorch's autograd, for arrays of any library."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from .backend import Array, asarray_like, library_name, to_host
from .extras import import_extra

_DTYPE_MISMATCH = re.compile("dtype|type|double", re.IGNORECASE)  # PyTorch words it differently in each operation


def value_and_gradients(function: Callable[..., Array], arrays: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    """function(*arrays) on tensors, and its gradients in the first `count` of them, in the library of the arrays."""
    torch = import_extra("torch", "Autograd", "torch")
    is_native = library_name(arrays[0]) == "torch"
    with torch.inference_mode(False), torch.enable_grad():
        tensors = [each.detach().clone() if is_native else torch.tensor(to_host(each), device="cpu") for each in arrays]
        try:
            value, gradients = _differentiate(torch, function, tensors, count)
        except RuntimeError as error:
            # The search runs in float64, but the function may hold a module or a tensor in float32.
            if tensors[0].dtype == torch.float32 or not _DTYPE_MISMATCH.search(str(error)):
                raise
            value, gradients = _differentiate(torch, function, [each.detach().float() for each in tensors], count)
    like = arrays[0]
    return value, *(each.to(like.dtype) if is_native else asarray_like(each.numpy(), like) for each in gradients)


def _differentiate(
    torch: Any, function: Callable[..., Array], tensors: list[Array], count: int
) -> tuple[float, list[Array]]:
    leaves = [each.requires_grad_() for each in tensors[:count]]
    value = function(*tensors)
    if not getattr(value, "requires_grad", False) or value.numel() != 1:
        raise TypeError("its function must return one number, computed from its arguments by Torch operations")
    gradients = list(torch.autograd.grad(value, leaves, allow_unused=True))
    is_all_unused = all(gradient is None for gradient in gradients)
    for place, gradient in enumerate(gradients):
        if gradient is not None:
            continue
        if is_all_unused or _depends_on(function, tensors, place, value.item()):
            raise ValueError(
                f"no gradient reaches argument {place + 1} of its function; keep detach(), item(), numpy() and "
                "no_grad() out of the computation"
            )
        gradients[place] = torch.zeros_like(leaves[place])
    return value.item(), gradients


def _depends_on(function: Callable[..., Array], tensors: list[Array], place: int, value: float) -> bool:
    """An argument without a gradient is in order only if the function ignores it. A random function proves nothing."""
    changed = list(tensors)
    changed[place] = 1.1 * tensors[place]
    return function(*changed).item() != value and function(*tensors).item() == value
