"""The call to POT's network simplex."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._transport.sparse_plan import SparsePlan
from ..._utils.threads import interruptibly

_SLOW_FROM = 2_000_000  # entries; from here a solve can outlast a user's patience for Ctrl-C
_OPTIMAL = 1  # POT's result code


class HostPlan(NamedTuple):
    """An optimal plan, and potentials with fᵢ + gⱼ ≤ Cᵢⱼ that meet the cost on each of its arcs."""

    arcs: SparsePlan
    f: np.ndarray
    g: np.ndarray


def simplex(a: np.ndarray, b: np.ndarray, cost: Any) -> HostPlan:
    """`cost`, dense or sparse, must not be negative. It is overwritten."""
    import ot

    # POT's tolerances are absolute, and it is silently wrong on tiny costs.
    entries = cost if isinstance(cost, np.ndarray) else cost.data
    unit = float(entries.max()) or 1.0
    entries /= unit

    def call() -> Any:
        return ot.emd(a, b, cost, numItermax=2**62, log=True, check_marginals=False, center_dual=False)

    plan, log = interruptibly(call) if a.size * b.size >= _SLOW_FROM else call()
    if log["result_code"] != _OPTIMAL:
        raise RuntimeError(f"POT's network simplex failed: {log['warning']}")
    if isinstance(plan, np.ndarray):
        rows, columns = np.nonzero(plan)
        mass = plan[rows, columns]
    else:
        rows, columns, mass = plan.row, plan.col, plan.data
    real = mass > np.minimum(1e-14, 1e-6 * np.minimum(a[rows], b[columns]))  # the rest is rounding
    mean_g = float(b @ log["v"])
    arcs = SparsePlan(rows[real], columns[real], mass[real])
    return HostPlan(arcs, f=unit * (log["u"] + mean_g), g=unit * (log["v"] - mean_g))
