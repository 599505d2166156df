"""The default on clouds that are hard to tell apart, and the bracket past the exact size."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import machine, markdown, referee

import prwkit

SHAPES = {
    "two modes": lambda rng, n: 0.95 * rng.choice([-1, 1], (n, 1)) + 0.312 * rng.standard_normal((n, 1)),
    "skew": lambda rng, n: rng.exponential(1, (n, 1)) - 1,
    "uniform": lambda rng, n: rng.uniform(-(3**0.5), 3**0.5, (n, 1)),
    "ring": lambda rng, n: 2**0.5 * np.sin(rng.uniform(0, 2 * np.pi, (n, 1)) + np.array([0, np.pi / 2])),
    "three modes": lambda rng, n: 1.68 * rng.choice([-1, 0, 0, 0, 0, 1], (n, 1)) + 0.243 * rng.standard_normal((n, 1)),
}


def clocked(call: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def shape_row(name: str, n: int, d: int, trials: int) -> list[str]:
    found, seconds = 0, []
    for rng in map(np.random.default_rng, range(trials)):
        X, Y, shape = rng.standard_normal((n + n // 3, d)), rng.standard_normal((n, d)), SHAPES[name](rng, n)
        Y[:, : (k := shape.shape[1])] = shape
        turn = np.linalg.qr(rng.standard_normal((d, d)))[0]
        clouds = X @ turn, Y @ turn
        result, took = clocked(lambda: prwkit.prw(*clouds, k=k))  # noqa: B023
        found += (
            result.value >= 0.99 * referee(*clouds, turn[:k].T) and np.linalg.svd(turn[:k] @ result.U)[1].min() > 0.9
        )
        seconds.append(took)
    return [name, f"{n:,}", f"{d}", f"{found} of {trials}", f"{np.median(seconds):.2g}"]


def close_rows(n: int) -> list[list[str]]:
    rng = np.random.default_rng(1)
    X, Y = rng.standard_normal((2, n, 100))
    falling, classes = np.arange(1, 101) ** -0.5, np.eye(30)[rng.integers(30, size=(2, n))]
    cases = {
        "one Gaussian": (X, Y, 2),
        "one Gaussian, k = 5": (X, Y, 5),
        "one Gaussian, falling spectrum": (X * falling, Y * falling, 2),
        "a copy, jittered by 0.001": (X, rng.permutation(X + 1e-3 * Y), 2),
        "a copy, jittered by 0.03": (X, rng.permutation(X + 0.03 * Y), 2),
        "a copy": (X, X[::-1], 2),
        "one-hot rows of 30 classes": (*classes, 2),
    }
    rows = []
    for name, (x, y, k) in cases.items():
        result, ours = clocked(lambda: prwkit.prw(x, y, k=k))  # noqa: B023
        solve = clocked(lambda: referee(x, y, result.U))[1]  # noqa: B023
        rows.append([name, f"{result.value:.4g}", f"{ours:.2g}", f"{ours / solve:.1f}"])
    return rows


def bracket_row(n: int, d: int, k: int, width: float, dtype: type = np.float64) -> list[str]:
    X, Y = np.random.default_rng(0).standard_normal((2, n, d), dtype=dtype)
    Y[:, :k] *= width
    result, search = clocked(lambda: prwkit.prw(X, Y, k=k))
    ends = clocked(lambda: result.lower_bound), (result.value, search), clocked(lambda: result.upper_bound)
    return [f"{n:,}", f"{d:,}", f"{k}", f"{width}", *(f"{value:.4f} ({seconds:.1f})" for value, seconds in ends)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    quick = parser.parse_args().quick
    prwkit.prw(*prwkit.datasets.fragmented_hypercube(500))  # imports are not timed
    shapes = [("two modes", 1000, 30), ("two modes", 10_000, 128), ("skew", 2000, 64), ("uniform", 3000, 20)]
    shapes += [("ring", 1000, 30), ("three modes", 2000, 10), ("three modes", 3000, 30)]
    rows = [shape_row("ring", 100, 4, 1)] if quick else [shape_row(*each, 5) for each in shapes]
    print(machine(), markdown(["shape", "n", "d", "found", "seconds"], rows), sep="\n\n", flush=True)
    print(markdown(["clouds", "value", "seconds", "in exact solves"], close_rows(60 if quick else 3000)), flush=True)
    sizes = [(5000, 5, 2, 1.4), (100_000, 5, 2, 1.4), (100_000, 5, 1, 1.4), (10_000, 256, 1, 1.0)]
    sizes += [(10_000, 2048, 1, width, np.float32) for width in (1.0, 2.0)]
    rows = [bracket_row(*each) for each in ([(200, 5, 2, 1.4)] if quick else sizes)]
    print(markdown(["n", "d", "k", "width", "lower bound", "value", "upper bound"], rows))
