"""Subspaces that the search misses in wide data, where it fits noise in the widest directions.

They are found relative to the variance, so they see a difference in narrow directions.
"""

from __future__ import annotations

import numpy as np

from ...stiefel import orthonormalize
from .pool import principal_axes

_RIDGE = 0.1  # of the mean variance, added to each sample's, so that a direction that few rows span does not win


def relative_subspaces(x: np.ndarray, y: np.ndarray, k: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Where each sample is narrowest, alone and beside the other, and Fisher's direction of the shift."""
    from scipy.linalg import eigh

    x_mean, y_mean = x.mean(axis=0, dtype=float), y.mean(axis=0, dtype=float)
    within = np.vstack([x - x_mean, y - y_mean])
    within /= np.abs(within).max() or 1.0
    variances, axes = principal_axes(within, rng)
    if len(variances) <= k:
        return []
    x_own, y_own = np.split(within @ axes, [len(x)])
    ridge = _RIDGE * variances.mean() * np.eye(len(variances))
    x_covariance, y_covariance = (own.T @ own / len(own) + ridge for own in (x_own, y_own))
    _, by_ratio = eigh(x_covariance, y_covariance)

    narrowest = (eigh(each, subset_by_index=(0, k - 1))[1] for each in (x_covariance, y_covariance))
    shift = np.linalg.solve(x_covariance + y_covariance, (x_mean - y_mean) @ axes)
    bases = [*narrowest, by_ratio[:, :k], by_ratio[:, -k:]]
    if shift.any():
        bases.append(np.column_stack([shift, np.eye(len(shift), k - 1)]))
    return [orthonormalize(axes @ (basis / np.linalg.norm(basis, axis=0))) for basis in bases]
