"""The one engine behind every search over U.

_function.py       a function of U, and the transport cost as one
_cost_function.py  a cost less a penalty, as another
_objective.py      any function, as an ascent rule sees it
_loop.py           one climb, of a matrix or of a stack
_multistart.py     many starts, through stages
"""
