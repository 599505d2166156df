"""What an earlier release did not write into a saved result. docs/files.md describes each version."""

from typing import Any

import numpy as np

_ADDED_TO_RECORD = {"lower_bound": 0.0, "climbs": [], "reason": "OTHER", "first_gradient_norms": []}
HISTORY_COLUMNS = 7  # version 1 has the first four


def completed(record: dict[str, Any], history: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
    """As today's release would have written them. NaN stands for what is not known."""
    lacking = HISTORY_COLUMNS - history.shape[1]
    return _ADDED_TO_RECORD | record, np.pad(history, [(0, 0), (0, lacking)], constant_values=np.nan)
