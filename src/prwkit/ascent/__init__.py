"""The built-in ascent rules."""

from ._adaptive import Adaptive
from ._barzilai_borwein import BarzilaiBorwein
from ._gradient import Diminishing, Fixed
from ._lbfgs import LBFGS
from ._normalized import Normalized
from ._power import PowerMethod

__all__ = ["LBFGS", "Adaptive", "BarzilaiBorwein", "Diminishing", "Fixed", "Normalized", "PowerMethod"]
