"""The built-in regularizer. Others come from plugins."""

from __future__ import annotations

from dataclasses import dataclass

from ._utils.backend import Array, at_least, namespace, smallest
from .interfaces import Regularizer

__all__ = ["Entropy"]


@dataclass(frozen=True)
class Entropy(Regularizer):
    """φ(t) = t log t − t + 1. The inner solver `sinkhorn` solves the same problem faster."""

    def value(self, t: Array) -> Array:
        return t * namespace(t).log(at_least(t, smallest(t))) - t + 1

    def conjugate(self, s: Array) -> Array:
        return namespace(s).expm1(s)

    def conjugate_derivative(self, s: Array) -> Array:
        return namespace(s).exp(s)
