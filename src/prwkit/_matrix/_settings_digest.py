"""A hash of the options of `pairwise` that stays the same from release to release.

It is joblib's hash, with prwkit's classes under the paths, and with the fields, that they had in release 0.1.
"""

from __future__ import annotations

import copyreg
import pickle
from typing import Any

from joblib.hashing import NumpyHasher

from .._base._paths import MOVED, homes
from ..ascent import Adaptive, Diminishing, Fixed
from ..inner import NetworkSimplex, Sinkhorn
from ..methods import Solver
from ..stopping import GradientNorm, Stagnation

_OLD_MODULE = {f"prwkit.{new}": f"prwkit.{old}" for old, new in MOVED.items()}
_LATER_FIELDS = {"accelerate"}  # left out while they have their defaults
_FIRST_PARTS = {
    "rgas": (Sinkhorn(), Fixed()),
    "ragas": (Sinkhorn(), Adaptive()),
    "rsgan": (NetworkSimplex(), Diminishing()),
}


class _StableHasher(NumpyHasher):  # type: ignore[misc]
    def save(self, obj: Any) -> None:
        if isinstance(obj, type) and obj.__module__.partition(".")[0] == "prwkit" and id(obj) not in self.memo:
            home = homes.get(obj, obj.__module__)
            self.write(pickle.GLOBAL + f"{_OLD_MODULE.get(home, home)}\n{obj.__qualname__}\n".encode())
            self.memoize(obj)
        else:
            super().save(obj)

    def reducer_override(self, obj: Any) -> Any:
        cls = type(obj)
        if cls.__module__.partition(".")[0] != "prwkit" or isinstance(obj, tuple):
            return NotImplemented
        state = {
            name: value for name, value in vars(obj).items() if name not in _LATER_FIELDS or value != getattr(cls, name)
        }
        return copyreg.__newobj__, (cls,), state or None  # type: ignore[attr-defined]


def settings_digest(options: dict[str, Any], name: str | None) -> str:
    """`name` is that of a built-in method, whose key does not change when its parts do."""
    method: Any = name or options["method"]
    if name in _FIRST_PARTS:
        method = Solver(inner=_FIRST_PARTS[name][0], ascent=_FIRST_PARTS[name][1], stop=GradientNorm() | Stagnation())
    try:
        return _StableHasher().hash({**options, "method": method})
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"cache needs a method that can be pickled ({error}). Define its parts at top level.") from None
