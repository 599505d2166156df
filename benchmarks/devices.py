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


def warm_steps(X: Any, Y: Any) -> float:
    """Ten training steps on a batch of pairs of 50 rows, in up to 100 columns."""
    x, y = (torch.from_dlpack(cloud)[:800, :100].unfold(0, 50, 50).mT for cloud in (X, Y))
    warm_start = prwkit.WarmStart(steps=1)
    for _ in range(10):
        loss = prwkit.prw_loss(x.detach().requires_grad_(), y, k=2, warm_start=warm_start).mean()
        loss.backward()
    return loss.item()


CALLS: dict[str, Callable[[Any, Any], float]] = {  # each ends in a float, so the device has finished
    "default, k = 1": lambda X, Y: prwkit.prw(X, Y, k=1).value,
    "default, k = 2": lambda X, Y: prwkit.prw(X, Y, k=2).value,
    "RAGAS, 3,000 rows": lambda X, Y: prwkit.prw(X[:3000], Y[:3000], method="ragas").value,
    "loss, k = 1": lambda X, Y: float(prwkit.prw_loss(torch.from_dlpack(X), torch.from_dlpack(Y), k=1)),
    "10 warm steps of 16 pairs, k = 2": warm_steps,
}


def libraries(quick: bool) -> dict[str, Callable[[np.ndarray], Any]]:
    if quick:
        return {"PyTorch on the CPU": torch.from_numpy}
    working = {}
    for name, convert in {"CuPy": to_cupy, "PyTorch with CUDA": partial(torch.asarray, device="cuda")}.items():
        try:
            ones = convert(np.ones((2, 2)))
            float((ones @ ones).sum())
            working[name] = convert
        except Exception as error:
            print(f"{name} is left out, since it cannot compute here: {error}")
    return working


def to_cupy(array: np.ndarray) -> Any:
    import cupy

    return cupy.asarray(array)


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
    print(f"{machine()}; {torch.cuda.get_device_name()}" if torch.cuda.is_available() else machine())
    print("In float32. The loss gets each library's arrays as tensors, on their device.")
    print("For each library, its time over NumPy's, and in brackets its value over NumPy's.\n")
    print(markdown(["clouds", "call", "NumPy, seconds", *others], rows))


if __name__ == "__main__":
    main()
