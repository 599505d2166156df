"""The built-in stopping criteria. Join them with `|` and `&`."""

from ._budgets import MaxIterations, TimeLimit
from ._convergence import GradientNorm, RelativeChange, Stagnation, Stationary

__all__ = ["GradientNorm", "MaxIterations", "RelativeChange", "Stagnation", "Stationary", "TimeLimit"]
