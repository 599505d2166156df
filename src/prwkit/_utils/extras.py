"""Imports of dependencies that may be missing or broken."""

from __future__ import annotations

import sys
import traceback
from importlib import import_module
from typing import Any

from .warnings import warn


def import_extra(module: str, purpose: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(purpose, module.partition(".")[0], extra) from error


def missing_extra(purpose: str, package: str, extra: str) -> ImportError:
    return ImportError(
        f"{purpose} needs {package}. Install it with 'python -m pip install {package}', "
        f"or install prwkit with its [{extra}] extra.",
        name=package,
    )


def import_despite_others(module: str) -> Any:
    """Import a module without those of its optional dependencies that crash on import.

    POT imports PyTorch and NetworkX if they are installed, and broken metadata of any package crashes both.
    """
    hidden = _Hidden()
    while True:
        try:
            with hidden:
                return import_module(module)
        except Exception as error:
            culprit = _first_other_package(error, module)
            if isinstance(error, ImportError) or culprit is None or culprit in {*sys.modules, *hidden.packages}:
                raise
            warn(f"{culprit} crashes on import ({error!r}), so {module} runs without it. Repair the environment.")
            hidden.packages.add(culprit)


class _Hidden:
    """Within this context, these packages seem not to be installed."""

    def __init__(self) -> None:
        self.packages: set[str] = set()

    def find_spec(self, name: str, *_: Any) -> None:
        if name in self.packages:
            raise ModuleNotFoundError(name, name=name)

    def __enter__(self) -> None:
        if self.packages:
            sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        if self in sys.meta_path:
            sys.meta_path.remove(self)


def _first_other_package(error: Exception, module: str) -> str | None:
    names = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    packages = (name.partition(".")[0] for name in names)
    return next((package for package in packages if package not in ("prwkit", "importlib", module)), None)
