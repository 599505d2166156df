"""All the built-in methods from equal starts, regularizers beside Sinkhorn, and what a step reads from a device."""

from __future__ import annotations

import argparse
import sys
import traceback
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import array_api_strict
import numpy as np
from harness import markdown, timed
from sklearn.datasets import load_digits

import prwkit
from prwkit.inner import Regularized, Sinkhorn

METHODS = ["auto", "rgas", "ragas", "rsgan", "rbcd", "rabcd", "irbbs", "realm"]


@dataclass(frozen=True)
class Burg(prwkit.Regularizer):
    def value(self, t: np.ndarray) -> np.ndarray:
        return t - 1 - np.log(t)

    def conjugate(self, s: np.ndarray) -> np.ndarray:
        return np.log(self.conjugate_derivative(s))

    def conjugate_derivative(self, s: np.ndarray) -> np.ndarray:
        return np.where(s < 1, 1 / (1 - s), np.inf)


def digits(folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    if folder is None:
        pixels, labels = load_digits(return_X_y=True)
        return pixels[labels == 0], pixels[labels == 1]
    with np.load(folder / "mnist_cnn_features.npz") as features:
        return features["d0"].astype(float), features["d1"].astype(float)


def regularizer_rows(n: int) -> list[list[str]]:
    X, Y = prwkit.datasets.fragmented_hypercube(n, 30)
    solvers = {
        "Sinkhorn": Sinkhorn(),
        **{name: Regularized(name) for name in ("quadratic", "tsallis")},
        "Burg": Regularized(Burg()),
    }
    runs = {
        name: timed(partial(prwkit.prw, X, Y, method=prwkit.Solver(inner=inner))) for name, inner in solvers.items()
    }
    return [
        [name, f"{result.value:.4f}", f"{seconds:.2f}", f"{seconds / runs['Sinkhorn'][1]:.1f}"]
        for name, (result, seconds) in runs.items()
    ]


def reads_in_a_step(method: Any, k: int) -> str:
    """The median number of transfers from array-api-strict's second device, each of which would stall a GPU."""
    device, clouds = array_api_strict.Device("device1"), prwkit.datasets.fragmented_hypercube(200, 10)
    X, Y = (array_api_strict.asarray(cloud, device=device) for cloud in clouds)
    kind, reads, counts = type(X), [], []

    def counted(name: str) -> Any:
        plain = getattr(kind, name)

        def read(*given: Any, **more: Any) -> Any:
            # Only this test library sums into bins on the host, so those reads do not count.
            if all(frame.f_code.co_name != "scatter_add" for frame, _ in traceback.walk_stack(sys._getframe())):
                reads.append(name)
            return plain(*given, **more)

        return read

    with mock.patch.multiple(
        kind, **{name: counted(name) for name in ("__float__", "__int__", "__bool__", "to_device")}
    ):
        prwkit.prw(X, Y, k=k, method=method, init="random", callback=lambda _: counts.append(len(reads)))
    return f"{np.median(np.diff(counts)):.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    parser.add_argument("--data", type=Path, help="a folder with mnist_cnn_features.npz; without it, raw pixels")
    options = parser.parse_args()
    print(
        markdown(["regularizer", "value", "seconds", "times Sinkhorn"], regularizer_rows(80 if options.quick else 1000))
    )
    stepping = {"default, k = 1": ("auto", 1), "default, k = 2": ("auto", 2), "default, k = 3": ("auto", 3)}
    stepping |= {name: (name, 2) for name in ([] if options.quick else ["rgas", "rbcd", "irbbs"])}
    print(markdown(list(stepping), [[reads_in_a_step(*each) for each in stepping.values()]]), flush=True)
    seeds, limit = ([0], 0.2) if options.quick else (range(3), 8)
    print(prwkit.compare(METHODS, *digits(options.data), seeds=seeds, time_limit=limit, progress=False))
