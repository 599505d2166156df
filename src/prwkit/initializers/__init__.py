"""The built-in initializers, which propose subspaces to start from."""

from ._moments import Gaussian, HigherMoments, Principal
from ._pursuit import Pursuit
from ._random import Random
from ._sliced import Sliced
from ._transport import Transport
from ._varied import Varied

__all__ = ["Gaussian", "HigherMoments", "Principal", "Pursuit", "Random", "Sliced", "Transport", "Varied"]
