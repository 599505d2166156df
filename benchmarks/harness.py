"""Timing, memory, POT as the peer, and POT as the referee."""

from __future__ import annotations

import contextlib
import io
import os
import pickle
import platform
import statistics
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import ot

REFEREE_PAIRS = 25_000_000


def on_source(source: str | Path, script: str, *arguments: str) -> Any:
    """What the script pickles to its output, when it imports prwkit from that folder."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    return pickle.loads(subprocess.check_output([sys.executable, script, *arguments], env=environment))


def timed(call: Callable[[], Any], budget: float = 1.5) -> tuple[Any, float]:
    """The output and the median time of up to nine calls, as many as fit in `budget` seconds."""
    seconds: list[float] = []
    most = 1 if "--quick" in sys.argv else 9
    while not seconds or (len(seconds) < most and sum(seconds) < budget):
        start = time.perf_counter()
        output = call()
        seconds.append(time.perf_counter() - start)
    return output, statistics.median(seconds)


def peak_megabytes(call: Callable[[], Any]) -> float:
    """Extra memory that Python and NumPy allocate. It misses the arcs inside POT's simplex."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def referee(X: np.ndarray, Y: np.ndarray, U: Any) -> float | None:
    """The exact OT cost at U, or None where that is out of reach."""
    U = np.asarray(U, dtype=float)
    if not np.isfinite(U).all():
        return 0.0
    if U.shape[1] == 1:
        return float(ot.emd2_1d((X @ U).ravel(), (Y @ U).ravel()))
    if len(X) * len(Y) > REFEREE_PAIRS:
        return None
    return float(ot.emd2([], [], ot.dist(X @ U, Y @ U), numItermax=10**9))


def run_pot(X: np.ndarray, Y: np.ndarray, k: int, **settings: Any) -> tuple[np.ndarray, int]:
    """POT's subspace and its number of iterations."""
    from ot.dr import projection_robust_wasserstein  # it needs packages that most scripts do not

    with warnings.catch_warnings(), np.errstate(all="ignore"), contextlib.redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("ignore")
        a, b = ot.unif(len(X)), ot.unif(len(Y))
        _, U = projection_robust_wasserstein(X, Y, a, b, k=k, random_state=0, verbose=1, **settings)
    return U, printed.getvalue().count("\n")


def tune_pot(X: np.ndarray, Y: np.ndarray, k: int, reg: float, value: float) -> dict[str, Any]:
    """POT's best settings from a search over steps: the fastest within 0.2% of its best value.

    POT moves by step / reg times the gradient, so the steps are centred with the distance itself, which a real user
    would not know. It stops at a gradient of 1% of the value, or after 120 iterations.
    """
    trials = []
    for factor in (0.25, 0.5, 1, 2):
        settings = {"tau": factor * 0.2 * k * reg / value, "reg": reg, "maxiter": 120, "stopThr": 0.01 * value}
        U, iterations = run_pot(X, Y, k, **settings)
        trials.append((referee(X, Y, U) or 0.0, iterations, settings))
    best = max(score for score, _, _ in trials)
    return min((trial for trial in trials if trial[0] >= 0.998 * best), key=lambda trial: trial[1])[2]


def machine() -> str:
    processor = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "torch", "pot"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]) + "\n"
