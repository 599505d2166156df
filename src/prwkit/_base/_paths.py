"""The import paths that pickles name."""

from __future__ import annotations

import inspect
import sys
from importlib import import_module
from typing import Any

# Where earlier releases kept what their pickles and cache keys name, and where that is now. Only add to this.
MOVED = {
    "_bounds": "_bracket._bounds",
    "_clouds": "_core._clouds",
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
    **{f"inner._{name}": f"inner.exact._{name}" for name in ("network_simplex", "sorted")},
    **{f"inner._{name}": f"inner.entropic._{name}" for name in ("debiased", "scaling", "sinkhorn", "sweeps")},
    **{
        f"inner._{name}": f"inner.grid._{name}"
        for name in ("balance", "cells", "grid", "lattice", "node_transport", "quantized")
    },
    "inner._regularized": "inner.regularized._regularized",
}

homes: dict[type, str] = {}  # the module in which each public class is written


def publish(module_name: str) -> None:
    """Give the public classes and functions of a module its path, so that pickles outlive any move of a file."""
    module = sys.modules[module_name]
    for member in (getattr(module, name) for name in module.__all__):
        if callable(member) and "._" in member.__module__:
            if isinstance(member, type):
                homes[member] = member.__module__
                member.__annotations__ = _resolved(member)
            member.__module__ = module_name


def _resolved(cls: type) -> dict[str, Any]:
    """Annotations are looked up in a class's module, so they must be evaluated before that changes."""
    return inspect.get_annotations(cls, eval_str=True)


def keep_old_paths() -> None:
    for old, new in MOVED.items():
        sys.modules[f"prwkit.{old}"] = import_module(f"prwkit.{new}")
