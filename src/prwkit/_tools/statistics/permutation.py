"""The p-value of a permutation test."""

from __future__ import annotations

import numpy as np


def permutation_pvalue(observed: float | np.ndarray, null: np.ndarray, tie: float | np.ndarray) -> np.ndarray:
    """(1 + the number of relabellings that score as high) / (1 + their number), for one score or for several.

    Counting the true labels among the relabellings makes the level exact. A score within `tie` of the observed one
    counts as high, so that rounding never rejects.
    """
    n_lower = np.searchsorted(np.sort(null), observed - tie)
    return np.asarray((1 + len(null) - n_lower) / (1 + len(null)))
