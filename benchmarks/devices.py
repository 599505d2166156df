"""Times CuPy and PyTorch on a GPU against NumPy, on the same clouds. With --quick, PyTorch runs on the CPU instead."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from harness import machine, markdown, timed

import prwkit
from prwkit.datasets import fragmented_hypercube

SHAPES = [(1_000, 100), (10_000, 500), (50_000, 2_000)]
CALLS: dict[str, Callable[[Any, Any], float]] = {  # each ends in a float, so the device has finished
    "default, k = 1": lambda X, Y: prwkit.prw(X, Y, k=1).value,
    "default, k = 2": lambda X, Y: prwkit.prw(X, Y, k=2).value,
    "RAGAS, 3,000 rows": lambda X, Y: prwkit.prw(X[:3000], Y[:3000], method="ragas").value,
    "loss, k = 1": lambda X, Y: float(prwkit.prw_loss(torch.from_dlpack(X), torch.from_dlpack(Y), k=1)),
}


def libraries(quick: bool) -> dict[str, Callable[[np.ndarray], Any]]:
    if quick:
        return {"PyTorch on the CPU": torch.from_numpy}
    import cupy

    return {"CuPy": cupy.asarray, "PyTorch with CUDA": partial(torch.asarray, device="cuda")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    others = libraries(quick)
    rows = []
    for n, d in [(60, 10)] if quick else SHAPES:
        clouds = [cloud.astype(np.float32) for cloud in fragmented_hypercube(n, d)]
        for name, call in CALLS.items():
            call(*(cloud[:60] for cloud in clouds))  # so that nobody pays for imports or for compiling
            value, seconds = timed(partial(call, *clouds))
            row = [f"{n:,} × {d:,}", name, f"{seconds:.3g}"]
            for convert in others.values():
                moved = [convert(cloud) for cloud in clouds]
                call(*(cloud[:60] for cloud in moved))
                own_value, own_seconds = timed(partial(call, *moved))
                row.append(f"{own_seconds / seconds:.2f} ({own_value / value:.4f})")
            rows.append(row)
    print(machine() if quick else f"{machine()}; {torch.cuda.get_device_name()}")
    print("In float32. The loss gets each library's arrays as tensors, on their device.")
    print("For each library, its time over NumPy's, and in brackets its value over NumPy's.\n")
    print(markdown(["clouds", "call", "NumPy, seconds", *others], rows))


if __name__ == "__main__":
    main()
