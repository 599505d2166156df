"""The figures of a paper on solvers, from what `compare` returns."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from .._tools.compare.comparison import Comparison
from .._utils.settings import check_number
from ._style import axes_or_new, plain, require

_WORK = {
    "seconds": "seconds",
    "cpu_seconds": "CPU seconds",
    "iteration": "steps",
    "evaluations": "evaluations",
    "inner_iterations": "inner iterations",
}
_QUANTITIES = {
    "gap": "gap to the best value",
    "objective_gap": "gap to the maximum of the shared objective",
    "gradient_norm": "norm of the gradient",
    "value": "squared distance",
}
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^vPX*<>hpd"
_COLOURS = (*(f"C{number}" for number in range(10)), "black")
_LEAST_GAP = 1e-12  # of the best value; a smaller one is rounding, and a log scale cannot show 0


def comparison(comparison: Comparison, *, against: str = "seconds", y: str = "value", ax: Axes | None = None) -> Axes:
    """The progress of each method of `compare`. One that has no line is named above the figure, with the reason.

    Parameters
    ----------
    comparison : Comparison
        What `compare` returned.
    against : {"seconds", "cpu_seconds", "iteration", "evaluations", "inner_iterations"}
        The measure of work. It is on a log scale, except for the steps beside a gap or a gradient, where a linear rate
        of convergence then shows as a straight line.
    y : {"value", "gap", "objective_gap", "gradient_norm"}
        "value" draws the exact value along every run. The others are on a log scale, as the median over the seeds in a
        band from the least to the most. "gap" is to the best exact value that any run met, so it levels off at the bias
        of the smoothing. "objective_gap" is in the objective that most of the methods share, and shows their rates.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `against` or `y` is none of those, or no method climbs one fixed objective for "objective_gap".
    """
    require("comparison", comparison, Comparison, "compare")
    _require_choice("against", against, _WORK)
    _require_choice("y", y, _QUANTITIES)
    ax = axes_or_new(ax)
    heights = _heights(comparison, y)
    methods = dict.fromkeys(row["method"] for row in comparison.rows)
    numbers = {method: number for number, method in enumerate(methods)}
    is_linear = against == "iteration" and y != "value"
    runs = defaultdict(list)
    lines = {}
    rows = zip(comparison.curves, heights, strict=True)
    for (method, _), curve in itertools.groupby(rows, lambda each: (each[0]["method"], each[0]["seed"])):
        pairs = [(row.get(against), height) for row, height in curve if row.get(against) is not None]
        run = np.array([pair for pair in pairs if (pair[0] or is_linear) and math.isfinite(pair[1])]).T
        if run.size and y == "value":
            (lines[method],) = ax.plot(*run, alpha=0.7, markevery=[-1], **_style(numbers[method]))
        elif run.size:
            runs[method].append(run)

    for method, own in runs.items():
        style = _style(numbers[method])
        work, by_seed = _on_one_grid(own)
        (lines[method],) = ax.plot(work, np.median(by_seed, axis=0), markevery=[-1], **style)
        ax.fill_between(work, by_seed.min(axis=0), by_seed.max(axis=0), color=style["color"], alpha=0.15, lw=0)

    label = "objective" if y == "value" and comparison._objective is not None else _QUANTITIES[y]
    ax.set(xlabel=_WORK[against], ylabel=label)
    if lines:
        ax.set(xscale="linear" if is_linear else "log", yscale="linear" if y == "value" else "log")
        _legend_beside(ax, lines)
    left_out = [
        f"{plain(each, 24)} {comparison._why_no_line(each, y, against)}" for each in methods if each not in lines
    ]
    if left_out:
        ax.set_title(textwrap.fill(f"Left out: {'; '.join(left_out)}", 70), loc="left", fontsize="small")
    return ax


def performance_profile(
    comparisons: Mapping[Any, Comparison] | Iterable[Comparison],
    *,
    against: str = "seconds",
    tolerance: float = 0.01,
    ax: Axes | None = None,
) -> Axes:
    """Dolan and Moré's profile: the share of problems that each method solves within τ times the work of the fastest.

    Each seed of each comparison is one problem. A run has solved it once its exact value is near the best of that
    comparison. A method that raised, or is missing from a comparison, has not.

    Parameters
    ----------
    comparisons : dict or list of Comparison
        What `compare` returned for each data set. Methods are matched by their labels.
    against : {"seconds", "cpu_seconds", "iteration", "evaluations", "inner_iterations"}
        The measure of work.
    tolerance : float
        The share of the best value that a run may fall short by.
    ax : matplotlib.axes.Axes, optional
        By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If there is no comparison, or `against` is none of those.

    References
    ----------
    E. D. Dolan and J. J. Moré. Benchmarking optimization software with performance profiles. Math. Program. 91, 2002.
    """
    if isinstance(comparisons, Comparison):
        comparisons = [comparisons]
    listed = list(comparisons.values() if isinstance(comparisons, Mapping) else comparisons)
    if not listed:
        raise ValueError("comparisons is empty. Give what prwkit.compare returns for at least one data set.")
    for each in listed:
        require("each of comparisons", each, Comparison, "compare")
    _require_choice("against", against, _WORK)
    check_number("tolerance", tolerance, zero=True)

    problems = [work for each in listed for work in _work_to_solve(each, against, tolerance)]
    methods = dict.fromkeys(row["method"] for each in listed for row in each.rows)
    ratios = {method: sorted(_ratio(work, method) for work in problems if method in work) for method in methods}
    widest = 1.5 * max((ratio for own in ratios.values() for ratio in own), default=1.0)
    ax = axes_or_new(ax)
    lines = {}
    for number, (method, own) in enumerate(ratios.items()):
        factors = np.unique([1.0, *own, widest])
        shares = np.searchsorted(own, factors, side="right") / len(problems)
        (lines[method],) = ax.step(factors, shares, where="post", markevery=[-2], **_style(number))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda factor, _: f"{factor:g}"))
    ax.set(xlabel=f"{_WORK[against]}, as a multiple of the fastest method's", ylim=(-0.03, 1.03))
    ax.set_ylabel(f"share of problems solved to {100 * tolerance:g}%")
    _legend_beside(ax, lines)
    return ax


def _heights(comparison: Comparison, y: str) -> list[float]:
    """One for each row of the curves."""
    if y not in ("gap", "objective_gap"):
        return [row.get(y, math.nan) for row in comparison.curves]
    best = _best(comparison)
    gaps = [best - row["value"] for row in comparison.curves] if y == "gap" else comparison._objective_gaps
    rounding = _LEAST_GAP * abs(best) or _LEAST_GAP
    floor = min((gap for gap in gaps if gap > rounding), default=rounding) / 2
    return [max(gap, floor) for gap in gaps]


def _best(comparison: Comparison) -> float:
    return max((row["value"] for row in comparison.curves), default=0.0)


def _on_one_grid(runs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each run at the work of every run's points. One that has ended keeps its last height."""
    grid = np.unique(np.concatenate([work for work, _ in runs]))
    return grid, np.array([heights[np.maximum(np.searchsorted(work, grid, "right") - 1, 0)] for work, heights in runs])


def _work_to_solve(comparison: Comparison, against: str, tolerance: float) -> list[dict[Any, float]]:
    """For each seed, the work of the methods that solved it."""
    best = _best(comparison)
    by_seed: dict[int, dict[Any, float]] = {row["seed"]: {} for row in comparison.rows}
    for run, row in enumerate(comparison.rows):
        reached = comparison._first_to_reach(run, best - tolerance * abs(best))
        work = reached and getattr(reached, "work" if against == "inner_iterations" else against)
        if work is not None:
            by_seed[row["seed"]][row["method"]] = work
    return list(by_seed.values())


def _ratio(work: dict[Any, float], method: Any) -> float:
    least = min(work.values())
    return work[method] / least if least else 1.0  # the start, which all share, was near enough


def _style(number: int) -> dict[str, Any]:
    """The three cycles have different lengths, so that neighbours differ in all three."""
    cycles = {"color": _COLOURS, "linestyle": _DASHES, "marker": _MARKERS}
    return {name: cycle[number % len(cycle)] for name, cycle in cycles.items()}


def _legend_beside(ax: Axes, lines: dict[Any, Any]) -> None:
    labels = [plain(method, 24) for method in lines]
    ax.legend(lines.values(), labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=3)


def _require_choice(name: str, value: str, choices: Mapping[str, str]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}; got {value!r}.")
