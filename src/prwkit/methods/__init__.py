"""The built-in methods. Each is also a name of `prwkit` itself."""

from ._block_coordinate import IRBBS, RABCD, RBCD
from ._lin import RAGAS, RGAS, RSGAN, theoretical_solver
from ._realm import ReALM
from ._search import Search
from ._solver import Solver

__all__ = ["IRBBS", "RABCD", "RAGAS", "RBCD", "RGAS", "RSGAN", "ReALM", "Search", "Solver", "theoretical_solver"]
