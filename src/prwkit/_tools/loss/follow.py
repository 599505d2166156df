"""Warm steps for one pair at k > 1, or with parts that take no stacks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._utils.backend import Array
from ...engine import TransportFunction
from ...initializers import Gaussian, Principal, Pursuit, Sliced
from ...initializers._lines import line_costs
from ...inner.exact._dispatch import exact_coupling, exact_solver
from ...interfaces import Problem, SparseCoupling
from ...methods._warm_start import RESTART_EVERY
from ...methods._warm_steps import step_ahead, warm_steps
from ...methods.search._parts import Parts

_CHEAP_WIDTH = 70  # dimensions, up to which the covariances are cheap enough for every call
_LONGEST_WAIT = 10  # calls between two starts from the covariances, at most
_WIDEST_EVERY = 3  # of those starts, after which the widest subspace is tried


class Followed(NamedTuple):
    U: Array  # the best that this call met
    coupling: SparseCoupling  # its exact plan
    next_U: Array


def follow(
    problem: Problem, k: int, U: Array | None, steps: int, calls: int, parts: Parts, rng: np.random.Generator
) -> Followed:
    """`steps` solves, and a few more on the calls that try fresh starts. The last plan gives the next call's start."""
    function = TransportFunction(problem, parts.inner or exact_solver(k))
    best = warm_steps(function, _starts(problem, k, U, calls, rng), steps, parts)
    coupling = best.coupling
    if parts.inner is not None or not isinstance(coupling, SparseCoupling):
        coupling = exact_coupling(problem.project(best.U))
    return Followed(best.U, coupling, step_ahead(best, problem, parts))


def _starts(problem: Problem, k: int, U: Array | None, calls: int, rng: np.random.Generator) -> list[Array]:
    starts = [] if U is None else [U]
    wait = min(1 + (problem.d // _CHEAP_WIDTH) ** 2, _LONGEST_WAIT)
    if U is None or calls % wait == 0:
        # Training shrinks the difference in the current subspace, so the maximum moves. Sorting tells which is better.
        starts.append(next(Gaussian().starts(problem, k, rng)))
        starts = [max(starts, key=lambda each: float(problem.xp.sum(line_costs(problem, each.T))))]
    if calls % (_WIDEST_EVERY * wait) == 0:  # sorting cannot see a shape that spans several directions
        starts.append(next(Principal().starts(problem, k, rng)))
    if U is None or calls % RESTART_EVERY == 0:
        starts += [next(each.starts(problem, k, rng)) for each in (Sliced(), Pursuit())]
    return starts
