"""The one engine behind every search over U. Each name here is also one of `prwkit` itself.

Read its files in this order::

    _function.py    a function of U, and the transport cost as one
    _objective.py   any such function, as an ascent rule sees it
    _loop.py        one climb, of a matrix or of a stack
    _multistart.py  many starts, through stages
    _run.py         one call, as a method sees it
"""

from ._function import Function, FunctionValue, TransportFunction
from ._loop import Ascent
from ._monitor import Climb, Iterate, Step
from ._multistart import Multistart, Stage
from ._run import Run

__all__ = [
    "Ascent",
    "Climb",
    "Function",
    "FunctionValue",
    "Iterate",
    "Multistart",
    "Run",
    "Stage",
    "Step",
    "TransportFunction",
]
