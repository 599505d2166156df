"""What all parts share: they are settings, and a call hands its seed to those that draw random numbers."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np


class Part:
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
