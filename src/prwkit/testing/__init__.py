"""Checks for parts, one for each interface, and the means to test a part on any data and on every backend.

Each check takes an instance or a registered name, and raises AssertionError at the first property that fails. Pass
`like=`, any floating array, to run it in that array's library, device and dtype. No test framework is needed.
A part that has `accepts_stacks` set must also give for a stack what it gives for each matrix.

`parametrize_with_checks`, `prwkit.testing.strategies` and `prwkit.testing.plugin` need the extra `testing`.

Examples
--------
>>> import prwkit.testing
>>> prwkit.testing.check_retraction("cayley")
"""

import importlib
from types import ModuleType

from ._ascent import check_ascent_rule, check_stopping_criterion
from ._function import check_function
from ._inner import check_inner_solver
from ._objective import check_cost, check_penalty
from ._plan_regularizer import check_plan_regularizer
from ._regularizer import check_regularizer
from ._retraction import check_retraction
from ._search import check_initializer, check_method
from ._suite import parametrize_with_checks

__all__ = [
    "check_ascent_rule",
    "check_cost",
    "check_function",
    "check_initializer",
    "check_inner_solver",
    "check_method",
    "check_penalty",
    "check_plan_regularizer",
    "check_regularizer",
    "check_retraction",
    "check_stopping_criterion",
    "parametrize_with_checks",
]


def __getattr__(name: str) -> ModuleType:
    if name == "strategies":  # it imports Hypothesis
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
