"""The built-in methods. Each is also a name of `prwkit` itself. `Tuning` holds the constants of `Search`."""

from ._block_coordinate import IRBBS, RABCD, RBCD
from ._lin import RAGAS, RGAS, RSGAN, theoretical_solver
from ._realm import ReALM
from ._solver import Solver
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
