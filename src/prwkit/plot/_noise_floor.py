"""A distance against its noise floor."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._tools.statistics.noise_floor import NoiseFloor
from ._style import GREY, SECOND, axes_or_new, marked, require


def noise_floor(floor: NoiseFloor, *, ax: Axes | None = None) -> Axes:
    """The squared distance, as a line, beside a histogram of those of the relabelled samples.

    Parameters
    ----------
    floor : NoiseFloor
        What `prwkit.noise_floor` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `floor` is anything else.
    """
    require("floor", floor, NoiseFloor, "noise_floor")
    ax = axes_or_new(ax)
    highest = 1.05 * max(floor.value, float(floor.null.max())) or 1.0
    ax.hist(floor.null, bins=50, range=(0, highest), color=GREY, label="relabelled samples")
    ax.axvline(floor.value, color=SECOND, linewidth=2, label="the two samples")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=marked("squared distance", floor.exact), ylabel="relabellings", title=f"p = {floor.pvalue:.3g}")
    ax.legend()
    return ax
