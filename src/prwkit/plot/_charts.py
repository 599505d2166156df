"""Convergence, the profile over k, feature shares and the distance matrix."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .._distances.profile import Profile
from .._distances.result import Result
from .._distances.shares import cost_shares
from .._utils.backend import is_array, to_host
from .._utils.words import plural
from ._style import FIRST, GREY, axes_or_new, marked, plain, require

_ANNOTATE_UP_TO = 12  # measures, up to which each cell shows its number
_LABEL_UP_TO = 60  # and up to which each has its name


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """The objective at each step, as one line for each start and stage, beside the bracket.

    The objective includes any smoothing, so it can lie above the bracket, and it falls as a stage ends.

    Parameters
    ----------
    result : Result
        What `prw` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `result` is not that of `prw`.
    """
    require("result", result, Result, "prw")
    ax = axes_or_new(ax)
    labelled = set()
    for (_, stage), run in itertools.groupby(enumerate(result.history, 1), lambda each: (each[1].start, each[1].stage)):
        numbers, steps = zip(*run, strict=True)
        label = "_repeated" if stage in labelled else f"objective, stage {stage}"
        ax.plot(numbers, [step.value for step in steps], ".-", color=f"C{stage}", label=label)
        labelled.add(stage)
    ax.axhline(result.upper_bound, color=GREY, linestyle=":", label="upper bound")
    if not result.exact:
        ax.axhline(result.lower_bound, color=GREY, linestyle="-.", label="lower bound")
    ax.axhline(result.value, color="black", linestyle="--", linewidth=1, label=marked("value", result.exact))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="squared distance", title="Converged" if result.converged else "Not converged")
    ax.legend()
    return ax


def profile(profile: Profile, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The squared distance against k, from `k_profile`. Give each a `label` to draw several on one Axes.

    Parameters
    ----------
    profile : Profile
        What `k_profile` returned.
    label : str, optional
        Its name in the legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `profile` is anything else.
    """
    require("profile", profile, Profile, "k_profile")
    ax = axes_or_new(ax)
    ax.plot(profile.ks, profile.values, "o-", label=label and plain(label, 80))
    ax.update_datalim([(profile.ks[0], 0)])
    ax.autoscale_view()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="k", ylabel=marked("squared distance", profile.exact))
    if label is not None:
        ax.legend()
    return ax


def feature_shares(result: Result, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """Bars for the `top` features with the largest shares of the cost, and one for all the others.

    Parameters
    ----------
    result : Result
        What `prw` returned.
    top : int
        The number of features that get a bar of their own.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `result` is not that of `prw`.
    """
    shares = cost_shares(result)
    bars = [(plain(name) if isinstance(name, str) else f"feature {name}", share) for name, share in shares.top(top)]
    colours = [FIRST] * len(bars)
    others = shares.features.shape[0] - len(bars)
    if others > 0:
        rest = float(to_host(shares.features).sum()) - sum(share for _, share in bars)
        bars.append((f"{others:,} {plural('other', others)}", max(rest, 0.0)))
        colours.append(GREY)
    names, widths = zip(*bars, strict=True)

    ax = axes_or_new(ax)
    ax.barh(range(len(bars)), widths, color=colours)
    ax.set_yticks(range(len(bars)), names)
    ax.set(xlabel="share of the cost", xlim=(0, None), ylim=(len(bars) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def distance_matrix(
    matrix: Any,
    labels: Iterable[Any] | None = None,
    *,
    references: Iterable[Any] | None = None,
    quantity: str = "PRW distance",
    ax: Axes | None = None,
) -> Axes:
    """A heat map of the matrix from `pairwise`. The diagonal is left blank, so that the colours span the other entries.

    Parameters
    ----------
    matrix : array
        What `pairwise` returned.
    labels : iterable, optional
        The names of the measures.
    references : iterable, optional
        The names of the columns, for a matrix that was computed against references.
    quantity : str
        The label of the colour bar.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the names do not fit the shape of the matrix.
    """
    values = np.array(to_host(matrix) if is_array(matrix) else matrix, dtype=float)
    if values.ndim != 2 or not values.size or (references is None and values.shape[0] != values.shape[1]):
        raise ValueError(f"matrix must be square, or references must name its columns; its shape is {values.shape}.")
    n_rows, n_columns = values.shape
    if labels is None:
        labels = getattr(matrix, "columns", range(n_rows)) if references is None else range(n_rows)
    row_names = _tick_names(labels, n_rows, "labels", "measures")
    column_names = row_names if references is None else _tick_names(references, n_columns, "references", "columns")
    is_diagonal = np.eye(n_rows, n_columns, dtype=bool) & (references is None)

    ax = axes_or_new(ax)
    image = ax.imshow(np.ma.masked_where(is_diagonal & (values == 0), values), cmap="viridis")
    ax.set_aspect("auto")  # with square cells, the layout pushes long labels off the figure
    ax.figure.colorbar(image, ax=ax, label=plain(quantity, 80))
    size = max(values.shape)
    font = "small" if size <= 2 * _ANNOTATE_UP_TO else "xx-small"
    for axis, names in ((ax.xaxis, column_names), (ax.yaxis, row_names)):
        step = math.ceil(len(names) / _LABEL_UP_TO)
        axis.set_ticks(range(0, len(names), step), names[::step], fontsize=font)
    if max(map(len, column_names)) > 3:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    if size <= _ANNOTATE_UP_TO:
        for i, j in np.argwhere(~is_diagonal).tolist():
            colour = "black" if np.asarray(image.norm(values[i, j])) > 0.6 else "white"
            ax.text(j, i, f"{values[i, j]:.3g}", ha="center", va="center", color=colour, fontsize=min(10, 70 / size))
    return ax


def _tick_names(labels: Iterable[Any], count: int, argument: str, what: str) -> list[str]:
    names = [plain(label, 24) for label in labels]
    if len(names) != count:
        raise ValueError(f"{argument} must name each of the {count} {what}; it has {len(names)}.")
    return names
