"""Gradients from PyTorch's autograd, for arrays of any library."""

from __future__ import annotations

from collections.abc import Callable

from ._backend import Array, asarray_like, library_name, to_host
from ._extras import import_extra


def value_and_gradients(function: Callable[..., Array], arrays: tuple[Array, ...], count: int) -> tuple[Array, ...]:
    """function(*arrays) on tensors, and its gradients in the first `count` of them, in the library of the arrays."""
    torch, native = import_extra("torch", "Autograd", "torch"), library_name(arrays[0]) == "torch"
    with torch.inference_mode(False), torch.enable_grad():
        tensors = [each.detach().clone() if native else torch.tensor(to_host(each)) for each in arrays]
        leaves = [each.requires_grad_() for each in tensors[:count]]
        if not getattr(value := function(*tensors), "requires_grad", False) or value.numel() != 1:
            raise TypeError("its function must return one number, computed from its arguments by Torch operations")
        gradients = torch.autograd.grad(value, leaves, allow_unused=True, materialize_grads=True)
    return value.item(), *(each if native else asarray_like(each.numpy(), arrays[0]) for each in gradients)
