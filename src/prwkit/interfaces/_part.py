"""What all parts share: they are settings, and a call passes its seed to those that draw random numbers."""

from __future__ import annotations

import copy
import inspect
from typing import Any, ClassVar, Self

import numpy as np


class Part:
    """The base of every interface: retractions, inner solvers, rules, criteria, initializers, methods and costs."""

    accepts_stacks: Any = False
    """Whether the part takes arrays with leading axes, and gives for each matrix what it would give for that alone.
    It must then have no branch on a value. If all parts of a `Stage` do, its starts climb as one array."""

    relies_on_columns: ClassVar[bool] = True
    """Whether the part depends on the order of the data's columns. If no part of a method does, `prw` sets constant
    columns aside before the search."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # What a parent says of itself does not hold for code that a subclass adds.
        adds_code = any(inspect.isroutine(member) for member in vars(cls).values())
        if adds_code and "relies_on_columns" not in vars(cls):
            cls.relies_on_columns = cls._can_see_columns
        if adds_code and "accepts_stacks" not in vars(cls):
            cls.accepts_stacks = False

    _can_see_columns: ClassVar[bool] = True  # False for an interface that gets only projected points

    def seeded(self, rng: np.random.Generator) -> Self:
        """This part for one call, whose random numbers all come from `rng`.

        By default, a dataclass field named `seed` that is None gets an integer, and parts held in fields are seeded
        in turn. The part itself is not changed.
        """
        result = self
        for name in getattr(self, "__dataclass_fields__", ()):
            old = getattr(self, name, ...)
            new = int(rng.integers(2**32)) if name == "seed" and old is None else _seeded(old, rng)
            if new is not old:
                result = copy.copy(result)
                object.__setattr__(result, name, new)
        return result


def _seeded(value: Any, rng: np.random.Generator) -> Any:
    if type(value) is tuple and any(isinstance(item, Part) for item in value):
        return tuple(_seeded(item, rng) for item in value)
    return value.seeded(rng) if isinstance(value, Part) else value


def relies_on_columns(value: Any) -> bool:
    """Whether this part does, or any that it holds."""
    if isinstance(value, Part):
        return value.relies_on_columns or any(map(relies_on_columns, vars(value).values()))
    return isinstance(value, tuple) and any(map(relies_on_columns, value))


def relies_on_rows(part: Part) -> bool:
    """Whether this part says so, or any that it holds."""
    held = (each for each in vars(part).values() if isinstance(each, Part))
    return bool(getattr(part, "relies_on_rows", False)) or any(map(relies_on_rows, held))
