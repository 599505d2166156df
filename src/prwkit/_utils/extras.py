"""Imports of dependencies that may be missing."""

from __future__ import annotations

from importlib import import_module
from typing import Any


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
