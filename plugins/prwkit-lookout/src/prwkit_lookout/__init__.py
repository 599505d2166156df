"""An initializer and a method for prwkit, from its public names alone."""

from ._columns import Columns
from ._hopping import Hopping

__all__ = ["Columns", "Hopping"]
