"""The built-in initializers, which propose subspaces to start from."""

from ._moments import Gaussian, HigherMoments, Principal
from ._random import Random
from ._transport import Transport

__all__ = ["Gaussian", "HigherMoments", "Principal", "Random", "Transport"]
