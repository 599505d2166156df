"""`Search`, the default method. It imports only public names, so a copy of this package works as a plugin.

_search.py     the method, and its algorithm in a few lines
_pair.py       whether the clouds are close
_halving.py    the schedule for close pairs
_annealing.py  the schedule for plain pairs
_parts.py      the parts that the caller chose
_tuning.py     the constants
"""

from ._search import Search
from ._tuning import Tuning

__all__ = ["Search", "Tuning"]
