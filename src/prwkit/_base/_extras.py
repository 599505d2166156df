"""The error for an optional dependency that is not installed."""

from __future__ import annotations


def missing_extra(purpose: str, package: str, extra: str) -> ImportError:
    return ImportError(
        f"{purpose} needs {package}. Install it with 'python -m pip install {package}', "
        f"or install prwkit with its [{extra}] extra."
    )
