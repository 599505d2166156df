"""The word map of Lin et al. (2020)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from .._distances.result import Result
from .._tools.readers.documents import Document
from .._utils.backend import to_host
from .._utils.settings import check_count
from ._style import BOTH, FIRST, GREY, SECOND, axes_or_new, label_directions, plain, require


def word_map(
    result: Result,
    first: Document,
    second: Document,
    *,
    labels: Sequence[str] = ("first", "second"),
    top: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """The `top` most frequent words of each document, on the first two directions of U. More frequent ones are larger.

    Words in both lists are violet. A word that would cover another is moved aside, on a line to its place.

    Parameters
    ----------
    result : Result
        What `prw` returned.
    first : Document
        The document whose vectors were X.
    second : Document
        The one whose vectors were Y.
    labels : pair of str
        The names of the two samples in the legend.
    top : int
        The number of words to draw from each.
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
    check_count("top", top)
    U = to_host(result.U)[:, :2]
    places = {}
    weights: dict[str, float] = {}
    lists = []
    for name, document in (("first", first), ("second", second)):
        require(name, document, Document, "read_documents")
        if document.vectors.shape[1] != len(U):
            raise ValueError(f"{name} has vectors of {document.vectors.shape[1]} numbers, but result is for {len(U)}.")
        rows = np.argsort(-document.weights, kind="stable")[:top]
        lists.append({document.words[row] for row in rows})
        for row in rows:
            word = document.words[row]
            places[word] = np.append(document.vectors[row] @ U, 0.0)[:2]
            weights[word] = max(weights.get(word, 0.0), document.weights[row] / document.weights.sum())

    def colour_of(word: str) -> str:
        if word not in lists[0]:
            return SECOND
        return BOTH if word in lists[1] else FIRST

    ax = axes_or_new(ax)
    words = sorted(weights, key=lambda word: -weights[word])
    colours = [colour_of(word) for word in words]
    points = np.array([places[word] for word in words])
    ax.scatter(points[:, 0], points[:, 1], 5, colours, linewidths=0)
    ax.margins(0.13)
    label_directions(ax, result)
    handles = [Line2D([], [], color=colour, marker="s", linestyle="") for colour in (FIRST, SECOND, BOTH)]
    legend = ax.legend(handles, [*map(plain, labels), "both"], fontsize="small", loc="best")
    ax.get_figure(root=True).draw_without_rendering()  # type: ignore[union-attr]  # fixes the layout to measure in
    taken = [legend.get_window_extent()]
    for word, colour in zip(words, colours, strict=True):
        size = 7 + 8 * (weights[word] / weights[words[0]]) ** 0.7
        text = ax.annotate(
            plain(word),
            tuple(places[word]),
            (0, 1),
            textcoords="offset points",
            ha="center",
            va="bottom",
            color=colour,
            size=size,
        )
        text.set_in_layout(False)
        offset = _find_room(ax, text, taken)
        if max(map(abs, offset)) > size:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.3, "shrinkA": 0, "shrinkB": 1}
            tip = offset[0], offset[1] + size / 2
            ax.annotate("", tuple(places[word]), tip, textcoords="offset points", arrowprops=line, zorder=1)
    return ax


def _find_room(ax: Axes, text: Annotation, taken: list[Bbox]) -> tuple[float, float]:
    """Move the text to the nearest free spot inside the Axes, and return that offset in points."""
    box = text.get_window_extent().padded(0.5)
    room = ax.get_window_extent()
    scale = ax.figure.dpi / 72  # pixels in a point
    offsets = sorted(itertools.product(range(-120, 121, 4), repeat=2), key=lambda offset: math.hypot(*offset))
    corners = box.extents + scale * np.tile(offsets, 2)
    free = np.all(corners[:, :2] >= room.min, axis=1) & np.all(corners[:, 2:] <= room.max, axis=1)
    for other in taken:
        free &= np.any(corners[:, :2] >= other.max, axis=1) | np.any(corners[:, 2:] <= other.min, axis=1)
    x, y = offsets[int(free.argmax())]
    text.set_position((x, y + 1))
    taken.append(box.translated(scale * x, scale * y))
    return x, y
