"""Which starts to try, and how many."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

from ..._base._backend import Array
from ..._core._interfaces import Initializer
from ..._core._problem import Problem
from ..._core._run import Run, in_turn
from ...initializers import Gaussian, HigherMoments, Principal, Transport
from ._survivors import Entrant, distinct_values


def starts(
    problem: Problem, k: int, run: Run, given: tuple[Initializer, ...], close: Callable[[], bool]
) -> Iterator[Array]:
    """`close` tells whether the starts so far have shown the clouds to differ little."""
    if given:
        yield from run.starts(problem, k, *given)
        return
    cheap = run.starts(problem, k, Gaussian(), Principal())
    dear = in_turn(problem, k, run.rng, Transport(), HigherMoments())
    for turn in itertools.count():
        yield next(cheap)
        if close() and turn % 2 == 0:
            yield from itertools.islice(dear, 1 if turn else 2)


def starts_wanted(field: list[Entrant], k: int, close: bool) -> int:
    """Starts go on until they have long stopped finding new maxima."""
    if field[0].unrivalled:
        return 1
    return min(1 + 3 * distinct_values(field) + 6 * close, 40 if k <= 2 else 16)
