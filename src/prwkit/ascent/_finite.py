from __future__ import annotations

import math
from typing import Any

from .._utils.backend import Array
from ..interfaces import Objective, Point

_MOST_HALVINGS = 40  # which shorten a step by 10¹²


def finite_move(objective: Objective, point: Point, xi: Array, **options: Any) -> tuple[Point, float]:
    """A trial for a line search, which is halved until its value is finite. Returns the share of xi that it took."""
    share = 1.0
    trial = objective.move(point, xi, **options)
    while point.U.ndim == 2 and trial.value == -math.inf and share > 0.5**_MOST_HALVINGS:
        share /= 2
        trial = objective.move(point, share * xi, **options)
    return trial, share
