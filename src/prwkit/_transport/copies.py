"""Near copies: clouds in which most points have a partner that is far nearer than any other. Memory is linear.

Embeddings before and after a small update are one. The partners are then the optimal plan of the full space, or nearly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.backend import Array, index_range, namespace, to_host, transpose
from .._utils.memory import blocks
from .sparse_plan import SparsePlan

PROBES = 32  # enough points to tell most from few
_SOUGHT = 512  # rows without a near partner, which are held against every row. They stand for all such rows


class Nearest(NamedTuple):
    """For each of some rows: its nearest row of another cloud, and the squared distances to that and to the next."""

    rows: Array
    square: Array
    next_square: Array


def evenly_spaced(n: int, count: int) -> slice:
    """At most `count` of n rows."""
    return slice(None, None, -(-n // count))


def nearest(points: Array, cloud: Array) -> Nearest:
    """By brute force. Both may be batches, and nothing is read from the device."""
    xp = namespace(cloud)
    m, d = cloud.shape[-2:]
    norms = xp.concat([xp.sum(cloud[..., rows, :] ** 2, axis=-1) for rows in blocks(m, d)], axis=-1)[..., None, :]
    found = []
    for rows in blocks(points.shape[-2], m // 8):
        some = points[..., rows, :]
        squares = -2 * some @ transpose(cloud)
        squares += norms
        places = xp.argmin(squares, axis=-1)
        least = xp.min(squares, axis=-1)
        is_nearest = index_range(m, places) == places[..., None]
        second = xp.min(xp.where(is_nearest, xp.full_like(norms, xp.inf), squares), axis=-1) if m > 1 else least
        own = xp.sum(some * some, axis=-1)
        found.append((places, own + least, own + second))
    return Nearest(*(xp.concat(parts, axis=-1) for parts in zip(*found, strict=True)))


def plan_to_copies(X: Array, Y: Array, a: Array) -> SparsePlan:
    """Each row of X with its nearest of Y. The marginal at Y is only about right.

    A k-d tree is quick in any dimension if it need only look twice as far along each axis as a typical row has moved.
    """
    from scipy.spatial import KDTree

    x, y, mass = to_host(X), to_host(Y), to_host(a).copy()
    probes = x[evenly_spaced(len(x), PROBES)]
    typical_move = np.median(np.linalg.norm(probes - y[nearest(probes, y).rows], axis=1))
    tree = KDTree(y, balanced_tree=False, compact_nodes=False)
    _, partners = tree.query(x, eps=x.shape[1] ** 0.5, distance_upper_bound=2 * typical_move + 1e-100)

    missed = np.flatnonzero(partners == len(y))
    if len(missed):
        sought = missed[evenly_spaced(len(missed), _SOUGHT)]
        partners[sought] = nearest(x[sought], y).rows
        mass[sought] *= mass[missed].sum() / mass[sought].sum()
    rows = np.flatnonzero(partners < len(y))
    return SparsePlan(rows, partners[rows], mass[rows]).like(a)
