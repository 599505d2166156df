"""Exact transport, beside POT's two solvers, and its constants."""

from __future__ import annotations

import argparse
import pickle
import re
import resource
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
import ot
from harness import markdown, on_source, timed

import prwkit

SOLVE = prwkit.inner.NetworkSimplex().solve
KINDS = ("one Gaussian", "split square", "clusters", "heavy tails, weighted", "three dimensions")
ODD_KINDS = ("a far row", "a ring", "levels beside a narrow column")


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
    elif kind == "a far row":
        y[0] = 999_999
    elif kind == "a ring":
        y *= 2**0.5 / np.linalg.norm(y, axis=1, keepdims=True)
    elif kind == "levels beside a narrow column":
        x, y = (np.c_[rng.integers(5, size=n), 1e-3 * cloud[:, 1]] for cloud in (x, y))
    a /= a.sum()
    return prwkit.ProjectedClouds(x - a @ x, y - y.mean(axis=0), a, ot.unif(n))


def seconds(function: Any, *arguments: Any, **options: Any) -> float:
    return timed(partial(function, *arguments, **options), 0.5)[1]


def peers_table(n: int) -> str:
    """POT's solvers take minutes on more points, so they get a quarter of them."""
    rows = []
    for kind in KINDS + ODD_KINDS:
        clouds, few = clouds_of(kind, n), clouds_of(kind, n // 4)
        cold, ours = timed(partial(SOLVE, clouds), 0)
        moved = prwkit.ProjectedClouds(clouds.x, 1.0001 * clouds.y, clouds.a, clouds.b)
        warm = seconds(SOLVE, moved, cold.warm_start)
        on_few = seconds(SOLVE, few)
        dense = seconds(ot.emd2, few.a, few.b, ot.dist(few.x, few.y), numItermax=10**10)
        lazy = seconds(ot.lp.emd2_lazy, few.x, few.y, few.a, few.b, numItermax=10**10)
        ratios = warm / ours, on_few / dense, on_few / lazy
        rows.append([kind, f"{ours:.2f}", *(f"{ratio:.2f}" for ratio in ratios)])
    header = [f"{n:,} points", "seconds", "warm / cold", f"/ `emd2`, {n // 4:,}", "/ `emd2_lazy`"]
    return markdown(header, rows)


def powers_table(n: int) -> str:
    clouds = clouds_of("one Gaussian", n)
    rows = []
    for p in (1, 1.5, 3):
        (value, *_), ours = timed(partial(prwkit.costs.Power(p).evaluate, clouds.x, clouds.y, clouds.a, clouds.b), 0.5)
        costs = ot.dist(clouds.x, clouds.y, "euclidean") ** p
        true_value, theirs = timed(partial(ot.emd2, clouds.a, clouds.b, costs, numItermax=10**10), 0.5)
        rows.append([f"{p}", f"{ours:.2f}", f"{ours / theirs:.2f}", f"{value / true_value:.6f}"])
    return markdown([f"p, at {n:,} points", "seconds", "/ `emd2`", "value / `emd2`'s"], rows)


def sizes_table(sizes: list[int]) -> str:
    rows = []
    for n in sizes:
        took = seconds(SOLVE, clouds_of("one Gaussian", n))
        rows.append([f"{n:,}", f"{took:.1f}", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}"])
    return markdown(["Gaussian points", "seconds", "GB of the process at its peak"], rows)


def matrix_table(shapes: list[tuple[int, int]]) -> str:
    """On the matrix of costs: the seconds, and beside them the time of each other way."""
    from prwkit._transport.simplex import matrix, solve

    rows = []
    for n, k in shapes:
        clouds = clouds_of("one Gaussian", n, k)
        clouds = replace(clouds, x=clouds.x * np.geomspace(3, 0.3, k))

        def on_matrix(clouds: prwkit.ProjectedClouds = clouds) -> None:
            solve.solve_matrix(matrix.squared_distances(clouds.x, clouds.y), clouds.a, clouds.b, None)

        usual = seconds(on_matrix)
        others = [seconds(solve.solve_exactly, replace(clouds, x=clouds.x[None], y=clouds.y[None]), [None])]
        others.append(seconds(lambda c: ot.emd2(c.a, c.b, ot.dist(c.x, c.y), numItermax=10**10), clouds))
        for constant, value in (("_SWEEPS", 0), ("_NEIGHBOURS", 300)):
            with mock.patch.object(matrix, constant, value):
                others.append(seconds(on_matrix))
        rows.append([f"{n:,}", f"{k}", f"{usual:.3f}", *(f"{each / usual:.2f}" for each in others)])
    header = ["points", "k", "seconds", "on the points", "`emd2`", "`_SWEEPS` = 0", "`_NEIGHBOURS` = 300"]
    return markdown(header, rows)


def warm_table(shapes: list[tuple[int, int]]) -> str:
    """The time from the last basis over that of a cold solve, after each point has moved by a share of the spacing."""
    from prwkit._transport.simplex import solve

    moves = 0.1, 0.5, 1, 2
    rows = []
    for n, k in shapes:
        clouds = clouds_of("one Gaussian", n, k)
        basis = SOLVE(clouds).warm_start
        noise = n ** (-1 / k) * np.random.default_rng(1).standard_normal((2, n, k))
        moved = [replace(clouds, x=clouds.x + move * noise[0], y=clouds.y + move * noise[1]) for move in moves]
        with mock.patch.object(solve, "_WARM_UP_TO", np.inf):
            rows.append([f"{n:,}", f"{k}", *(f"{seconds(SOLVE, c, basis) / seconds(SOLVE, c):.2f}" for c in moved)])
    return markdown(["points", "k", *(f"moved by {move}" for move in moves)], rows)


def constants_table(n: int) -> str:
    """Numba compiles a constant into the code, so each row runs on a changed copy of the source."""
    usual = sum(on_source(Path(prwkit.__file__).parents[1], __file__, "--only", str(n)))
    rows = []
    for constant, value in [
        ("_BLOCK", 1000),
        ("_INHERITED", 1),
        ("_ADDED", 1),
        ("_ROW_LEAF", 256),
        ("_COLUMN_LEAF", 4096),
        ("_LINEAR_SHARE", 9),
        ("_FAR", 1e300),
        ("_GROWTH", 16),
    ]:
        with TemporaryDirectory() as folder:
            shutil.copytree(Path(prwkit.__file__).parent, f"{folder}/prwkit")
            for path in Path(folder).glob("prwkit/_transport/simplex/*.py"):
                path.write_text(re.sub(rf"(?m)^{constant} = .*", f"{constant} = {value}", path.read_text()))
            changed = sum(on_source(folder, __file__, "--only", str(n)))
        rows.append([f"`{constant}`", f"{value}", f"{changed / usual:.2f}"])
    return markdown(["constant", "changed to", "time"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny clouds, to check that the script runs")
    parser.add_argument("--sizes", type=int, nargs="+", default=[100_000], help="a million take minutes")
    parser.add_argument("--only", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    SOLVE(clouds_of("one Gaussian", 400))  # imports are not timed
    if options.only:
        sys.stdout.buffer.write(
            pickle.dumps([seconds(SOLVE, clouds_of(kind, options.only)) for kind in KINDS + ODD_KINDS])
        )
        sys.exit()
    quick = options.quick
    print(sizes_table([100] if quick else options.sizes), flush=True)
    print(peers_table(80 if quick else 20_000), flush=True)
    print(powers_table(50 if quick else 5000), flush=True)
    wide = [(400, 5), (4000, 5), (400, 10), (4000, 10), (2500, 30), (1000, 128), (2000, 512)]
    print(matrix_table([(100, 12)] if quick else wide), flush=True)
    print(warm_table([(40, 2)] if quick else [(500, 2), (3000, 2), (3000, 3), (2500, 5)]))
    if not quick:
        print(constants_table(20_000))
