"""The import paths that pickles and cache keys name, which must outlive any move of a file."""

from __future__ import annotations

import copyreg
import pkgutil
import sys
from enum import Enum
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Where releases before 72366dd kept what their pickles name, and where that one did.
_BEFORE_72366DD = {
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
# Where the packages of 72366dd are now. In a private package, a file has lost its underscore. Only add to these.
_PACKAGES = {
    "_base": "_utils",
    "_batch": "_distances.batch",
    "_bench": "_tools.compare",
    "_bracket": "_distances.bracket",
    "_core": "interfaces",
    "_distances": "_distances",
    "_engine": "engine",
    "_loss": "_tools.loss",
    "_matrix": "_tools.pairwise",
    "_numerics": "_transport",
    "_readers": "_tools.readers",
    "_statistics": "_tools.statistics",
}
# The files that went elsewhere.
_FILES = {
    "_batch._kernel": "_distances.batch.lines",
    "_bench._compare": "_tools.compare.runs",
    "_core._interfaces": "interfaces",
    "_core._monitor": "engine._monitor",
    "_core._run": "engine._run",
    "_core._validation": "_utils.validation",
    "_distances._classes": "_tools.classes",
    "_engine._cost_function": "_distances.cost_function",
    "_matrix._pair_cache": "_tools.pairwise.cache",
    "_matrix._pairwise": "_tools.pairwise.matrix",
    "methods._lin": "methods",
}
# The private classes in old pickles that have another name now, or another file than the rest of theirs.
_CLASSES = {
    "Balance": "_transport.bures:BuresPreconditioner",
    "OpenObjective": "_distances.cost_function:CostFunction",
    "_Both": "interfaces._stopping_criterion:_Both",
    "_Either": "interfaces._stopping_criterion:_Either",
}

_public_modules: dict[type, str] = {}


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
    quantized = import_module("prwkit.inner.grid._quantized")  # this path is still in use, so no importer is asked
    vars(quantized)["_Frame"] = quantized._Partition


class _OldPaths:
    """An importer that Python asks last. It makes a module for an old path, which hands out the names of the new."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        present = _present_path(path) if package == "prwkit" else None
        if present in (None, path) or find_spec(f"prwkit.{present}") is None:
            return None
        return ModuleSpec(name, self, loader_state=f"prwkit.{present}", is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = import_module(module.__spec__.loader_state)  # type: ignore[union-attr]

        def look_up(name: str) -> Any:
            return pkgutil.resolve_name(f"prwkit.{_CLASSES[name]}") if name in _CLASSES else getattr(present, name)

        vars(module)["__getattr__"] = look_up


def _present_path(old: str) -> str | None:
    path = _BEFORE_72366DD.get(old, old)
    package, _, file = path.partition(".")
    if path in _FILES or package not in _PACKAGES:
        return _FILES.get(path, path)
    present = _PACKAGES[package]
    return f"{present}.{file.removeprefix('_') if present.startswith('_') else file}".rstrip(".")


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
