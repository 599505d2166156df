"""The default search on many kinds of clouds, and what it loses without each of its constants."""

from __future__ import annotations

import argparse
import time
import warnings
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
from harness import markdown
from sklearn.datasets import load_digits

import prwkit
from prwkit.datasets import fragmented_hypercube
from prwkit.interfaces import _problem
from prwkit.methods.search import _halving, _search
from prwkit.stopping import GradientNorm, MaxIterations

Pair = tuple[tuple[np.ndarray, ...], int]


def close(n: int, d: int, k: int, count: int, fall: float = 0.0) -> list[Pair]:
    draws = (np.random.default_rng([seed, n, k]).standard_normal((2, n, d)) for seed in range(count))
    return [(tuple(each * np.arange(1, d + 1) ** -fall), k) for each in draws]


def digits(k: int) -> list[Pair]:
    pixels, labels = load_digits(return_X_y=True)
    return [((pixels[labels == i], pixels[labels == j]), k) for i, j in [(0, 1), (3, 8), (4, 9), (2, 7)]]


def far_points(rng: np.random.Generator) -> Pair:
    points, weights = rng.standard_normal((200, 10)), rng.uniform(0.5, 1.5, (2, 200))
    points[:6] *= 8
    return (points, points, *weights), 2


def odd(kind: str) -> list[Pair]:
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((2, 1200, 20))
    if kind == "jittered copy":
        return [((X[:600], X[:600] + size * Y[:600]), 2) for size in (1e-4, 0.03)]
    if kind == "copy that moved in a plane":
        return [((X, X + 0.003 * Y[:, j : j + 2] @ np.eye(2, 20)), 1) for j in range(8)]
    if kind == "tight clusters":
        centres = np.repeat(X[:10], 60, axis=0)
        return [((centres + 1e-3 * Y[:600], centres + 1e-3 * Y[600:]), 2)]
    if kind == "one-hot rows":
        return [(tuple(np.eye(classes)[rng.integers(classes, size=(2, 3000))]), 2) for classes in (30, 100)]
    if kind == "a few outliers":
        X, Y = rng.standard_normal((2, 500, 10))
        X[:3], Y[:2] = 30 * X[:3], 30 * Y[:2]
        return [((X, Y), 2)]
    Y[:, 0], Y[:, 1] = Y[:, 0] + 2.6, np.sign(Y[:, 1])
    turn = np.linalg.qr(rng.standard_normal((20, 20)))[0]  # or the best columns would find the shape
    return [((X @ turn, Y @ turn), 2)]


PROBLEMS = {
    "plain digits, k = 1": lambda: digits(1),
    "plain digits, k = 2": lambda: digits(2),
    "plain digits, k = 5": lambda: digits(5),
    "hypercube": lambda: [(fragmented_hypercube(300, 30, seed=seed), 2) for seed in range(4)],
    "close, n = 60, k = 1": lambda: close(60, 20, 1, 8),
    "close, n = 60, k = 2": lambda: close(60, 20, 2, 8),
    "close, n = 300, d = 3": lambda: close(300, 3, 2, 3),
    "close, n = 400, k = 1": lambda: close(400, 30, 1, 3),
    "close, n = 200, k = 2": lambda: close(200, 30, 2, 3),
    "close, n = 200, k = 4": lambda: close(200, 30, 4, 2),
    "close, n = 200, k = 10": lambda: close(200, 30, 10, 2),
    "close, n = 1,500, falling spectrum": lambda: close(1500, 40, 2, 3, 0.5),
    "close, n = 2,000, k = 4": lambda: close(2000, 50, 4, 3),
    "close, n = 50,000, k = 2": lambda: close(50_000, 10, 2, 3),
    "close, n = 400,000, k = 1": lambda: close(400_000, 10, 1, 3),
    "hypercube, n = 200,000": lambda: [(fragmented_hypercube(200_000, 10), 2)],
    "hypercube, n = 7,000, k = 3": lambda: [(fragmented_hypercube(7000, 10, 3), 3)],
    "own inner solver": lambda: close(200, 30, 2, 3),
    "heavy tails": lambda: [(tuple(np.random.default_rng(s).standard_t(2.5, (2, 1500, 15))), 2) for s in range(4)],
    "copy that moved in a plane": lambda: odd("copy that moved in a plane"),
    "far points, reweighted": lambda: [far_points(np.random.default_rng(seed)) for seed in range(3)],
    **{
        kind: lambda kind=kind: odd(kind)
        for kind in ("jittered copy", "tight clusters", "one-hot rows", "a few outliers", "shape beside a shift")
    },
}
STRICT = GradientNorm(1e-5) | MaxIterations(100)
SMALL = "close, n = 200, k = 4"
FALLING = "close, n = 1,500, falling spectrum"
LARGE = "close, n = 50,000, k = 2"
DIGITS = "plain digits, k = 2"
SHAPE = "shape beside a shift"

# A field of `Tuning` or a constant of a module, the value that takes its effect away, and a problem that shows it.
WITHOUT: list[tuple[str, Any, str]] = [
    ("debias_below", 0.0, FALLING),
    ("debias_below", 9.0, DIGITS),
    ("sample_size", 10**9, "close, n = 400,000, k = 1"),
    ("final_steps", 1, "far points, reweighted"),
    ("exact_convergence", STRICT, "far points, reweighted"),
    ("stacked_starts", 8, "close, n = 60, k = 2"),
    ("starts_per_dimension", 99, "close, n = 300, d = 3"),
    ("pursuit_points", 0, "close, n = 200, k = 2"),
    ("pursuit_dimensions", 0, "close, n = 200, k = 2"),
    ("rounds", (2, 3, 5, 8, 12), SMALL),
    ("round_lengths", (0.2, 0.015), SMALL),
    ("last_length_factor", 0.3, SMALL),
    ("momentum", 0.0, "close, n = 60, k = 2"),
    ("largest_cell", 1, FALLING),
    ("fewest_cells", 8, SMALL),
    ("most_cells", 512, LARGE),
    ("after_rounds_convergence", STRICT, FALLING),
    ("round_smoothings", (0.25, 0.2), "own inner solver"),
    ("debiased_tol", 1e-6, "own inner solver"),
    ("max_starts", 1, SHAPE),
    ("starts_per_maximum", 99, DIGITS),
    ("merge_distance", 0.0, DIGITS),
    ("max_shape_cost", 0.0, SHAPE),
    ("max_direction_cost", 1e9, "hypercube"),
    ("max_smoothing", 2.0, SHAPE),
    ("scaling_factor", 1.1, "plain digits, k = 5"),
    ("finest_smoothing", 0.05, "plain digits, k = 5"),
    ("min_gain", 0.0, "hypercube"),
    ("halving_factor", 1, SHAPE),
    ("smooth_convergence", STRICT, DIGITS),
    ("max_halving_pairs", 10**9, "hypercube, n = 7,000, k = 3"),
    ("max_inner_iterations", 20_000, "a few outliers"),
    ("_FINALISTS", 0, LARGE),
    ("_SAME_BASIN", 0.0, FALLING),
    ("_SMALLEST_FIRST_CELL", 1, SMALL),
    ("COPY_LINES", 1, "copy that moved in a plane"),
    ("_COPY_COST", -1.0, "jittered copy"),
    ("_COPY_WEIGHT", 9.0, "far points, reweighted"),
]


def run_with(constant: str, value: Any, name: str) -> np.ndarray:
    for module in (_problem, _search, _halving):
        if hasattr(module, constant):
            with mock.patch.object(module, constant, value):
                return run(name)
    return run(name, tuning=prwkit.methods.Tuning(**{constant: value}))


def run(name: str, **options: Any) -> np.ndarray:
    """The value and the seconds of each pair. Up to 50,000 points, an estimate is replaced by the exact value."""
    method = prwkit.Search(inner="sinkhorn" if name == "own inner solver" else None, **options)
    prwkit.prw(*fragmented_hypercube(400))  # imports are not timed
    found = []
    for measures, k in PROBLEMS[name]():
        began = time.perf_counter()
        result = prwkit.prw(*measures, k=k, method=method)
        seconds = time.perf_counter() - began
        if not result.exact and len(measures[0]) <= 50_000:
            result = prwkit.wasserstein(*(cloud @ result.U for cloud in measures))
        found.append((result.value, seconds))
    return np.array(found)


@cache
def today(name: str) -> np.ndarray:
    return run(name)


def ratios(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    return [f"{100 * np.mean(ours[:, 0] / theirs[:, 0]):.2f}%", f"{ours[:, 1].sum() / theirs[:, 1].sum():.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two rows, to check that the script runs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", prwkit.ConvergenceWarning)
    if not options.quick:
        rows = [[name, f"{today(name)[:, 1].mean():.2f}"] for name in PROBLEMS]
        print(markdown(["problem", "seconds"], rows), flush=True)
    rows = []
    for constant, value, name in [each for each in WITHOUT if each[2] == "hypercube" or not options.quick]:
        default = today(name)
        setting = "far stricter" if value is STRICT else f"{value:g}" if isinstance(value, float) else f"{value}"
        rows.append([f"`{constant}`", setting, name, *ratios(run_with(constant, value, name), default)])
    print(markdown(["constant", "changed to", "problem", "value", "time"], rows))
