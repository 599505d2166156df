"""From the state in an older release's pickle to today's. Each function is the `__setstate__` of its classes.

A field that was only added needs nothing here, since it has a default.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from .paths import piece

FORMAT = "pickle format"  # a key that the state of a `Search` has from format 7 on
_OLD_PUBLISHED_SMOOTHING = 0.08  # as those releases stored it, whatever it is today


def restore_result(result: Any, state: dict[str, Any]) -> None:
    """Formats 2 to 6 held private pieces as dicts."""

    def rebuilt(value: Any) -> Any:
        if not (isinstance(value, dict) and "piece" in value):
            return value
        return piece(value["piece"])(**{name: rebuilt(item) for name, item in value.items() if name != "piece"})

    vars(result).update({name: rebuilt(value) for name, value in state.items()})


def restore_fields(part: Any, state: dict[str, Any]) -> None:
    """Without the settings that are gone: some of `Tuning`, and those of `RoughDivergence`, which is now `Debiased`."""
    names = {each.name for each in fields(part)}
    is_ours = type(part).__module__.startswith("prwkit.")
    vars(part).update({name: value for name, value in state.items() if name in names or not is_ours})


def restore_search(search: Any, state: dict[str, Any]) -> None:
    """Up to format 6, a rule that was left out was stored as `LBFGS()`, and one that was named had a mark."""
    rule = state.get("ascent")
    looks_unchosen = type(rule).__name__ == "LBFGS" and vars(rule) == {"memory": 8}
    vars(search).update({name: value for name, value in state.items() if name not in (FORMAT, "_names_lbfgs")})
    if looks_unchosen and FORMAT not in state and not state.get("_names_lbfgs"):
        vars(search)["ascent"] = None


def restore_solver(solver: Any, state: dict[str, Any]) -> None:
    """Up to format 6, which had no `dtype`, the published smoothing was stored as its number."""
    is_published = "dtype" not in state and state.get("smoothing") == _OLD_PUBLISHED_SMOOTHING
    vars(solver).update(state | {"smoothing": "published"} if is_published else state)


def restore_comparison(comparison: Any, state: dict[str, Any]) -> None:
    """Up to format 6 it held plain tuples, at first of three fields for a waypoint, and at first no results."""
    traces = [[piece("waypoint")(*each) for each in trace] for trace in state["_traces"]]
    shared = state.get("_shared") and piece("shared objective")(*state["_shared"])
    vars(comparison).update({"results": [None] * len(traces)} | state | {"_traces": traces, "_shared": shared})
