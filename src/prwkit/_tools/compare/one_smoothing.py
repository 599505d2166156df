"""One smoothing for the methods of a comparison, so that they climb one objective."""

from __future__ import annotations

import copy
from numbers import Real
from typing import Any, cast

from ...interfaces import InnerOTSolver, Method
from ...methods import ReALM, Search, Solver
from ...methods._solver import PUBLISHED_SMOOTHING, lacks_reg


def anneals(method: Method) -> bool:
    return isinstance(method, Search | ReALM)


def with_reg(method: Method, reg: float) -> Method:
    """The method with that `reg`, unless it has set its own smoothing, has none, or anneals."""
    if anneals(method):
        return method
    if isinstance(method, Solver):
        inner = cast(InnerOTSolver, method.inner)
        if not lacks_reg(inner) or method.smoothing not in (None, PUBLISHED_SMOOTHING):
            return method
        return _with(method, inner=inner.annealed(reg) or _with(inner, reg=reg))
    if lacks_reg(method):
        return _with(method, reg=reg)

    # A plugin's method may climb with a solver that it holds.
    held: dict[str, Any] = {
        name: with_reg(part, reg) for name, part in vars(method).items() if isinstance(part, Method)
    }
    for name, part in vars(method).items():
        if isinstance(part, InnerOTSolver) and lacks_reg(part):
            held[name] = part.annealed(reg) or _with(part, reg=reg)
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
