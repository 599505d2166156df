"""The default against POT's projection_robust_wasserstein, in one run."""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import torch
from harness import machine, markdown, peak_megabytes, referee, run_pot, timed, tune_pot
from sklearn.datasets import load_digits

import prwkit
from prwkit.datasets import fragmented_hypercube

METHODS = ["default", "default, PyTorch", "POT"]
POT_POINTS, POT_COLUMNS = 1200, 2000  # beyond these a run takes many minutes


class Case(NamedTuple):
    name: str
    X: np.ndarray
    Y: np.ndarray
    k: int
    sweep: str | None = None


@dataclass
class Row:
    name: str
    shape: tuple[int, int, int]
    sweep: str | None
    seconds: dict[str, float] = field(default_factory=dict)
    values: dict[str, float | None] = field(default_factory=dict)
    megabytes: dict[str, float] = field(default_factory=dict)
    cut_short: set[str] = field(default_factory=set)


def cases(quick: bool, folder: Path | None) -> Iterator[Case]:
    for n in (50, 100) if quick else (100, 1000, 3000, 10**5, 10**6):
        yield Case("hypercube", *fragmented_hypercube(n, 30), 2, "n")
    for d in (10,) if quick else (10, 2000, 20_000):
        yield Case("hypercube", *fragmented_hypercube(200, d), 2, "d")
    if not quick:
        for n, k in [*itertools.product((1000, 10**5), (1, 5)), (200, 5)]:
            yield Case("hypercube", *fragmented_hypercube(n, 30, k), k)
        pixels, labels = load_digits(return_X_y=True)
        for k in (2, 5, 10):
            yield Case("digits 3, 8", pixels[labels == 3], pixels[labels == 8], k)
    if folder is not None:
        yield from further_cases(folder)


def further_cases(folder: Path) -> Iterator[Case]:
    """From each .npz file whose arrays are all clouds of one width, up to two pairs of them."""
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as stored:
            arrays = dict(stored)
        if all(array.ndim == 2 for array in arrays.values()) and len({a.shape[1] for a in arrays.values()}) == 1:
            names = list(arrays)
            for first, second in list(zip(names[::2], names[1::2], strict=False))[:2]:
                yield Case(
                    f"{path.stem} {first}, {second}", arrays[first].astype(float), arrays[second].astype(float), 2
                )


def measure(case: Case) -> Row:
    X, Y, k = case.X, case.Y, case.k
    row = Row(case.name, (*X.shape, k), case.sweep)
    calls = {
        "default": partial(prwkit.prw, X, Y, k=k),
        "default, PyTorch": partial(prwkit.prw, torch.from_numpy(X), torch.from_numpy(Y), k=k),
    }
    results = {}
    for name, call in calls.items():
        results[name], row.seconds[name] = timed(call)
        row.values[name] = referee(X, Y, results[name].U)
        if not results[name].converged:
            row.cut_short.add(name)
    row.megabytes["default"] = peak_megabytes(calls["default"])
    if len(X) > POT_POINTS or X.shape[1] > POT_COLUMNS:
        return row

    U, value = results["default"].U, results["default"].value
    # POT's kernel is not stabilised, so reg must be large beside the whole cost, mean shift included.
    reg = max(0.02 * ((X @ U).var(axis=0).sum() + (Y @ U).var(axis=0).sum()) / k, 0.01 * value)
    # POT takes no step unless its threshold is below 1, so it gets the data in units where the value is 10.
    scaled = X * (10 / value) ** 0.5, Y * (10 / value) ** 0.5
    (U, _), row.seconds["POT"] = timed(partial(run_pot, *scaled, k, **tune_pot(*scaled, k, 10 * reg / value, 10)))
    row.values["POT"] = referee(X, Y, U)
    return row


def report(rows: list[Row]) -> str:
    def label(row: Row) -> list[str]:
        return [row.name, *(f"{size:,}" for size in row.shape)]

    def cell(row: Row, method: str) -> str:
        if method not in row.seconds:
            return ""
        value, best = row.values[method], max(value or 0 for value in row.values.values())
        share = "" if value is None else f" ({100 * value / best:.1f})"
        return f"{row.seconds[method]:.3g}{'*' * (method in row.cut_short)}{share}"

    def ratio(seconds: dict[str, float], ours: str) -> str:
        return f"{seconds['POT'] / seconds[ours]:.1f}" if "POT" in seconds else ""

    header = ["data", "n", "d", "k", *METHODS, "POT / default", "MB"]
    cells = [
        [
            *label(row),
            *(cell(row, method) for method in METHODS),
            ratio(row.seconds, "default"),
            f"{row.megabytes['default']:,.0f}",
        ]
        for row in rows
    ]
    return f"{machine()}\n\n{markdown(header, cells)}"


def plot(rows: list[Row], path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for ax, (position, sweep, fixed) in zip(axes, [(0, "n", "d = 30"), (1, "d", "n = 200")], strict=True):
        for method in METHODS:
            points = [
                (row.shape[position], row.seconds[method])
                for row in rows
                if row.sweep == sweep and method in row.seconds
            ]
            ax.loglog(
                *zip(*points, strict=True),
                "o-",
                label=method,
                linewidth=2.5 if method == "default" else 1.2,
                markersize=4,
            )
        ax.set(xlabel=sweep, title=f"Fragmented hypercube, {fixed}, k = 2")
    axes[0].set_ylabel("seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    parser.add_argument("--data", type=Path, help="a folder of .npz files, each holding clouds of one width")
    parser.add_argument("--out", type=Path, default=Path("build/benchmark"))
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"--data {options.data} is not a folder")
    options.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", prwkit.ConvergenceWarning)  # the table marks these runs
    prwkit.prw(*map(torch.from_numpy, fragmented_hypercube(500, 10)))  # imports are not timed
    rows = []
    for case in cases(options.quick, options.data):
        rows.append(measure(case))
        print(rows[-1].name, rows[-1].shape, flush=True)
        (options.out / "benchmark.md").write_text(report(rows), encoding="utf-8")
    plot(rows, options.out / "benchmark.png")
    print(report(rows))


if __name__ == "__main__":
    main()
