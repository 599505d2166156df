"""The changed columns of a `Diagnosis`, each before and after."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from .._tools.statistics.columns import MOST_NAMED, PAIRS_NAMED, ColumnComparison, Level
from .._tools.statistics.diagnose import Diagnosis
from .._tools.statistics.report import pair_labels, shares_text
from .._utils.words import number
from ._style import FIRST, SECOND, plain, require

_PANEL = 4.2, 3.1  # inches
_LEVELS = 8  # bars of one category
_FEW_VALUES = 12  # numbers with no more values than this are drawn as levels
_DWARFS = 0.25  # the share of the least value, such as a debt of 0, from which its bar would flatten the others
_SKEWED = 2.5  # the upper tail over the lower, from which a logarithmic scale shows more
_DOTS = 700  # of each sample, for a pair
_COLOURS = FIRST, SECOND


def columns(report: Diagnosis, *, labels: Sequence[str] = ("X", "Y"), figure: Figure | None = None) -> list[Axes]:
    """Each column that differs, in both samples, and then each pair of columns whose dependence has changed.

    A category is drawn as the shares of the levels that changed most. Skewed numbers get a logarithmic scale, and the
    outermost bars hold any values beyond them. At most 24 columns and 3 pairs are drawn, the plainest first.

    Parameters
    ----------
    report : Diagnosis
        What `diagnose` returned.
    labels : pair of str
        The names of the two samples in the legend.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. It is resized to hold the panels. By default a new one is made.

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each changed column, and then one for each changed pair. If there are none, the figure says so.

    Raises
    ------
    TypeError
        If `report` is anything else.
    """
    require("report", report, Diagnosis, "diagnose")
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    comparison = report._comparison
    changed = report._changed_columns
    pairs = report._changed_pairs[:PAIRS_NAMED]
    count = len(changed[:MOST_NAMED]) + len(pairs)
    if not count:
        figure.text(0.5, 0.5, f"No column stands out (p = {report.pvalue:.3g} for the whole table)", ha="center")
        return []

    n_across = min(count, 2 if count == 4 else 3 if count <= 9 else 4)
    n_down = -(-count // n_across)
    figure.set_size_inches(max(_PANEL[0] * n_across, 6), _PANEL[1] * n_down + 0.8)
    axes = [figure.add_subplot(n_down, n_across, place + 1) for place in range(count)]
    for ax, (column, row) in zip(axes, changed[:MOST_NAMED], strict=False):
        notes = _draw_column(ax, comparison, column)
        _set_titles(ax, plain(row["name"], 30), row["pvalue"], notes)
    for ax, (places, pair) in zip(axes[count - len(pairs) :], pairs, strict=True):
        _draw_pair(ax, comparison, places, pair)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)

    patches = [Patch(color=colour, alpha=0.7) for colour in _COLOURS]
    figure.legend(patches, [plain(label) for label in labels], loc="outside lower center", ncols=2, frameon=False)
    if len(changed) > MOST_NAMED:
        figure.suptitle(f"The {MOST_NAMED} plainest of {len(changed):,} changed columns")
    return axes


def _set_titles(ax: Axes, name: str, pvalue: float, notes: list[str]) -> None:
    below = "\n".join([";  ".join([f"p = {pvalue:.2g}", *notes[:1]]), *notes[1:]])
    ax.set_title(name, fontweight="bold", fontsize="medium", pad=18 + 11 * below.count("\n"))
    ax.annotate(below, (0.5, 1), (0, 5), "axes fraction", "offset points", ha="center", fontsize="small")


def _draw_column(ax: Axes, comparison: ColumnComparison, column: int) -> list[str]:
    """Returns what the bars are too small to show."""
    place = comparison.place_of_numbers(column)
    levels = comparison.levels(column)
    if place is None:
        _draw_levels(ax, sorted(levels, key=lambda level: -level.squared_z)[:_LEVELS], len(levels))
        return []
    samples = comparison.known_values(place)
    values = np.unique(np.concatenate(samples))
    if len(values) <= _FEW_VALUES:
        own = [comparison.level_of(place, value, number(value)) for value in values]
        _draw_levels(ax, own + levels, len(own + levels))
        return []
    stuck = comparison.stuck_value(place)
    least = comparison.level_of(place, values[0], f"{number(values[0])} (not drawn)")
    if min(least.shares) > _DWARFS:
        stuck = None if stuck and stuck.value == least.value else stuck
        noted = [least, stuck]
        _draw_histogram(ax, samples, stuck, hidden=least.value)
    else:
        noted = [stuck]
        _draw_histogram(ax, samples, stuck)
    gaps = [level for level in levels if level.squared_z > 4]  # two standard errors
    return [f"{level.label}: {' → '.join(shares_text(level))}" for level in [*noted, *gaps] if level]


def _draw_levels(ax: Axes, levels: list[Level], n_levels: int) -> None:
    for side, colour in enumerate(_COLOURS):
        shares = [level.shares[side] for level in levels]
        bars = ax.barh(np.arange(len(levels)) + 0.4 * side - 0.2, shares, 0.4, color=colour, alpha=0.7)
        if len(levels) <= _LEVELS:  # more labels would overlap
            ax.bar_label(bars, [shares_text(level)[side] for level in levels], padding=2, fontsize="x-small")
    ax.set_yticks(range(len(levels)), [plain(level.label.strip("'"), 22) for level in levels])
    which = f", for the {len(levels)} of {n_levels:,} levels that changed most" if n_levels > len(levels) else ""
    ax.set_xlabel(f"share of rows{which}", fontsize="small")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=None))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.margins(x=0.15)
    ax.invert_yaxis()


def _draw_histogram(ax: Axes, samples: list[np.ndarray], stuck: Level | None, hidden: float | None = None) -> None:
    """A stuck value beyond all others, as a sentinel is, gets a bar of its own."""
    pooled = np.concatenate(samples)
    pooled = pooled[(pooled != hidden) & (pooled != (stuck and stuck.value))]
    low, high = _set_scale(ax, "x", pooled)
    transform = ax.xaxis.get_transform()
    count = int(np.clip(1.5 * max(min(map(len, samples)), 1) ** 0.5, 8, 36))
    first, last = transform.transform([low, high])
    edges = transform.inverted().transform(np.linspace(first, last, count + 1))
    if not (pooled % 1).any():  # or some bars would hold more whole numbers than others
        if ax.get_xscale() == "linear":
            width = np.ceil(edges[1] - edges[0])
            edges = np.arange(low, high + 1 + width, width)
        edges = np.unique(np.ceil(edges)) - 0.5
    ends = edges[0], edges[-1]
    apart = stuck.value if stuck and not ends[0] <= (stuck.value or 0.0) <= ends[1] else None
    is_below = apart is not None and apart < ends[0]
    if apart is not None:
        steps = np.array([2, 3]) * (last - first) / count
        beyond = transform.inverted().transform(first - steps if is_below else last + steps)
        edges = np.sort(np.r_[edges, beyond])
    for values, colour in zip(samples, _COLOURS, strict=True):
        shown = values[values != hidden]
        places = np.where(shown == apart, edges[0 if is_below else -1], shown.clip(*np.nextafter(ends, ends[::-1])))
        shares = np.histogram(places, edges)[0] / max(len(values), 1)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.3)
        ax.stairs(shares, edges, color=colour, linewidth=1.3)
    if stuck and apart is not None:
        corner = edges[0 if is_below else -1], max(stuck.shares)
        ax.annotate(stuck.label, corner, (0, 2), textcoords="offset points", ha="left" if is_below else "right", size=8)
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylabel("share of rows", fontsize="small")
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=None))


def _set_scale(ax: Axes, which: str, values: np.ndarray) -> tuple[float, float]:
    """Choose the scale of one axis. Returns the range of the values, without any that lie far outside the rest."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    set_scale: Any = getattr(ax, f"set_{which}scale")
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    if high - middle > _SKEWED * (middle - low) > 0 or (high > middle == low and len(np.unique(values)) > 50):
        if values.min() > 0 and high > 10 * low:
            set_scale("log")
        elif values.min() <= 0:
            set_scale("symlog", linthresh=10 ** np.round(np.log10(np.quantile(np.abs(values[values != 0]), 0.05))))
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_minor_formatter(NullFormatter())

    transform = axis.get_transform()
    low, high, least, most = transform.transform([low, high, values.min(), values.max()])
    ends = (max(least, 2 * low - high), min(most, 2 * high - low)) if high > low else (least, most)
    low, high = transform.inverted().transform(ends)
    return float(low), float(high)


def _tick(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if 1e4 <= abs(value) < 1e12 and abs(value) >= size and round(value / size, 1) == value / size:
            return f"{value / size:g}{suffix}"
    return f"{value:.10g}"


def _draw_pair(ax: Axes, comparison: ColumnComparison, places: tuple[int, int], pair: dict[str, Any]) -> None:
    rng = np.random.default_rng(0)
    samples = [rng.permutation(each)[:_DOTS] for each in comparison.known_pairs(*places)]
    points = np.vstack(samples)
    for which, values, place in zip("xy", points.T, places, strict=True):
        levels = np.unique(values)
        if len(levels) <= _FEW_VALUES:  # spread out, or the dots would hide each other
            values += np.diff(levels).min(initial=np.ptp(levels) or 1.0) * rng.uniform(-0.3, 0.3, len(values))
            getattr(ax, f"set_{which}ticks")(levels)
        else:
            values[:] = values.clip(*_set_scale(ax, which, values))
        getattr(ax, f"set_{which}label")(plain(comparison.feature_name(place)))
    order = rng.permutation(len(points))  # so that neither sample lies on top
    colours = np.repeat(_COLOURS, list(map(len, samples)))
    ax.scatter(points[order, 0], points[order, 1], c=colours[order], s=7, alpha=0.55, linewidths=0)
    names = " and ".join(plain(name, 20) for name in pair_labels(pair))
    correlations = f"rank correlation {pair['x_correlation']:.2f} → {pair['y_correlation']:.2f}"
    _set_titles(ax, names, pair["pvalue"], [correlations])
