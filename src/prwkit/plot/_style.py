"""What the pictures share."""

from __future__ import annotations

from matplotlib.axes import Axes

from .._distances.result import Result
from .._distances.shares import cost_shares
from .._utils.words import printable

FIRST = "#0072b2"
SECOND = "#d55e00"
BOTH = "#7b3294"
GREY = "#777777"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot()


def plain(label: object, most: int = 36) -> str:
    """A user's label, short enough to fit, without control characters, and safe from being read as mathematics."""
    text = "\n".join(map(printable, str(label).split("\n")))
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-most // 2 + 1 :]}"
    return text.replace("$", r"\$")


def require(name: str, value: object, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be the {kind.__name__} that prwkit.{maker} returns; got {type(value).__name__}.")


def label_directions(ax: Axes, result: Result) -> None:
    shares = cost_shares(result).directions
    for direction, axis in enumerate([ax.xaxis, ax.yaxis][: shares.shape[0]]):
        axis.set_label_text(f"direction {direction + 1} ({float(shares[direction]):.0%} of the cost)")
    title = marked(f"PRW distance {result.distance:.4g}", result.exact)
    if not result.converged:
        title += ", not converged"
    ax.set_title(f"{title}, k = {shares.shape[0]}")


def marked(label: str, is_exact: bool) -> str:
    return label if is_exact else f"{label} (estimate)"
