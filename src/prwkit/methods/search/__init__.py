"""`Search`, the default method. It imports only public names, so a copy of this package works as a plugin.

_search.py    the schedule: which stage follows which
_halving.py   its rounds for starts that climb as one array
_stages.py    its stages on smoothed and on exact transport
_parts.py     the parts that the caller chose
_tuning.py    its constants
_regime.py    what is measured about a pair, and what follows from that
_starts.py    which initializers a pair needs
_inner.py     which inner solver a stage needs
"""

from ._search import Search
from ._tuning import Tuning

__all__ = ["Search", "Tuning"]
