"""Wishart Gaussians of rank 5 in 20 dimensions, under white noise."""

from __future__ import annotations

import numpy as np

import prwkit
from prwkit.datasets import wishart_gaussians

from .report import Report, band, panels

NAMES = ("W", "SRW", "PRW")


def _values(noise: float, k: int, seed: int) -> tuple[float, float, float]:
    X, Y = wishart_gaussians(100, 20, 5, noise=noise, seed=seed)
    return prwkit.wasserstein(X, Y).value, prwkit.srw(X, Y, k=k).value, prwkit.prw(X, Y, k=k).value


def robustness(report: Report) -> None:
    figure, axes = panels(1, 3, 3.7, 3.4)
    ks = (5, 10) if report.quick else (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20)
    values, rows = report.sweep(_values, (0.0, 1.0), ks, report.trials(20)), []
    for column, ax in enumerate(axes[:2], 1):
        for shares, label in zip(values[..., column] / values[..., 0], ("no noise", "σ = 1"), strict=True):
            band(ax, ks, shares, label)
            rows.append([f"{NAMES[column]} / W, {label}", *(shares[ks.index(k)].mean() for k in (5, 10))])
        ax.set(xlabel="k", ylabel=f"{NAMES[column]}² / W²", ylim=(0, 1.03), xticks=[1, 5, 10, 15, 20])
        ax.legend(loc="lower right")
    report.table(["squared", "k = 5", "k = 10"], rows)

    levels = (2.0,) if report.quick else (0.01, 0.1, 1.0, 2.0, 4.0, 7.0, 10.0)
    values = report.sweep(_values, (0.0, *levels), (5,), report.trials(20))[:, 0]
    errors = np.abs(values[1:] / values[0] - 1)
    for column, name in enumerate(NAMES):
        band(axes[2], levels, errors[..., column], name, color=f"C{column + 2}")
    axes[2].set(xlabel="σ", ylabel="relative change at k = 5", xscale="log", yscale="log")
    axes[2].legend()
    report.save(figure)
    report.table(
        ["mean relative change at σ", *levels],
        [[name, *row] for name, row in zip(NAMES, errors.mean(axis=1).T, strict=True)],
    )
