"""Exact transport in few dimensions, beside POT's two solvers and an earlier commit, and its constants."""

from __future__ import annotations

import argparse
import pickle
import resource
import sys
from functools import cache, partial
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


def constants_table(n: int) -> str:
    from prwkit.inner.exact import _block_pricing, _multiscale, _pricing, _sharpening

    @cache
    def usual(uses_shortlist: bool) -> float:
        return total(uses_shortlist)

    def total(uses_shortlist: bool) -> float:
        if uses_shortlist:
            return seconds(SOLVE, clouds_of("one Gaussian", n // 10, k=6))
        return sum(seconds(SOLVE, clouds_of(kind, n)) for kind in KINDS[2:])

    rows = []
    for module, constant, value in [
        (_multiscale, "_DEPTH_STEP", 4),
        (_multiscale, "_PARTNERS", 3),
        (_multiscale, "_KEPT", 30),
        (_multiscale, "_EARLY_ROUNDS", 0),
        (_multiscale, "_COARSE_ROUNDS", 1),
        (_multiscale, "_LINEAR_SHARE", 9),
        (_sharpening, "_SWEEPS", 0),
        (_sharpening, "_OVER_RELAXATION", 0),
        (_block_pricing, "_LEAF", 256),
        (_pricing, "_GROUPS_PER_ARC", 10**6),
    ]:
        before = usual(module is _pricing)
        with mock.patch.object(module, constant, value):
            rows.append([f"`{constant}`", f"{value}", f"{total(module is _pricing) / before:.2f}"])
    return markdown(["constant", "changed to", "time"], rows)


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
    print(constants_table(40 if quick else 30_000))
