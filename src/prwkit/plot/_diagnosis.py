"""A `Diagnosis` as a picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._tools.statistics.columns import plainness
from .._tools.statistics.diagnose import Diagnosis
from .._utils.backend import to_host
from ._style import FIRST, GREY, SECOND, axes_or_new, plain, require

_COLUMNS = 10


def diagnosis(report: Diagnosis, *, labels: Sequence[str] = ("X", "Y"), ax: Axes | None = None) -> Axes:
    """Both samples along the direction that differs most, and beside them the columns with the smallest p-values.

    Parameters
    ----------
    report : Diagnosis
        What `diagnose` returned.
    labels : pair of str
        The names of the two samples in the legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `report` is anything else.
    """
    require("report", report, Diagnosis, "diagnose")
    if ax is None:
        ax = axes_or_new(None)
        ax.get_figure(root=True).set_size_inches(10, 4.4)  # type: ignore[union-attr]
    n = len(report.row_scores[0])
    along = report._pooled @ to_host(report.U)[:, 0].astype(float)
    low, high = np.quantile(along, [0.02, 0.98])
    along = along.clip(2 * low - high, 2 * high - low) if high > low else along  # outliers go to the outer bars
    edges = np.histogram_bin_edges(along, min(2 * int(min(n, len(along) - n) ** 0.5) + 1, 60)).tolist()
    bars = []
    for values, colour in zip((along[:n], along[n:]), (FIRST, SECOND), strict=True):
        ax.hist(values, edges, density=True, alpha=0.55, color=colour)
        bars.append(ax.patches[-1])
    title = f"p = {report.pvalue:.3g}; this direction overstates any difference"
    ax.set(xlabel=f"the direction that differs most in {report.kind}", ylabel="density", title=title)
    ax.legend(bars, [plain(label) for label in labels])  # given outright, or one that starts with _ would be left out

    side = _beside(ax)
    shown = sorted(report.columns, key=plainness)[:_COLUMNS]
    pvalues = np.array([row["pvalue"] for row in shown])
    side.barh(range(len(shown)), 1 - pvalues, left=pvalues, color=np.where(pvalues <= report._alpha, SECOND, GREY))
    side.axvline(report._alpha, color="black", linestyle=":", linewidth=1)
    side.set(xscale="log", xlim=(1, 0.7 / (report.n_permutations + 1)), xlabel="adjusted p-value", title="columns")
    side.set_yticks(range(len(shown)), [plain(row["name"], 24) for row in shown])
    side.set_ylim(len(shown) - 0.4, -0.6)
    side.yaxis.tick_right()
    return ax


def _beside(ax: Axes) -> Axes:
    """New axes in the right third of the place of `ax`, where the figure's layout makes room for their labels."""
    place = ax.get_subplotspec()
    if place is None:
        return ax.inset_axes((1.06, 0, 0.5, 1))
    halves = place.subgridspec(1, 2, width_ratios=[2, 1])
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])
