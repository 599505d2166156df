"""Checks for scalar arguments and the settings of parts."""

from __future__ import annotations

import math
from numbers import Integral, Real


def check_number(name: str, value: object, *, zero: bool = False, optional: bool = False) -> None:
    """Require a finite number above zero, or at least zero."""
    if value is None and optional:
        return
    wanted = f"{name} must be a finite number {'of at least' if zero else 'above'} 0"
    if optional:
        wanted += ", or None"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{wanted}; got {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise ValueError(f"{wanted}; got {value!r}.")


def one_step(step_size: float | None, step: float | None) -> float | None:
    """`step`, or the field that holds it, under whose name `dataclasses.replace` passes it."""
    if step is not None and step_size is not None:
        raise TypeError("step and step_size are one setting. Give step alone.")
    check_number("step_size", step_size, optional=True)
    check_number("step", step, optional=True)
    return step if step_size is None else step_size


def check_count(name: str, value: object, *, least: int = 1, optional: bool = False) -> None:
    """Require an integer of at least `least`."""
    if value is None and optional:
        return
    wanted = f"{name} must be an integer of at least {least}"
    if optional:
        wanted += ", or None"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{wanted}; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{wanted}; got {value!r}.")
