"""Factorisations of small matrices. Apple's MPS lacks several, so there they run on the host."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any

from .backend import Array, device, epsilon, library_name, matrix_norms, namespace, on_host, smallest, transpose


def lacks_factorisations(array: Array) -> bool:
    return getattr(device(array), "type", None) == "mps"


def _anywhere(name: str) -> Callable[..., Any]:
    def factorise(*arrays: Array, **options: Any) -> Any:
        function = getattr(namespace(arrays[0]).linalg, name)
        if library_name(arrays[0]) == "cupy":
            with import_module("cupyx").errstate(linalg="raise"):  # by default it returns what a failure has left
                return function(*arrays, **options)
        if not lacks_factorisations(arrays[0]):
            return function(*arrays, **options)
        home = device(arrays[0])
        found = function(*(array.cpu() for array in arrays), **options)
        return tuple(part.to(home) for part in found) if isinstance(found, tuple) else found.to(home)

    return factorise


eigh = _anywhere("eigh")
eigvalsh = _anywhere("eigvalsh")
qr = _anywhere("qr")
solve = _anywhere("solve")
svd = _anywhere("svd")
svdvals = _anywhere("svdvals")


def polar_factor(matrix: Array) -> Array:
    """The nearest matrix with orthonormal columns."""
    if matrix.shape[-1] == 1:  # a factorisation would check its input, and so read from the device
        return matrix / matrix_norms(matrix)
    if matrix.ndim > 2 and not on_host(matrix):
        return _polar_by_gram(matrix)
    left, _, right = svd(matrix, full_matrices=False)
    return left @ right


def _polar_by_gram(stack: Array) -> Array:
    """A (AᵀA)^(−½). On a GPU, an SVD loops over a stack of tall matrices, while their Gram matrices go at once."""
    for _ in range(2):  # the Gram matrix squares the condition number, and the second pass mends what that rounds
        values, vectors = eigh(transpose(stack) @ stack)
        values = namespace(stack).maximum(values, epsilon(stack) * values[..., -1:] + smallest(stack))
        stack = stack @ (vectors * values[..., None, :] ** -0.5) @ transpose(vectors)
    return stack


def q_factor(matrix: Array) -> Array:
    """Of the QR factorisation whose R has no negative number on its diagonal."""
    xp = namespace(matrix)
    Q, R = qr(matrix)
    return xp.where(xp.linalg.diagonal(R)[..., None, :] < 0, -Q, Q)
