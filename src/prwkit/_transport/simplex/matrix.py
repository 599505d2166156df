"""How a solve on a matrix of costs begins. In many dimensions, cells foresee nothing and boxes rule nothing out."""

import numpy as np

from ..._utils.backend import floored_exp_
from ..._utils.memory import blocks
from ..copies import evenly_spaced
from ..scaling import scale_kernel

_RESOLVED_RANGE = 1e5  # of the largest square to a typical row's least, within which a matrix product is accurate
_SAMPLE = 64  # rows, from which the smoothing is chosen
_NEIGHBOURS = 30  # of a row, over which the kernel falls by e³. Then a few sweeps are enough, and the list is short
_SWEEPS = 6


def squared_distances(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """By a matrix product, or where that would round the small ones away, by differences."""
    from scipy.spatial.distance import cdist

    near_x, near_y = x - y[0], y - y[0]
    left = np.column_stack([-2 * near_x, np.sum(near_x**2, axis=1), np.ones(len(x))])
    squares = left @ np.column_stack([near_y, np.ones(len(y)), np.sum(near_y**2, axis=1)]).T
    least = squares.min(axis=1)
    is_resolved = least.min() >= 0 and np.median(least) > squares.max() / _RESOLVED_RANGE
    return squares if is_resolved else cdist(x, y, "sqeuclidean")


def staircase(costs: np.ndarray, a: np.ndarray, b: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arcs and flows of the north-west corner rule, with the rows in the order of their cheapest columns."""
    cheapest = np.concatenate([np.argmin(costs[rows] - g, axis=1) for rows in blocks(len(a), 8 * len(b))])
    rows = np.argsort(cheapest)
    levels = np.r_[np.cumsum(a[rows])[:-1], np.cumsum(b)[:-1]]
    order = np.argsort(levels, kind="stable")
    ranks = np.r_[0, np.cumsum(order < len(a) - 1)]
    arcs = np.column_stack([rows[ranks], len(a) + np.arange(len(ranks)) - ranks])
    return arcs.astype(np.uint32), np.maximum(np.diff(np.r_[0, levels[order], 1]), 0)


def rough_potential(costs: np.ndarray, a: np.ndarray, b: np.ndarray, g: np.ndarray | None) -> np.ndarray:
    """At the columns, by a few of Sinkhorn's sweeps from the hint g. It saves most of the rounds of pricing."""
    g = costs.min(axis=0) if g is None else g
    some = costs[evenly_spaced(len(a), _SAMPLE)]
    reg = np.median(np.ptp(np.sort(some - g, axis=1)[:, :_NEIGHBOURS], axis=1)) / 3 or 1.0
    exponents = np.empty(costs.shape, np.float32)
    for rows in blocks(len(a), 8 * len(b)):
        reduced = costs[rows] - g
        exponents[rows] = (reduced.min(axis=1, keepdims=True) - reduced) / reg
    peaks = np.maximum(exponents.max(axis=0), -1e30)
    exponents -= peaks
    kernel = floored_exp_(exponents, -60)
    a, b = a.astype(np.float32), b.astype(np.float32)
    scaling = scale_kernel(kernel.dot, kernel.T.dot, a, b, b, tol=0.01, max_iter=_SWEEPS, log_limit=40)
    return np.nan_to_num(g + reg * (np.log(scaling.v + 1e-30) - peaks))
