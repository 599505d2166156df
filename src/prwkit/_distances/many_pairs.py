"""Many pairs with the same options. At k = 1 they are solved as a batch, wherever that does as well as `prw`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.backend import Array, to_host
from ..initializers._lines import line_costs
from ..interfaces import Problem
from ..methods import Search
from .batch.chunks import solve_in_chunks
from .batch.lines import Schedule
from .prw import prw

_FEWEST_PAIRS = 8  # with fewer, there is no time worth saving
MOST_POINTS = 8192  # of both clouds. With more points or entries, prw is faster on pairs that differ plainly
_MOST_ENTRIES = 2**16
_RESOLVED = 3e-3  # of the mean variance. A smaller cost is lost in float32
_SETTLED = 1e-3  # the share of the value that one more step may gain
PAIRS_PER_TASK = 32

Measure = tuple[Array, Array]  # a checked cloud, and weights that sum to 1


class Solved(NamedTuple):
    value: float
    exact: bool = True
    converged: bool = True


def solve_pairs(pairs: Sequence[tuple[Measure, Measure]], options: dict[str, Any], as_batch: bool) -> Iterator[Solved]:
    """`options` are those of `prw`. It searches the pairs that the batch leaves to it."""
    values = _batch_values(pairs, options["seed"]) if as_batch else [None] * len(pairs)
    for ((X, a), (Y, b)), value in zip(pairs, values, strict=True):
        if value is None:
            result = prw(X, Y, a, b, **options)
            yield Solved(result.value, result.exact, result.converged)
        else:
            yield Solved(value)


def suits_batch(options: dict[str, Any], n_pairs: int) -> bool:
    return is_default_line_search(options) and n_pairs >= _FEWEST_PAIRS


def is_default_line_search(options: dict[str, Any]) -> bool:
    """Whether these options of `prw` ask for the default search at k = 1, and for nothing more."""
    given = {name for name, value in options.items() if value is not None}
    is_default = given <= {"k", "method", "seed", "exact"} and options.get("method", Search()) == Search()
    return is_default and options["k"] == 1


def fits_batch(n: int, m: int, d: int) -> bool:
    return d > 1 and n + m <= MOST_POINTS and (n + m) * d <= _MOST_ENTRIES


def _batch_values(pairs: Sequence[tuple[Measure, Measure]], seed: int) -> list[float | None]:
    """The cost on each pair's best line, or None where `prw` must find it. No result depends on the other pairs."""
    on_host = [tuple(to_host(array).astype(float) for array in (X, Y, a, b)) for (X, a), (Y, b) in pairs]
    alike = defaultdict(list)
    for place, (X, Y, a, b) in enumerate(on_host):
        if fits_batch(len(X), *Y.shape):
            alike[X.shape, Y.shape, _is_even(a), _is_even(b)].append(place)

    values: list[float | None] = [None] * len(pairs)
    for (_, _, a_is_even, b_is_even), places in alike.items():
        X, Y, a, b = map(np.stack, zip(*(on_host[place] for place in places), strict=True))
        found = solve_in_chunks((X, Y, None if a_is_even else a, None if b_is_even else b, None), Schedule(), seed)
        for row, place in enumerate(places):
            problem = Problem.new(*on_host[place])
            if _is_trusted(problem, found.value[row], found.next_line[row]):
                values[place] = float(found.value[row])
    return values


def _is_even(weights: np.ndarray) -> bool:
    return bool(weights.min() == weights.max())


def _is_trusted(problem: Problem, value: float, next_line: np.ndarray) -> bool:
    """A batch takes a fixed number of steps, in float32, where a near copy's moves may be lost."""
    x_norms, y_norms = problem.squared_norms
    mean_variance = (problem.a @ x_norms + problem.b @ y_norms) / (2 * problem.d)
    if not value > _RESOLVED * mean_variance or problem.near_copy:
        return False
    return bool(line_costs(problem, next_line[None])[0] <= (1 + _SETTLED) * value)
