"""Results on disk. docs/files.md describes each version, and every version must keep opening."""

from __future__ import annotations

import dataclasses
import itertools
import json
import math
import os
from typing import Any

import numpy as np

from .._stored.saved_results import HISTORY_COLUMNS, completed
from .._utils.backend import Array, asarray_like, indices_like, namespace, to_host, widest_float
from .._utils.files import atomic_write
from .._version import __version__
from ..engine import Climb, Step
from ..interfaces import StopReason
from .bracket.plan import Plan

FORMAT_VERSION = 2
_PLAN_FIELDS = ("x_cells", "x_shares", "y_cells", "y_shares", "rows", "columns", "mass")


def save_result(result: Any, path: str | os.PathLike[str]) -> None:
    climbs = [dataclasses.asdict(climb) for climb in result.climbs]
    first_norms = [climb.pop("first_gradient_norm") for climb in climbs]  # apart, so that earlier releases can read it
    record = {
        "written_by": f"prwkit {__version__}",
        "value": result.value,
        "lower_bound": result.lower_bound,
        "upper_bound": result.upper_bound,
        "exact": result.exact,
        "converged": result.converged,
        "message": result.message,
        "reason": result.reason.name,
        "feature_names": result.feature_names,
        "settings": result.settings,
        "climbs": climbs,
        "first_gradient_norms": [None if math.isnan(norm) else norm for norm in first_norms],
    }
    arrays: dict[str, Any] = {
        "prwkit_format": np.int64(FORMAT_VERSION),
        "record": np.str_(json.dumps(record, default=float)),
        "U": to_host(result.U),
        "direction_costs": to_host(result._direction_costs),
        "history": np.array([dataclasses.astuple(step) for step in result.history], dtype=float).reshape(
            -1, HISTORY_COLUMNS
        ),
        **{f"plan_{name}": to_host(getattr(result._plan, name)) for name in _PLAN_FIELDS},
    }
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)


def read_fields(path: str | os.PathLike[str], like: Array | None) -> dict[str, Any]:
    """The fields of the `Result` in a file."""
    damaged = f"{os.fspath(path)} is cut off, damaged, or not a prwkit result. Copy it again, or save it anew."
    with open(path, "rb") as file:
        try:
            with np.load(file, allow_pickle=False) as stored:
                version = int(stored["prwkit_format"])
                arrays = dict(stored) if 1 <= version <= FORMAT_VERSION else {}
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise ValueError(damaged) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{os.fspath(path)} has format version {version}, and prwkit {__version__} reads up to {FORMAT_VERSION}. "
            "Upgrade prwkit."
        )
    try:
        return _fields(arrays, np.empty(0) if like is None else like)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(damaged) from error


def _fields(arrays: dict[str, np.ndarray], like: Array) -> dict[str, Any]:
    def restore(array: np.ndarray) -> Array:
        if array.dtype.kind == "i":
            return indices_like(array, like)
        return asarray_like(array, like, namespace(like).float32 if array.dtype == np.float32 else widest_float(like))

    record, history = completed(json.loads(str(arrays["record"])), arrays["history"])
    return dict(
        **{name: record[name] for name in ("value", "exact", "converged", "message", "settings")},
        reason=StopReason.__members__.get(record["reason"], StopReason.OTHER),
        U=restore(arrays["U"]),
        history=tuple(_step(*row) for row in history.tolist()),
        climbs=tuple(
            Climb(**climb, first_gradient_norm=math.nan if norm is None else norm)
            for climb, norm in itertools.zip_longest(record["climbs"], record["first_gradient_norms"])
        ),
        feature_names=None if record["feature_names"] is None else tuple(record["feature_names"]),
        _direction_costs=restore(arrays["direction_costs"]),
        _plan=Plan(*(restore(arrays[f"plan_{name}"]) for name in _PLAN_FIELDS)),
        _known_bound=record["upper_bound"],
        _known_lower=record["lower_bound"],
    )


def _step(start: float, stage: float, value: float, gradient_norm: float, *records: float) -> Step:
    seconds, work, error = (None if math.isnan(each) else each for each in records)
    count = None if work is None else int(work)
    return Step(
        int(start), int(stage), value, gradient_norm, seconds=seconds, inner_iterations=count, marginal_error=error
    )
