"""The projection robust Wasserstein barycenter on a fixed support."""

from ._barycenter import Barycenter, barycenter

__all__ = ["Barycenter", "barycenter"]
