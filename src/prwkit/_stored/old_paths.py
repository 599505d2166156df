"""The private paths that the pickles of formats 1 to 6 name. Later pickles name none."""

from __future__ import annotations

from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# The modules that are gone, whose classes are all names of `prwkit` itself.
_NOW_PUBLIC = """
    _base _base._warnings _bench _bench._compare _bracket _clouds _core _core._interfaces _core._method
    _core._open_objective _core._part _core._problem _core._run _core._stop _coupling _distances._profile
    _distances._result _distances._shares _distances._srw _distances._wasserstein _documents _engine
    _engine._function _interfaces _loss _loss._loss _loss._warm_start _methods _numerics _numerics._clouds _pairwise
    _problem _profile _prw _readers _readers._documents _registry _result _shares _solver _srw _statistics
    _statistics._diagnose _statistics._noise_floor _statistics._two_sample _storage _two_sample _warnings
    _wasserstein inner._balance inner.grid._balance methods._search
"""
# And the others, with where their classes are now.
_MODULES = dict.fromkeys(_NOW_PUBLIC.split(), "") | {
    "_bench._comparison": "_tools.compare.comparison",
    "_bounds": "_distances.bracket.bounds",
    "_bracket._bounds": "_distances.bracket.bounds",
    "_bracket._evaluation": "_distances.bracket.evaluation",
    "_bracket._plan": "_distances.bracket.plan",
    "_core._coupling": "interfaces._coupling",
    "_core._monitor": "engine._monitor",
    "_distances._cost_schedule": "_distances.cost_schedule",
    "_distances._maximize": "_distances.maximize",
    "_engine._cost_function": "_distances.cost_function",
    "_engine._loop": "engine._loop",
    "_engine._multistart": "engine._multistart",
    "_engine._objective": "engine._objective",
    "_engine._stacks": "engine._stacks",
    "_evaluation": "_distances.bracket.evaluation",
    "_monitor": "engine._monitor",
    "_numerics._bures": "_transport.bures",
    "_numerics._cells": "_transport.cells",
    "_numerics._scaling": "_transport.scaling",
    "_numerics._sparse_plan": "_transport.sparse_plan",
    "_plan": "_distances.bracket.plan",
    "_statistics._encoding": "_tools.statistics.encoding",
    "inner._cells": "_transport.cells",
    "inner._debiased": "inner.entropic._debiased",
    "inner._grid": "inner.grid._grid",
    "inner._lattice": "inner.grid._lattice",
    "inner._network_simplex": "inner",
    "inner._node_transport": "inner.grid._node_transport",
    "inner._regularized": "inner.regularized._regularized",
    "inner._scaling": "_transport.scaling",
    "inner._sinkhorn": "inner.entropic._sinkhorn",
    "inner._sorted": "inner",
    "inner._sweeps": "inner",
    "inner.entropic._divergence": "_stored.old_paths",
    "inner.grid._cells": "_transport.cells",
    "inner.grid._quantized": "inner.cells._quantized",
    "inner._quantized": "inner.cells._quantized",
}
# The classes that have another name now, or are not with the rest of their old module.
RENAMED = {
    "Balance": "prwkit._transport.bures:BuresPreconditioner",
    "OpenObjective": "prwkit._distances.cost_function:CostFunction",
    "RoughDivergence": "prwkit.inner:Debiased",
    "_Both": "prwkit.interfaces._stopping_criterion:_Both",
    "_Either": "prwkit.interfaces._stopping_criterion:_Either",
    "_Frame": "prwkit.inner.cells._quantized:_Partition",
}


class _WarmStart:
    """That of `RoughDivergence`. It is of no use to `Debiased`, so it loads as None, which is a cold start."""

    def __new__(cls, *_: Any) -> Any:
        return None


class OldPaths:
    """An importer that Python asks last. It makes a module for an old path, which hands out the classes of the new."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "prwkit" or path not in _MODULES:
            return None
        present = f"prwkit.{_MODULES[path]}".rstrip(".")
        return ModuleSpec(name, self, loader_state=present, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = module.__spec__.loader_state  # type: ignore[union-attr]
        vars(module)["__getattr__"] = lambda name: resolve_name(RENAMED.get(name, f"{present}:{name}"))
