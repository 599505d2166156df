"""Exact transport in few dimensions, beside POT's two solvers and an earlier commit, and its constants."""

from __future__ import annotations

import argparse
import pickle
import resource
import sys
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import ot
from harness import at_baseline, markdown, timed

import prwkit

SOLVE = prwkit.inner.NetworkSimplex().solve
KINDS = ("one Gaussian", "split square", "clusters", "heavy tails, weighted", "three dimensions")


def clouds_of(kind: str, n: int, k: int = 2) -> prwkit.ProjectedClouds:
    rng = np.random.default_rng(0)
    x, y = rng.standard_normal((2, n, 3 if kind == "three dimensions" else k))
    a = np.ones(n)
    if kind == "split square":
        x, y = prwkit.datasets.fragmented_hypercube(n, k)
    elif kind == "clusters":
        centres = 3 * rng.standard_normal((10, k))
        x, y = (centres[rng.integers(10, size=n)] + cloud / 2 for cloud in (x, y))
    elif kind == "heavy tails, weighted":
        x, a = rng.standard_t(3, (n, k)), rng.lognormal(0, 1, n)
    elif kind == "ring":
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    a /= a.sum()
    return prwkit.ProjectedClouds(x - a @ x, y - y.mean(axis=0), a, ot.unif(n))


def seconds(function: Any, *arguments: Any, **options: Any) -> float:
    return timed(partial(function, *arguments, **options), 0.5)[1]


def peers_table(n: int, with_baseline: bool) -> str:
    """POT's solvers take minutes on more points, so they get a quarter of them."""
    before = at_baseline(__file__, "--only", str(n)) if with_baseline else [np.nan] * len(KINDS)
    rows = []
    for kind, old in zip(KINDS, before, strict=True):
        clouds, few = clouds_of(kind, n), clouds_of(kind, n // 4)
        cold, ours = timed(partial(SOLVE, clouds), 0)
        moved = prwkit.ProjectedClouds(clouds.x, 1.0001 * clouds.y, clouds.a, clouds.b)
        hinted = seconds(SOLVE, moved, cold.potential())
        on_few = seconds(SOLVE, few)
        dense = seconds(ot.emd2, few.a, few.b, ot.dist(few.x, few.y), numItermax=10**10)
        lazy = seconds(ot.lp.emd2_lazy, few.x, few.y, few.a, few.b, numItermax=10**10)
        ratios = ours / old, hinted / ours, on_few / dense, on_few / lazy
        rows.append([kind, f"{ours:.1f}", *(f"{ratio:.2f}" for ratio in ratios)])
    header = [f"{n:,} points", "seconds", "/ baseline", "hinted / cold", f"/ `emd2`, {n // 4:,}", "/ `emd2_lazy`"]
    return markdown(header, rows)


def sizes_table(sizes: list[int]) -> str:
    from prwkit.inner.exact._host_simplex import solve_exactly  # it has no limit on the size

    rows = []
    for n in sizes:
        took = seconds(solve_exactly, clouds_of("one Gaussian", n), None)
        rows.append([f"{n:,}", f"{took:.0f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}"])
    return markdown(["Gaussian points", "seconds", "GB of the process at its peak"], rows)


def ways_table(shapes: list[tuple[int, int]]) -> str:
    from prwkit.inner.exact import _host_simplex

    rows = []
    for n, k in shapes:
        times = []
        for threshold in (0, np.inf):
            with mock.patch.object(_host_simplex, "_MULTISCALE_FROM", threshold):
                times.append(seconds(SOLVE, clouds_of("one Gaussian", n, k)))
        rows.append([f"{n:,}", f"{k}", f"{times[0] / times[1]:.2f}"])
    return markdown(["points", "k", "coarse to fine / shortlist"], rows)


def cold_and_hinted(problems: list[prwkit.ProjectedClouds]) -> np.ndarray:
    """The seconds of all cold solves, and of all solves with a hint after the points have moved a little."""
    times = []
    for clouds in problems:
        cold, took = timed(partial(SOLVE, clouds), 0)
        jitter = 0.002 * np.random.default_rng(1).standard_normal(clouds.x.shape)
        moved = prwkit.ProjectedClouds(clouds.x + jitter, clouds.y, clouds.a, clouds.b)
        times.append([took, seconds(SOLVE, moved, cold.potential())])
    return np.sum(times, axis=0)


def constants_table(n: int) -> str:
    from prwkit.inner.exact import _block_pricing, _multiscale, _pricing, _sharpening

    problems = {
        "five kinds": [clouds_of(kind, n) for kind in KINDS],
        "ring": [clouds_of("ring", n)],
        "k = 4, 6, 8": [clouds_of("one Gaussian", n // 10, k) for k in (4, 6, 8)],
    }
    usual = {name: cold_and_hinted(each) for name, each in problems.items()}
    rows = []
    for module, constant, value, name in [
        (_multiscale, "_DEPTH_STEP", 4, "five kinds"),
        (_multiscale, "_PARTNERS", 3, "five kinds"),
        (_multiscale, "_KEPT", 30, "five kinds"),
        (_multiscale, "_EARLY_ROUNDS", 0, "five kinds"),
        (_multiscale, "_COARSE_ROUNDS", 1, "ring"),
        (_multiscale, "_LINEAR_SHARE", 9, "five kinds"),
        (_sharpening, "_SWEEPS", 0, "five kinds"),
        (_sharpening, "_OVER_RELAXATION", 0, "ring"),
        (_block_pricing, "_LEAF", 256, "five kinds"),
        (_pricing, "_GROUPS_PER_ARC", 10**6, "k = 4, 6, 8"),
    ]:
        with mock.patch.object(module, constant, value):
            ratios = cold_and_hinted(problems[name]) / usual[name]
        rows.append([f"`{constant}`", f"{value}", name, *(f"{ratio:.2f}" for ratio in ratios)])
    return markdown(["constant", "changed to", "clouds", "cold", "hinted"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny clouds, to check that the script runs")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000], help="500,000 take five minutes")
    parser.add_argument("--only", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    SOLVE(clouds_of("one Gaussian", 400))  # imports are not timed
    if options.only:
        sys.stdout.buffer.write(pickle.dumps([seconds(SOLVE, clouds_of(kind, options.only)) for kind in KINDS]))
        sys.exit()
    quick = options.quick
    print(sizes_table([100] if quick else options.sizes), flush=True)
    print(peers_table(80 if quick else 20_000, with_baseline=not quick), flush=True)
    print(ways_table([(100, 2)] if quick else [(700, 2), (3000, 2), (1500, 3), (5000, 3), (3000, 5), (10_000, 5)]))
    print(constants_table(40 if quick else 20_000))
