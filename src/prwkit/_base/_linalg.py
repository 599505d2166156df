"""Factorisations of small matrices. Apple's MPS lacks several, so there they run on the host."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ._backend import Array, device, namespace


def lacks_factorisations(array: Array) -> bool:
    return getattr(device(array), "type", None) == "mps"


def _anywhere(name: str) -> Callable[..., Any]:
    def factorise(*arrays: Array, **options: Any) -> Any:
        function, home = getattr(namespace(arrays[0]).linalg, name), device(arrays[0])
        if not lacks_factorisations(arrays[0]):
            return function(*arrays, **options)
        found = function(*(array.cpu() for array in arrays), **options)
        return tuple(part.to(home) for part in found) if isinstance(found, tuple) else found.to(home)

    return factorise


eigh, eigvalsh, qr, solve, svd, svdvals = map(_anywhere, ("eigh", "eigvalsh", "qr", "solve", "svd", "svdvals"))
