"""One smoothing and one stopping test for the methods of a comparison, so that they solve one problem."""

from __future__ import annotations

import copy
from dataclasses import replace
from numbers import Real
from typing import Any, cast

from ...interfaces import InnerOTSolver, Method, StoppingCriterion
from ...methods import ReALM, Search, Solver
from ...methods._block_coordinate import DEFAULT_TOL, CarriedPotentials
from ...methods._rsgan import SETTLED
from ...methods._solver import DEFAULT_STOP, PUBLISHED, at_reg, lacks_reg


def anneals(method: Method) -> bool:
    return isinstance(method, Search | ReALM)


def with_reg(method: Method, reg: float) -> Method:
    """The method with that `reg`, unless it has set its own smoothing, has none, or anneals."""
    if anneals(method):
        return method
    if isinstance(method, Solver):
        inner = cast(InnerOTSolver, method.inner)
        if not lacks_reg(inner) or method.smoothing not in (None, PUBLISHED):
            return method
        return _with(method, inner=at_reg(inner, reg))
    if lacks_reg(method):
        return _with(method, reg=reg)

    # A plugin's method may climb with a solver that it holds.
    held: dict[str, Any] = {
        name: with_reg(part, reg) for name, part in vars(method).items() if isinstance(part, Method)
    }
    for name, part in vars(method).items():
        if isinstance(part, InnerOTSolver) and lacks_reg(part):
            held[name] = at_reg(part, reg)
    return _with(method, **held) if held else method


def with_stop(method: Method, stop: StoppingCriterion | None) -> Method:
    """The method with that test, or else with that of RGAS, unless it has set its own."""
    if isinstance(method, Solver):
        has_default = method.stop is DEFAULT_STOP or method.stop is SETTLED
        return _with(method, stop=stop) if stop and has_default else method
    if isinstance(method, CarriedPotentials | Search):
        has_own = method.stop is not None or (isinstance(method, CarriedPotentials) and method.tol is not DEFAULT_TOL)
        keeps_schedule = anneals(method) and stop is None
        return method if has_own or keeps_schedule else replace(method, stop=stop or DEFAULT_STOP)
    held = {name: with_stop(part, stop) for name, part in vars(method).items() if isinstance(part, Method)}
    return _with(method, **held) if held else method


def declared_reg(part: Any) -> float | None:
    """For a method with its own loop: its attribute `reg`, or that of a part that it holds."""
    reg = getattr(part, "reg", None)
    if isinstance(reg, Real):
        return float(reg)
    held = (declared_reg(each) for each in vars(part).values() if isinstance(each, Method | InnerOTSolver))
    return next(filter(None, held), None)


def _with(part: Any, **settings: Any) -> Any:
    """As `dataclasses.replace`, for any class."""
    changed = copy.copy(part)
    vars(changed).update(settings)
    return changed
