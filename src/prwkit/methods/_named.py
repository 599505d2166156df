"""From `method=` to a `Method`, and to its parts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._utils.warnings import warn
from ..interfaces import Method, available
from ..interfaces._registry import resolve
from ._block_coordinate import IRBBS, RABCD, RBCD, CarriedPotentials
from ._ragas import RAGAS
from ._realm import ReALM
from ._rgas import RGAS
from ._rsgan import RSGAN
from ._solver import Solver
from .search import Search
from .search._parts import Parts

# These are entry points too. Listing them here keeps them working whatever a plugin claims.
BUILT_IN: dict[str, Callable[[], Method]] = {
    "auto": Search,
    "rgas": RGAS,
    "ragas": RAGAS,
    "rsgan": RSGAN,
    "rbcd": RBCD,
    "rabcd": RABCD,
    "irbbs": IRBBS,
    "realm": ReALM,
}


def method_name(name: str) -> str:
    """The name as it is registered. Case counts only where it tells two methods apart."""
    if name in BUILT_IN:
        return name
    names = [*BUILT_IN, *(other for other in available("methods") if other not in BUILT_IN)]
    for spelling in (name, name.lower()):
        if spelling in names:
            return spelling
    raise ValueError(f"method must be a Method or one of {', '.join(names)}; got {name!r}.")


def resolve_method(method: Any) -> Method:
    if isinstance(method, str):
        method = method_name(method)
        if method in BUILT_IN:
            return BUILT_IN[method]()
    if any(method is build for build in BUILT_IN.values()):
        raise TypeError(f"method must be a Method or its name; got {method!r}. Call it: {method.__name__}().")
    return resolve("methods", method, "method")


def parts_of(method: Method, where: str) -> Parts:
    """The parts that a method names, for a search that `prw` does not run. It warns of what cannot reach there."""
    if isinstance(method, Search):
        return method._parts
    if isinstance(method, Solver):
        parts: Any = method.inner, method.ascent, method.retraction, method.stop
        return Parts(*parts)
    if isinstance(method, CarriedPotentials):
        warn(f"{type(method).__name__} carries its potentials, so only its retraction and its stop= reach {where}.")
        parts = method.retraction, method.stop
        return Parts(None, None, *parts)
    warn(f"{type(method).__name__} has its own loop, so it only finds the starts for {where}.")
    return Parts()
