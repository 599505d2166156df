"""The built-in inner solvers, for optimal transport between the projected clouds."""

from ._debiased import Debiased
from ._grid import Grid
from ._network_simplex import NetworkSimplex
from ._quantized import Quantized
from ._regularized import Regularized
from ._sinkhorn import Sinkhorn
from ._smoothed import SmoothedSolver
from ._sorted import Sorted1D
from ._sweeps import Sweeps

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
