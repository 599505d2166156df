"""The fields of `Tuning` that the search no longer reads. They are still accepted, by name or by their place."""

from __future__ import annotations

import functools
from dataclasses import fields
from typing import Any

from .._utils.warnings import warn
from ..methods import Tuning
from ..stopping import Stagnation

RETIRED = {
    "smoothing_per_separation": 1.5,
    "min_first_smoothing": 0.02,
    "max_debiased_smoothing": 0.4,
    "finest_smoothing_of_cells": 0.004,
    "resolution": 0.1,
    "stacked_pairs": 48_000_000,
    "round_sweeps": (4, 12),
    "far_point": 10.0,
    "exact_steps": 40,
    "slow_exact_steps": 4,
    "kink_steps": (30, 0.5, 0.04),
    "kink_convergence": Stagnation(2e-3, 2),
    "max_exact_pairs": 250_000,
    "max_grid_work": 8_000_000,
    "min_sorting_pairs": 10_000,
}
_FIRST_DEFAULTS = {"after_rounds_convergence": Stagnation(1e-3, 2)}  # of fields whose default has changed since
_FIRST_RELEASED = """
    debias_below smoothing_per_separation min_first_smoothing max_smoothing max_debiased_smoothing scaling_factor
    finest_smoothing finest_smoothing_of_cells min_gain resolution max_starts starts_per_maximum halving_factor
    merge_distance max_shape_cost max_direction_cost stacked_starts starts_per_dimension stacked_pairs few_points
    few_entries pursuit_points pursuit_dimensions rounds round_lengths momentum round_smoothings round_sweeps far_point
    after_rounds_convergence first_steps final_steps exact_steps slow_exact_steps smooth_convergence exact_convergence
    kink_steps kink_convergence sample_size max_exact_pairs max_halving_pairs max_grid_work min_sorting_pairs
    debiased_tol max_inner_iterations
"""


def keep_retired_fields() -> None:
    plain_init = Tuning.__init__

    @functools.wraps(plain_init)
    def init(self: Tuning, *by_place: Any, **by_name: Any) -> None:
        given = dict(**dict(zip(_FIRST_RELEASED.split()[: len(by_place)], by_place, strict=True)), **by_name)
        retired = {name: given.pop(name) for name in RETIRED if name in given}
        if retired:
            warn(f"The search no longer uses {', '.join(retired)}. Leave that out of Tuning.", DeprecationWarning)
        plain_init(self, **given)
        vars(self).update(retired)

    Tuning.__init__ = init  # type: ignore[method-assign]
    for name, default in RETIRED.items():
        setattr(Tuning, name, default)


def as_first_released(tuning: Tuning) -> dict[str, Any]:
    """The state that cache keys hash: the fields of the first release, and later ones only if they are set."""
    later = [each for each in fields(tuning) if each.name not in _FIRST_RELEASED.split()]
    changed = [each.name for each in later if getattr(tuning, each.name) != each.default]
    state = {name: getattr(tuning, name) for name in [*_FIRST_RELEASED.split(), *changed]}
    return state | {name: first for name, first in _FIRST_DEFAULTS.items() if state[name] == getattr(Tuning, name)}
