"""Hashes of the options of `pairwise` that stay the same from release to release.

They are joblib's hash, with prwkit's classes under the paths, and with the fields, that they had when first released.
"""

from __future__ import annotations

import copyreg
import pickle
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from joblib.hashing import NumpyHasher

from .._base._paths import MOVED, homes
from ..ascent import Adaptive, Fixed
from ..inner import Sinkhorn
from ..methods import Solver
from ..methods._named import BUILT_IN
from ..stopping import GradientNorm, Stagnation
from ._pair_cache import SEARCH

_OLD_MODULE = {f"prwkit.{new}": f"prwkit.{old}" for old, new in MOVED.items()}
_LATER_FIELDS = {"accelerate", "smoothing"}  # left out while they have their defaults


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


def settings_digests(options: dict[str, Any]) -> list[tuple[str, int]]:
    """The key to write under, and then those of earlier releases, each with the newest search that it may come from."""
    try:
        return [
            (_StableHasher().hash(options | {"method": each}), search) for each, search in _forms(options["method"])
        ]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"cache needs a method that can be pickled ({error}). Define its parts at top level.") from None


def _forms(method: Any) -> Iterator[tuple[Any, int]]:
    """The method, and whatever the same call built in an earlier release."""
    yield method, SEARCH
    names = [name for name, build in BUILT_IN.items() if type(method) is type(build()) and method == build()]
    yield from ((name, 2) for name in names)
    if type(method) is Solver and type(method.inner) is Sinkhorn and type(method.ascent) in (Fixed, Adaptive):
        stops = [method.stop] + [GradientNorm() | Stagnation()] * (method.stop == GradientNorm())
        for stop in [] if method.inner.accelerate else stops:  # RGAS, RAGAS, and their theoretical forms
            yield (second := replace(method, stop=stop, smoothing=None)), 2
            first = replace(second, inner=replace(method.inner, accelerate=True))
            yield first, 1
            if method.inner_tol == 1e-3:
                yield replace(first, inner_tol=None), 2 if names else 1  # a name kept its first key in release 0.2
