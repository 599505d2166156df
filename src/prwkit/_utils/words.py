"""Small helpers for messages."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and in Indic scripts


def plural(word: str, count: int) -> str:
    return word if count == 1 else f"{word}s"


def listing(items: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def printable(text: str) -> str:
    """With control characters spelled out. Text from a file must not steer a terminal, or break a picture's XML."""
    return "".join(sign if _is_harmless(sign) else repr(sign)[1:-1] for sign in text)


def _is_harmless(sign: str) -> bool:
    return sign.isprintable() or sign in _JOINERS or unicodedata.category(sign) == "Zs"


def number(value: float, digits: int | None = None) -> str:
    """To so many significant digits, and as 1120 and not 1.12e+03. By default, as a cell that a person would type."""
    if digits is None:
        digits = 15 if len(f"{value:.15g}") <= 12 else 7
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 15 if abs(value) >= 1 else 6)}g}"
