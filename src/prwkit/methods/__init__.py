"""The built-in methods. Each is also a name of `prwkit` itself. `Tuning` holds the constants of `Search`."""

from ._block_coordinate import IRBBS, RABCD, RBCD
from ._ragas import RAGAS
from ._realm import ReALM
from ._rgas import RGAS
from ._rsgan import RSGAN
from ._solver import Solver
from ._theory import theoretical_solver
from .search import Search, Tuning

__all__ = [
    "IRBBS",
    "RABCD",
    "RAGAS",
    "RBCD",
    "RGAS",
    "RSGAN",
    "ReALM",
    "Search",
    "Solver",
    "Tuning",
    "theoretical_solver",
]
