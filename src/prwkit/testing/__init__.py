"""Conformance checks for parts, one for each interface.

Each takes an instance or a registered name, and raises AssertionError at the first property that fails. Pass
`like=`, any floating array, to run it in that array's library, device and dtype. No test framework is needed.
A part that has `accepts_stacks` set must also give for a stack what it gives for each matrix.

Examples
--------
>>> import prwkit.testing
>>> prwkit.testing.check_retraction("cayley")
"""

from ._ascent import check_ascent_rule, check_stopping_criterion
from ._inner import check_inner_solver
from ._objective import check_cost, check_penalty
from ._regularizer import check_regularizer
from ._retraction import check_retraction
from ._search import check_initializer, check_method

__all__ = [
    "check_ascent_rule",
    "check_cost",
    "check_initializer",
    "check_inner_solver",
    "check_method",
    "check_penalty",
    "check_regularizer",
    "check_retraction",
    "check_stopping_criterion",
]
