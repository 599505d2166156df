"""The fragmented hypercube in 30 dimensions: the value against k, the errors against n, and the plans."""

from __future__ import annotations

import numpy as np
from matplotlib.collections import LineCollection

import prwkit
from prwkit.datasets import fragmented_hypercube
from prwkit.stopping import GradientNorm, Stagnation

from .authors import with_quick_solves
from .report import Report, band, panels

D = 30
STOP = GradientNorm(1e-3) | Stagnation()  # at the paper's fixed rate, RAGAS circles its maximum for ever
METHODS = {
    "default": "auto",
    "RGAS": with_quick_solves(prwkit.RGAS, reg=0.2, step=0.01, stop=STOP),
    "RAGAS": with_quick_solves(prwkit.RAGAS, reg=0.2, step=0.01, stop=STOP),
}
STYLES = {"default": "-", "RGAS": "--", "RAGAS": ":"}


def _value(k_star: int, method: str, k: int, seed: int) -> float:
    return prwkit.prw(*fragmented_hypercube(100, D, k_star, seed=seed), k=k, method=METHODS[method]).value


def value_by_k(report: Report) -> None:
    stars, ks = (2, 4, 7, 10), (2, 30) if report.quick else (*range(1, 13), 15, 20, 25, 30)
    values = report.sweep(_value, stars, list(METHODS), ks, report.trials(10))
    figure, ax = panels(1, 1, 6.5, 4.2)
    for index, k_star in enumerate(stars):
        band(ax, ks, values[index, 0], f"k* = {k_star}", color=f"C{index}")
        for row, name in enumerate(list(METHODS)[1:], 1):
            ax.plot(ks, values[index, row].mean(axis=1), STYLES[name], color="black", lw=0.8, label=name * (index == 3))
    ax.set(xlabel="k", ylabel="squared PRW distance", title="n = 100, d = 30")
    ax.legend(ncols=3, loc="lower right")
    report.save(figure)

    means = values.mean(axis=-1)
    rows = []
    for k_star, (ours, *theirs) in zip(stars, means, strict=True):
        at_star, slopes = float(np.interp(k_star, ks, ours)), np.diff([0, *ours]) / np.diff([0, *ks])
        after, concave = float(np.interp(k_star + 2, ks, ours) - at_star) / 2, bool(np.all(np.diff(slopes) <= 0))
        rows.append([k_star, at_star, at_star / k_star, after, concave, f"{np.min(theirs / ours):.1%}"])
    report.table(["k*", "value at k*", "rise up to k*", "rise just after", "concave", "RGAS, RAGAS at worst"], rows)


def _errors(method: str, n: int, seed: int) -> tuple[float, float]:
    result = prwkit.prw(*fragmented_hypercube(n, D, seed=seed), k=2, method=METHODS[method])
    return abs(result.value - 8), float(np.linalg.norm(result.U @ result.U.T - np.diag(np.arange(D) < 2)))


def error_by_n(report: Report) -> None:
    sizes = (25, 100) if report.quick else (25, 50, 100, 250, 500, 1000)
    errors = report.sweep(_errors, list(METHODS), sizes, report.trials(20))
    figure, axes = panels(1, 2)
    for column, (ax, title) in enumerate(zip(axes, ("|value − 8|", "‖UUᵀ − Ω*‖"), strict=True)):
        for row, name in enumerate(METHODS):
            band(ax, sizes, errors[row, ..., column], name, linestyle=STYLES[name])
        ax.set(xlabel="n", ylabel=title, xscale="log", yscale="log")
    axes[0].legend()
    report.save(figure)
    rows = [
        [f"{name}, {kind}", *errors[row, ..., column].mean(axis=1)]
        for column, kind in enumerate(("value", "subspace"))
        for row, name in enumerate(METHODS)
    ]
    report.table(["mean error at n", *sizes], rows)


def plans(report: Report) -> None:
    figure, grid = panels(2, 3, 3.1, 3.2)
    rows = []
    for axes, n in zip(grid, (20, 40) if report.quick else (100, 250), strict=True):
        X, Y = fragmented_hypercube(n, D)
        results = {"W": prwkit.wasserstein(X, Y), "SRW": prwkit.srw(X, Y, k=2), "PRW": prwkit.prw(X, Y, k=2)}
        # The true map adds 2 sign(x) to the first two coordinates.
        misses = np.sum((X[:, None, :2] + 2 * np.sign(X[:, None, :2]) - Y[None, :, :2]) ** 2, axis=2)
        rows.append(
            [
                n,
                *(
                    f"{np.sum(each.plan * misses):.2f}{'' if getattr(each, 'converged', True) else '*'}"
                    for each in results.values()
                ),
            ]
        )
        for ax, (name, result) in zip(axes, results.items(), strict=True):
            i, j = np.nonzero(result.plan > 0.01 / n)
            lines = np.stack([X[i, :2], Y[j, :2]], axis=1)
            ax.add_collection(LineCollection(lines, colors="grey", linewidths=0.7 * n * result.plan[i, j], zorder=0))
            for cloud in (X, Y):
                ax.scatter(*cloud[:, :2].T, 8)
            ax.set(title=f"{name}, n = {n}", aspect="equal", xticks=[], yticks=[])
    report.save(figure)
    report.table(["mean squared miss of the true map (* not converged), n", *results], rows)
