"""The two clouds in their subspace, with the plan between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._distances.result import Result
from .._utils.backend import Array, indices_like, namespace, to_host
from .._utils.modes import eager
from .._utils.settings import check_count
from .._utils.validation import check_measures
from ._style import FIRST, GREY, SECOND, axes_or_new, label_directions, plain, require


@eager
def clouds(
    result: Result,
    X: Any,
    Y: Any,
    *,
    labels: Sequence[str] = ("X", "Y"),
    max_points: int = 2000,
    max_moves: int = 300,
    ax: Axes | None = None,
) -> Axes:
    """The clouds on the first two directions of U, with lines for the moves of the plan. Heavier points are larger.

    Parameters
    ----------
    result : Result
        What `prw` returned.
    X : array, n × d
        The first cloud that gave the result.
    Y : array, m × d
        The second.
    labels : pair of str
        The names of the two samples in the legend.
    max_points : int
        Of a larger cloud, a random sample of this size is drawn.
    max_moves : int
        Likewise, for the moves.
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
    check_count("max_points", max_points)
    check_count("max_moves", max_moves, least=0)
    measures = check_measures(X, Y)
    U = to_host(result.U)
    plan = result._plan.on_host()
    given = measures.X.shape[0], measures.Y.shape[0], measures.X.shape[1]
    expected = *plan.shape, len(U)
    if given != expected:
        raise ValueError(f"X and Y must be the clouds that gave result: n, m, d = {expected}; got {given}.")
    ax = axes_or_new(ax)
    rng = np.random.default_rng(0)

    sources, targets, mass = plan.between_points()
    drawn = _sample(mass, max_moves, rng)
    ends = _project(measures.X, sources[drawn], U, level=1.0), _project(measures.Y, targets[drawn], U, level=0.0)
    widths = 0.7 * np.sqrt(mass[drawn] / mass.max()).clip(0.3)
    segments = list(np.stack(ends, axis=1))
    ax.add_collection(LineCollection(segments, colors=GREY, linewidths=widths, alpha=0.45, zorder=1))

    def scatter(cloud: Array, weights: np.ndarray, joined: np.ndarray, colour: str, level: float) -> Any:
        rows = np.union1d(_sample(weights, max_points, rng), joined)  # no line may end at a missing point
        sizes = np.clip(3000 / len(rows), 4, 22) * (weights[rows] / weights[rows].mean()).clip(0.2, 12)
        points = _project(cloud, rows, U, level)
        return ax.scatter(points[:, 0], points[:, 1], sizes, colour, alpha=0.75, linewidths=0, zorder=2)

    a, b = plan.marginals()
    dots = [
        scatter(measures.X, a, sources[drawn], FIRST, level=1.0),
        scatter(measures.Y, b, targets[drawn], SECOND, level=0.0),
    ]

    label_directions(ax, result)
    if U.shape[1] == 1:
        ax.set_yticks([1, 0], [plain(label, 20) for label in labels], rotation=90, va="center")
        ax.set_ylim(-0.3, 1.3)
    else:
        ax.set_aspect("equal", adjustable="datalim")
        ax.legend(dots, [plain(label) for label in labels], loc="best")
    return ax


def _sample(weights: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    rows = np.flatnonzero(weights > 0)
    return rows if len(rows) <= most else rng.choice(rows, most, replace=False, p=weights[rows] / weights[rows].sum())


def _project(cloud: Array, rows: np.ndarray, U: np.ndarray, level: float) -> np.ndarray:
    """Two coordinates. For k = 1, the second is the cloud's own level."""
    points = to_host(namespace(cloud).take(cloud, indices_like(rows, cloud), axis=0)).astype(float) @ U[:, :2]
    return points if U.shape[1] > 1 else np.column_stack([points, np.full(len(points), level)])
