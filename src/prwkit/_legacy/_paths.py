"""The import paths that pickles and cache keys name, which must outlive any move of a file."""

from __future__ import annotations

import copyreg
import pkgutil
import sys
from enum import Enum
from importlib import import_module
from typing import Any

# Where earlier releases kept what their pickles and cache keys name, and where that is now. Only add to this.
# Where several old paths lead to one module, cache keys use the first.
MOVED = {
    "_bounds": "_bracket._bounds",
    "_clouds": "_numerics._clouds",
    "_core._open_objective": "_engine._cost_function",
    "_coupling": "_core._coupling",
    "_documents": "_readers._documents",
    "_evaluation": "_bracket._evaluation",
    "_interfaces": "_core._interfaces",
    "_methods": "methods._lin",
    "_monitor": "_core._monitor",
    "_pairwise": "_matrix._pairwise",
    "_plan": "_bracket._plan",
    "_problem": "_core._problem",
    "_profile": "_distances._profile",
    "_prw": "_distances._prw",
    "_registry": "_core._registry",
    "_result": "_distances._result",
    "_shares": "_distances._shares",
    "_solver": "methods._solver",
    "_srw": "_distances._srw",
    "_storage": "_distances._result",
    "_two_sample": "_statistics._two_sample",
    "_warnings": "_base._warnings",
    "_wasserstein": "_distances._wasserstein",
    "inner._balance": "_numerics._bures",
    "inner._cells": "_numerics._cells",
    "inner._debiased": "inner.entropic._debiased",
    "inner._grid": "inner.grid._grid",
    "inner._lattice": "inner.grid._lattice",
    "inner._network_simplex": "inner.exact._network_simplex",
    "inner._node_transport": "inner.grid._node_transport",
    "inner._quantized": "inner.grid._quantized",
    "inner._regularized": "inner.regularized._regularized",
    "inner._scaling": "_numerics._scaling",
    "inner._sinkhorn": "inner.entropic._sinkhorn",
    "inner._sorted": "inner.exact._sorted",
    "inner._sweeps": "inner.entropic._sweeps",
    "inner.grid._balance": "_numerics._bures",
    "inner.grid._cells": "_numerics._cells",
    "methods._search": "methods.search._search",
}
# The module, the old name and the present name of each private class that old pickles hold.
RENAMED = (
    ("_engine._cost_function", "OpenObjective", "CostFunction"),
    ("_numerics._bures", "Balance", "BuresPreconditioner"),
    ("inner.grid._quantized", "_Frame", "_Partition"),
)


_public_modules: dict[type, str] = {}


def keep_old_paths() -> None:
    for old, new in MOVED.items():
        sys.modules[f"prwkit.{old}"] = import_module(f"prwkit.{new}")
    for module_name, old, new in RENAMED:
        module = import_module(f"prwkit.{module_name}")
        setattr(module, old, getattr(module, new))


def publish(module_name: str) -> None:
    """Have pickles name the public functions and classes of a module by that module's path.

    A class keeps its true `__module__`, from which `inspect.getsource` finds its file. So its instances get a reducer.
    """
    module = sys.modules[module_name]
    for name in module.__all__:
        member = getattr(module, name)
        if not callable(member) or "._" not in member.__module__:
            continue
        if not isinstance(member, type):
            member.__module__ = module_name
        elif issubclass(member, Enum):
            _public_modules[member] = module_name
            copyreg.pickle(member, _reduce_member)
        elif not issubclass(member, BaseException):
            _public_modules[member] = module_name
            copyreg.pickle(member, _reduce_by_public_path)


def _reduce_by_public_path(instance: Any) -> Any:
    cls = type(instance)
    _, _, *state = instance.__reduce_ex__(2)
    return _blank, (_public_modules[cls], cls.__name__), *state


def _reduce_member(member: Enum) -> Any:
    cls = type(member)
    return pkgutil.resolve_name, (f"{_public_modules[cls]}:{cls.__name__}.{member.name}",)


def _blank(module_name: str, class_name: str) -> Any:
    """An instance for a pickle to fill. Pickles call this as `prwkit._blank`, so it must stay there."""
    return object.__new__(getattr(import_module(module_name), class_name))


_blank.__module__ = "prwkit"
