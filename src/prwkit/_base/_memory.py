"""Refuse dense work that cannot fit in memory, and cut large arrays into blocks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 2**28
_ASSUMED_MEMORY = 2**35  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_BLOCK_ENTRIES = 2**19


def memory_limit() -> int:
    """Bytes of physical memory, or the container's limit if that is lower."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED_MEMORY)


def require_dense(n: int, m: int, bytes_per_entry: int, what: str, instead: str) -> None:
    """Raise MemoryError if an n × m array does not fit, before anything is allocated."""
    needed = n * m * bytes_per_entry
    if needed > _ALWAYS_FITS and needed > 0.8 * (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB for {n:,} × {m:,} points, "
            f"and this machine has {limit / 1e9:,.1f} GB. {instead}"
        )


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of range(length), each short enough for a slice × width temporary to be small."""
    step = max(1, _BLOCK_ENTRIES // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
