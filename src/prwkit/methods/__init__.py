"""The built-in methods. Each is also a name of `prwkit` itself."""

from ._lin import RAGAS, RGAS, RSGAN, theoretical_solver
from ._search import Search
from ._solver import Solver

__all__ = ["RAGAS", "RGAS", "RSGAN", "Search", "Solver", "theoretical_solver"]
