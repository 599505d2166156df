"""New pickles name public paths only, so that any file can move.

A class keeps its true `__module__`, from which `inspect.getsource` finds its file. So its instances get a reducer,
which names the class by its public module, or a private class by its tag in `PIECES`.
"""

from __future__ import annotations

import copyreg
import sys
from enum import Enum
from functools import partial
from pkgutil import resolve_name
from typing import Any

from .old_paths import RENAMED

# The private classes that a result, a coupling or a search can hold. If one moves, change its path, and never its tag.
PIECES = {
    "bounds": "_distances.bracket.bounds:Bounds",
    "bures": "_transport.bures:BuresPreconditioner",
    "cell coupling": "inner.cells._quantized:_CellCoupling",
    "cell pair": "inner.cells._quantized:_CellPair",
    "cell start": "inner.cells._quantized:_WarmStart",
    "cells": "_transport.cells:Cells",
    "cost function": "_distances.cost_function:CostFunction",
    "debiased coupling": "inner.entropic._debiased:_DebiasedCoupling",
    "dropped plan": "engine._stacks:DroppedPlan",
    "dual coupling": "inner.regularized._regularized:_DualCoupling",
    "dual start": "inner.regularized._regularized:_Start",
    "effort": "engine._monitor:Effort",
    "evaluation": "_distances.bracket.evaluation:Evaluation",
    "feature": "_tools.statistics.encoding:Feature",
    "kernel coupling": "inner.entropic._sinkhorn:_KernelCoupling",
    "layout": "_distances.layout:Layout",
    "monitor": "engine._monitor:Monitor",
    "objective": "engine._objective:FunctionObjective",
    "partition": "inner.cells._quantized:_Partition",
    "plan": "_distances.bracket.plan:Plan",
    "planless coupling": "interfaces._coupling:PlanlessCoupling",
    "power plan": "inner.exact._powers:PowerPlan",
    "rare levels": "_tools.statistics.encoding:RareLevels",
    "scaled coupling": "inner.entropic._sinkhorn:ScaledCoupling",
    "shared objective": "_tools.compare.objectives:SharedObjective",
    "sparse plan": "_transport.sparse_plan:SparsePlan",
    "split": "_transport.cells:Split",
    "stacked coupling": "interfaces._coupling:StackedCoupling",
    "warm basis": "_transport.simplex.solve:WarmBasis",
    "waypoint": "_tools.compare.comparison:Waypoint",
}


def publish(*modules: str) -> None:
    """For the public names of these modules, and for the pieces, as far as they are loaded."""
    for module_name in modules:
        names = vars(sys.modules[module_name])
        for name in names.keys() & names["__all__"]:
            member = names[name]
            if not callable(member) or "._" not in member.__module__:
                continue
            if not isinstance(member, type):
                member.__module__ = module_name
            elif not issubclass(member, BaseException):
                copyreg.pickle(member, partial(_reduce, module_name, name))
    for tag, path in PIECES.items():
        if f"prwkit.{path.partition(':')[0]}" in sys.modules:
            copyreg.pickle(piece(tag), partial(_reduce, "prwkit", tag))


def piece(tag: str) -> Any:
    return resolve_name(f"prwkit.{PIECES[tag]}")


def _reduce(module_name: str, name: str, instance: Any) -> Any:
    if isinstance(instance, Enum):
        return resolve_name, (f"{module_name}:{name}.{instance.name}",)
    _, (_, *fields), *state = instance.__reduce_ex__(2)  # a named tuple has fields, and any other class a state
    return _blank, (module_name, name, *fields), *state


def _blank(module_name: str, name: str, *fields: Any) -> Any:
    """An instance for a pickle to fill. Pickles call this as `prwkit._blank`, so it must stay there."""
    cls = piece(name) if name in PIECES else resolve_name(RENAMED.get(name, f"{module_name}:{name}"))
    return cls.__new__(cls, *fields)


_blank.__module__ = "prwkit"
