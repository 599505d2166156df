"""What the options of `prw_loss` ask of its search."""

from __future__ import annotations

from typing import Any

from ..._distances.batch.lines import Effort
from ...methods import Search, Solver
from ...methods._named import parts_of, resolve_method
from ...methods.search._parts import Parts


def chosen_parts(options: dict[str, Any]) -> Parts:
    return parts_of(resolve_method(options["method"]), "the warm steps") if "method" in options else Parts()


def stacked_effort(k: int, options: dict[str, Any]) -> Effort | None:
    """The search for a batch that climbs as one array. None if the options need one pair at a time."""
    if k != 1 or options.keys() - {"seed", "method"}:
        return None
    method = resolve_method(options.get("method", "auto"))
    if type(method) is Search and method.initializers is None:
        effort = Effort(method._parts, method.tuning)
    elif type(method) is Solver:
        effort = Effort(chosen_parts(options))
    else:
        return None
    return effort if effort.parts.accept_stacks else None
