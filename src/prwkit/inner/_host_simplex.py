"""Exact OT on NumPy arrays, through POT's network simplex.

A large problem is first solved on a shortlist of the arcs that approximate potentials favour. The duals of that
solution are then checked against every arc, so the result is optimal for the full problem.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np

from .._base._memory import blocks
from .._core._clouds import ProjectedClouds
from ._sinkhorn import Sinkhorn
from ._sorted import monotone_plan

_SHORTLIST_FROM = 120_000  # entries of the cost matrix
_SHORTLIST_LENGTH = 20  # arcs for each point, in each round
_SHORTLIST_ROUNDS = 6
_SHORTLIST_SHARE = 0.3
_SLOW_FROM = 2_000_000  # entries; from here a solve can outlast a user's patience for Ctrl-C
_RESOLVED_RANGE = 1e5  # of the largest cost to the largest in use
_OPTIMAL = 1  # POT's result code


class HostPlan(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    mass: np.ndarray
    f: np.ndarray
    g: np.ndarray


def solve_exactly(clouds: ProjectedClouds, hint: np.ndarray | None) -> HostPlan:
    from scipy.spatial.distance import cdist

    n, m = clouds.shape
    cost = np.empty((n, m))
    for rows in blocks(n, m):
        cdist(clouds.x[rows], clouds.y, "sqeuclidean", out=cost[rows])  # by differences, so small costs stay accurate
    # POT's tolerances are absolute, and it is silently wrong on tiny costs.
    unit = float(cost.max()) or 1.0
    cost /= unit
    plan = None
    if n * m >= _SHORTLIST_FROM and min(n, m) > 4 * _SHORTLIST_LENGTH:
        plan = _solve_by_shortlist(clouds, cost, (_rough_potential(clouds) if hint is None else hint) / unit)
    plan = _resolve_small_costs(clouds, cost, plan or _simplex(clouds, cost))
    return plan._replace(f=unit * plan.f, g=unit * plan.g)


def _rough_potential(clouds: ProjectedClouds) -> np.ndarray:
    return Sinkhorn(reg=clouds.default_reg, max_iter=60).solve(clouds, tol=3e-3).warm_start


def _solve_by_shortlist(clouds: ProjectedClouds, cost: np.ndarray, g: np.ndarray) -> HostPlan | None:
    from scipy.sparse import coo_array

    listed = np.zeros(cost.shape, dtype=bool)
    listed[monotone_plan(clouds.x[:, 0], clouds.y[:, 0], clouds.a, clouds.b)[:2]] = True  # makes it feasible
    reduced, total = cost - g, math.inf
    reduced -= reduced.min(axis=1, keepdims=True)
    for _ in range(_SHORTLIST_ROUNDS):
        _list_cheapest(reduced, listed)
        _list_cheapest(reduced.T, listed.T)
        if np.count_nonzero(listed) > _SHORTLIST_SHARE * listed.size:  # by ties; the dense solver is then faster
            break
        rows, columns = np.divmod(np.flatnonzero(listed), cost.shape[1])
        plan = _simplex(clouds, coo_array((cost[rows, columns], (rows, columns)), shape=cost.shape))
        np.subtract(cost, plan.g, out=reduced)
        reduced -= plan.f[:, None]
        reduced[rows, columns] = np.maximum(reduced[rows, columns], 0)  # what is left there is the simplex's rounding
        # By weak duality, the other arcs can save at most this much.
        gap = -float(clouds.a @ np.minimum(reduced.min(axis=1), 0))
        total, previous = float(plan.mass @ cost[plan.rows, plan.columns]), total
        if gap <= 1e-10 * total + 1e-13:
            return plan
        if 1.02 * total < previous < math.inf:  # the potentials were far off, so more rounds would be slow
            break
    return None


def _list_cheapest(reduced: np.ndarray, listed: np.ndarray) -> None:
    for rows in blocks(*reduced.shape):
        block = np.array(reduced[rows], dtype=np.float32, order="C")
        cheapest = block <= np.partition(block, _SHORTLIST_LENGTH, axis=1)[:, _SHORTLIST_LENGTH, None]
        listed[rows] |= cheapest


def _resolve_small_costs(clouds: ProjectedClouds, cost: np.ndarray, plan: HostPlan) -> HostPlan:
    """Solve again with the huge, unused costs capped, since beside them the simplex cannot tell small ones apart.

    A plan that is optimal for the capped costs and uses no capped arc is optimal for the true ones.
    """
    cap = 1.0
    while 0 < (largest_used := float(cost[plan.rows, plan.columns].max())) < cap / _RESOLVED_RANGE:
        cap = largest_used * math.sqrt(_RESOLVED_RANGE)
        capped = _simplex(clouds, np.minimum(cost, cap) / cap)
        if cost[capped.rows, capped.columns].max() >= cap:
            break
        plan = capped._replace(f=cap * capped.f, g=cap * capped.g)
    return plan


def _simplex(clouds: ProjectedClouds, cost: Any) -> HostPlan:
    import ot

    a, b = clouds.a, clouds.b

    def call() -> Any:
        return ot.emd(a, b, cost, numItermax=2**62, log=True, check_marginals=False, center_dual=False)

    plan, log = _interruptibly(call) if a.size * b.size >= _SLOW_FROM else call()
    if log["result_code"] != _OPTIMAL:
        raise RuntimeError(f"POT's network simplex failed: {log['warning']}")
    if isinstance(plan, np.ndarray):
        rows, columns = np.nonzero(plan)
        mass = plan[rows, columns]
    else:
        rows, columns, mass = plan.row, plan.col, plan.data
    real = mass > np.minimum(1e-14, 1e-6 * np.minimum(a[rows], b[columns]))  # the rest is rounding
    shift = float(b @ log["v"])
    return HostPlan(rows[real], columns[real], mass[real], log["u"] + shift, log["v"] - shift)


def _interruptibly(call: Callable[[], Any]) -> Any:
    """Run compiled code in a thread, so that Ctrl-C reaches the caller at once. The thread then finishes unheard."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
