"""Successive halving of many starts, which climb as one array if all parts accept stacks. It is prwkit's own.

    for each round:
        every start takes a few steps of a set length, with momentum
        keep the better half, shorten the steps, and at k > 1 lower the smoothing

The cost has a kink wherever two points change partners. Long steps with momentum cross the small maxima between the
kinks, and need no line search, which would branch on a value.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from prwkit import Problem, Stage, TransportFunction
from prwkit.ascent import Normalized
from prwkit.inner import RoughDivergence, Sorted1D

from ._parts import Parts
from ._tuning import Tuning

FEWEST_STARTS = 8  # so that `Varied` gives some of each kind


def count_starts(problem: Problem, k: int, tuning: Tuning, *, thorough: bool = False) -> int:
    """On a line, a `thorough` search has twice as many, as a cheap one always has."""
    count = min(max(tuning.starts_per_dimension * problem.d, FEWEST_STARTS), tuning.stacked_starts)
    if k > 1:
        affordable = tuning.stacked_pairs // math.prod(problem.shape)
        return min(count, max(affordable, FEWEST_STARTS))
    n_points = sum(problem.shape)
    is_cheap = n_points <= tuning.few_points and n_points * problem.d <= tuning.few_entries
    return 2 * count if is_cheap or thorough else count


def halving_rounds(problem: Problem, k: int, n_starts: int, parts: Parts, tuning: Tuning) -> Iterator[Stage]:
    """The problem may be a batch of pairs."""
    on_a_line = TransportFunction(problem, parts.inner or Sorted1D(rough=True))
    first_length, last_length = tuning.round_lengths
    decay = Normalized.between(first_length, last_length, sum(tuning.rounds)).decay
    length = first_length * math.sqrt(k)
    for number, steps in enumerate(tuning.rounds):
        progress = number / max(len(tuning.rounds) - 1, 1)
        function = on_a_line if k == 1 else TransportFunction(problem, _divergence(progress, tuning))
        rule = Normalized(length, decay, momentum=tuning.momentum)
        yield parts.stage(function, rule, steps=steps, survivors=max(n_starts >> number, 1))
        length *= decay**steps


def _divergence(progress: float, tuning: Tuning) -> RoughDivergence:
    """The smoothing falls geometrically, and the sweeps rise evenly, as `progress` goes from 0 to 1."""
    first_smoothing, last_smoothing = tuning.round_smoothings
    first_sweeps, last_sweeps = tuning.round_sweeps
    smoothing = first_smoothing * (last_smoothing / first_smoothing) ** progress
    return RoughDivergence(smoothing, sweeps=round(first_sweeps + progress * (last_sweeps - first_sweeps)))
