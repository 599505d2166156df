"""Refuse dense work that cannot fit in memory, and cut large arrays into blocks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .backend import Array, device_memory

TAKE_A_SAMPLE = "Take a sample of the points."  # the advice that suits every caller
_ALWAYS_FITS = 2**28  # bytes; below this, the system is not asked
_ASSUMED_MEMORY = 2**35  # where the system does not say
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_BLOCK_ENTRIES = 2**19


def memory_limit() -> int:
    """Bytes of physical memory, or the lowest limit of the control groups around this process, or of `ulimit`."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(AttributeError, OSError):
        limits.append(_windows_memory())
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _limit_files():
        with suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED_MEMORY)


def _limit_files() -> Iterator[Path]:
    """Under Slurm or systemd, the limit is that of the process's own group, or of any above it."""
    groups = [Path("/")]
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):  # version 2 names no controller
                groups.append(Path(group))
    for own in groups:
        for enclosing in (own, *own.parents):
            folder = str(enclosing).lstrip("/")
            yield _CGROUPS / folder / "memory.max"
            yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def _windows_memory() -> int:
    import ctypes

    status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size and the load, and then the physical memory
    getattr(ctypes, "windll").kernel32.GlobalMemoryStatusEx(status)  # noqa: B009
    return status[1]


def require_dense(n: int, m: int, bytes_per_entry: int, what: str, instead: str, like: Array | None = None) -> None:
    """Raise MemoryError, before anything is allocated, if an n × m array does not fit where `like` is."""
    needed = n * m * bytes_per_entry
    if needed <= _ALWAYS_FITS:
        return
    on_device = None if like is None else device_memory(like)
    limit = on_device or memory_limit()
    if needed > 0.8 * limit:
        raise MemoryError(
            f"{what} needs {needed / 1e9:,.1f} GB for {n:,} × {m:,} points, "
            f"and this {'device' if on_device else 'machine'} has {limit / 1e9:,.1f} GB. {instead}"
        )


def blocks(length: int, width: int) -> Iterator[slice]:
    """Slices of range(length), each short enough for a slice × width temporary to be small."""
    step = max(1, _BLOCK_ENTRIES // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
