"""Time against d, and against the learning rate, with the paper's η, its stopping rule and a random start."""

from __future__ import annotations

import time
from functools import partial

import numpy as np
from matplotlib.axes import Axes

import prwkit
from prwkit.datasets import fragmented_hypercube
from prwkit.stopping import MaxIterations, RelativeChange

from .authors import shrinking_ragas, with_quick_solves
from .report import Report, band, panels

PAPER = {
    "RGAS": partial(with_quick_solves, prwkit.RGAS),
    "RAGAS": partial(with_quick_solves, prwkit.RAGAS),
    "RAGAS, shrinking steps": shrinking_ragas,
}


def _run(name: str, rate: float, d: int, seed: int) -> tuple[float, float]:
    """The seconds taken, and the value as a share of the default's."""
    X, Y = fragmented_hypercube(100, d, seed=seed)
    reference, start = prwkit.prw(X, Y, k=2).value, np.random.default_rng([seed, d]).standard_normal((d, 2))
    began = time.perf_counter()
    if name in PAPER:
        stop = RelativeChange(1e-3) | MaxIterations(1000)
        value = prwkit.prw(
            X, Y, k=2, method=PAPER[name](reg=0.2 if d < 250 else 0.5, step=rate, stop=stop), init=start
        ).value
    else:
        value = (prwkit.srw if name == "SRW" else prwkit.prw)(X, Y, k=2).value
    return time.perf_counter() - began, value / reference


def _dimensions(report: Report) -> tuple[int, ...]:
    return (10, 25) if report.quick else (25, 50, 100, 250, 500)


def _label_dimensions(ax: Axes, dimensions: tuple[int, ...]) -> None:
    ax.set_xticks(dimensions, map(str, dimensions))
    ax.set_xticks([], minor=True)
    ax.set_xlabel("d")


def time_by_d(report: Report) -> None:
    names, dimensions = ("SRW", *PAPER, "default"), _dimensions(report)
    runs = report.sweep(_run, names, (0.01,), dimensions, report.trials(10), jobs=1)[:, 0]
    figure, ax = panels(1, 1, 5.5, 3.8)
    for name, each in zip(names, runs, strict=True):
        band(ax, dimensions, each[..., 0], name)
    ax.set(ylabel="seconds", xscale="log", yscale="log", title="n = 100, k = 2")
    _label_dimensions(ax, dimensions)
    ax.legend()
    report.save(figure)
    report.table(
        ["mean seconds at d", *dimensions],
        [[name, *row] for name, row in zip(names, runs[..., 0].mean(axis=-1), strict=True)],
    )


def learning_rate(report: Report) -> None:
    rates, dimensions = (0.01,) if report.quick else (0.005, 0.01, 0.05, 0.1), _dimensions(report)
    runs = report.sweep(_run, list(PAPER), rates, dimensions, report.trials(10), jobs=1)
    figure, grid = panels(2, len(PAPER), 3.6, 2.8, sharex=True, sharey="row")
    rows = []
    for name, by_rate, (above, below) in zip(PAPER, runs, grid.T, strict=True):
        for rate, each in zip(rates, by_rate, strict=True):
            band(above, dimensions, each[..., 0], f"γ = {rate}")
            band(below, dimensions, each[..., 1], f"γ = {rate}")
            rows.append(
                [f"{name}, γ = {rate}", *(f"{seconds:.2f} ({share:.0%})" for seconds, share in each.mean(axis=1))]
            )
        above.set(title=name, xscale="log", yscale="log")
        _label_dimensions(below, dimensions)
    grid[0, 0].set_ylabel("seconds")
    grid[1, 0].set_ylabel("share of the default's value")
    grid[1, -1].legend()
    report.save(figure)
    report.table(["mean seconds (share of the default's value) at d", *dimensions], rows)
