"""Hashes of the options of `pairwise` that stay the same from release to release.

They are joblib's hash, with prwkit's classes under the paths, and with the fields, that they had when first released.
"""

from __future__ import annotations

import copy
import copyreg
import pickle
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from joblib.hashing import NumpyHasher

from ..ascent import Adaptive, Fixed, Normalized
from ..inner import NetworkSimplex, Sinkhorn, Sorted1D
from ..methods import Search, Solver, Tuning
from ..methods._named import BUILT_IN
from ..stopping import GradientNorm, Stagnation
from .tuning import as_first_released

# The module of each part that has moved since its first release.
_FIRST_MODULE = {
    "Debiased": "prwkit.inner._debiased",
    "Grid": "prwkit.inner._grid",
    "NetworkSimplex": "prwkit.inner._network_simplex",
    "Quantized": "prwkit.inner._quantized",
    "Regularized": "prwkit.inner._regularized",
    "Search": "prwkit.methods._search",
    "Sinkhorn": "prwkit.inner._sinkhorn",
    "Solver": "prwkit._solver",
    "Sorted1D": "prwkit.inner._sorted",
    "Sweeps": "prwkit.inner._sweeps",
    "_Both": "prwkit._interfaces",
    "_Either": "prwkit._interfaces",
}

# Fields that a class gained after its first release. They are left out while they have their defaults.
_LATER_FIELDS: dict[type, list[str]] = {Sinkhorn: ["accelerate"], Solver: ["smoothing", "dtype"]}
_LATER_FIELDS_OF_SUBCLASSES_TOO: dict[type, list[str]] = {
    NetworkSimplex: ["cells"],
    Normalized: ["momentum"],
    Search: ["stop", "tuning"],
    Sorted1D: ["rough"],
}


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "prwkit"


def _state_of(obj: Any) -> dict[str, Any]:
    if isinstance(obj, Solver) and obj.smoothing == "published":
        return vars(obj) | {"smoothing": 0.08}
    return as_first_released(obj) if isinstance(obj, Tuning) else dict(vars(obj))


def _is_same(value: Any, default: Any) -> bool:
    return _state_of(value) == _state_of(default) if isinstance(value, Tuning) else bool(value == default)


class _StableHasher(NumpyHasher):  # type: ignore[misc]
    def save(self, obj: Any) -> None:
        if isinstance(obj, type) and _is_ours(obj) and id(obj) not in self.memo:
            module = _FIRST_MODULE.get(obj.__qualname__, obj.__module__)
            self.write(pickle.GLOBAL + f"{module}\n{obj.__qualname__}\n".encode())
            self.memoize(obj)
        else:
            super().save(obj)

    def reducer_override(self, obj: Any) -> Any:
        cls = type(obj)
        later = [
            (base, name)
            for base, names in _LATER_FIELDS_OF_SUBCLASSES_TOO.items()
            if isinstance(obj, base)
            for name in names
        ]
        if not (_is_ours(cls) or later) or isinstance(obj, tuple):
            return NotImplemented
        state = _state_of(obj)
        for base, name in later + [(cls, name) for name in _LATER_FIELDS.get(cls, [])]:
            if name in state and _is_same(state[name], getattr(base, name)):
                del state[name]
        return copyreg.__newobj__, (cls,), state or None  # type: ignore[attr-defined]


def settings_digests(options: dict[str, Any], search: int) -> list[tuple[str, int]]:
    """The key to write under, and then those of earlier releases, each with the newest search that it may come from."""
    try:
        forms = [(options["method"], search), *_earlier_forms(options["method"])]
        return [(_StableHasher().hash(options | {"method": method}), newest) for method, newest in forms]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(f"cache needs a method that can be pickled ({error}). Define its parts at top level.") from None


def _earlier_forms(method: Any) -> Iterator[tuple[Any, int]]:
    """Whatever the same call built in an earlier release, each with that release's search."""
    if isinstance(method, Search) and method._names_lbfgs:  # it was not told apart from the default rule
        method = copy.copy(method)
        del vars(method)["_names_lbfgs"]
        yield method, 4
    names = [name for name, build in BUILT_IN.items() if type(method) is type(build()) and method == build()]
    for name in names:
        yield name, 2
    if not _is_rgas_or_ragas(method):
        return

    stops = [method.stop]
    if method.stop == GradientNorm():
        stops.append(GradientNorm() | Stagnation())  # the default of the first two releases
    for stop in stops:
        second_form = replace(method, stop=stop, smoothing=None)
        yield second_form, 2
        first_form = replace(second_form, inner=replace(method.inner, accelerate=True))
        yield first_form, 1
        if method.inner_tol == 1e-3:
            yield replace(first_form, inner_tol=None), 2 if names else 1  # a name kept its first key in release 0.2


def _is_rgas_or_ragas(method: Any) -> bool:
    """With any settings, their theoretical ones too."""
    if type(method) is not Solver or type(method.inner) is not Sinkhorn:
        return False
    return type(method.ascent) in (Fixed, Adaptive) and not method.inner.accelerate
