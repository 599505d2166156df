"""The built-in inner solvers, for optimal transport between the projected clouds."""

from ._smoothed import SmoothedSolver
from .cells._quantized import Quantized
from .entropic._debiased import Debiased
from .entropic._sinkhorn import Sinkhorn
from .entropic._sweeps import Sweeps
from .exact._network_simplex import NetworkSimplex
from .exact._sorted import Sorted1D
from .grid._grid import Grid
from .regularized._regularized import Regularized

__all__ = [
    "Debiased",
    "Grid",
    "NetworkSimplex",
    "Quantized",
    "Regularized",
    "Sinkhorn",
    "SmoothedSolver",
    "Sorted1D",
    "Sweeps",
]
