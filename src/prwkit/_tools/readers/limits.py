"""The sizes past which a file is refused at once. docs/files.md states them."""

from __future__ import annotations

from ..._utils.memory import memory_limit

LONGEST_LINE = 2**24  # characters
MOST_COLUMNS = 250_000
_SHARE_OF_MEMORY = 4  # the search needs the rest


class Refusal(ValueError):
    """An error that already says what to do, and so must not be taken for damage."""


def room() -> float:
    return memory_limit() / _SHARE_OF_MEMORY


def require_room(source: str, size: float) -> None:
    """`size` is in bytes: of the file once it is unpacked, or of its numbers."""
    limit = room()
    if size > limit:
        raise Refusal(
            f"{source} would take about {size / 1e9:,.1f} GB once read, and the limit is a quarter of the memory, "
            f"{limit / 1e9:,.1f} GB. Take a sample of its rows."
        )


def require_short(source: str, line: int, length: int) -> None:
    if length >= LONGEST_LINE:
        what = f"the line, or a quoted cell from there, passes the limit of {LONGEST_LINE:,} characters"
        raise ValueError(f"{source}, line {line}: {what}. Check that the file is a table, or save it as .npy.")


def require_narrow(source: str, width: int) -> None:
    if width > MOST_COLUMNS:
        raise ValueError(f"{source} has over {MOST_COLUMNS:,} columns, the limit for text. Save it as .npy.")
