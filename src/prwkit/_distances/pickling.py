"""Results pickle their private pieces as dicts, so that a pickle names no private path."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from .bracket.bounds import Bounds
from .bracket.evaluation import Evaluation
from .bracket.plan import Plan
from .layout import Layout

_PIECES = {"plan": Plan, "bounds": Bounds, "evaluation": Evaluation, "layout": Layout}
_TAGS = {piece: tag for tag, piece in _PIECES.items()}


def plain_state(result: object) -> dict[str, Any]:
    return {name: _flatten(value) for name, value in vars(result).items()}


def restore_state(result: object, state: dict[str, Any]) -> None:
    vars(result).update({name: _rebuild(value) for name, value in state.items()})


def _flatten(value: Any) -> Any:
    if type(value) not in _TAGS:
        return value
    return {"piece": _TAGS[type(value)], **{each.name: _flatten(getattr(value, each.name)) for each in fields(value)}}


def _rebuild(value: Any) -> Any:
    if not (isinstance(value, dict) and "piece" in value):
        return value
    return _PIECES[value["piece"]](**{name: _rebuild(item) for name, item in value.items() if name != "piece"})
