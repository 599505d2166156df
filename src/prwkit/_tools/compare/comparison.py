"""The outcome of `compare`, and its table."""

from __future__ import annotations

import bisect
import math
import pickle
import statistics
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..._distances.bracket.referee import cost_at
from ..._distances.cost_function import CostFunction
from ..._utils.backend import Array, cast
from ..._utils.linalg import polar_factor
from ..._utils.modes import eager
from ...engine import Run
from ...interfaces import InnerOTSolver, Problem
from ...methods import Solver
from ...stopping import GradientNorm, MaxIterations


class Waypoint(NamedTuple):
    seconds: float
    work: int | None  # inner iterations
    U: Array
    iteration: int | None = None
    gradient_norm: float = math.nan


Trace = list[Waypoint]


class SharedObjective(NamedTuple):
    solver: InnerOTSolver
    labels: frozenset[Any]  # of the methods that climb it


CURVE_GROWTH = 1.25  # a curve keeps each iterate whose number is this many times that of the last one kept
_MEDIANS = {  # of a row's key: its heading and its format
    "gradient_norm": ("gradient", ".2g"),
    "seconds": ("seconds", ".3g"),
    "cpu_seconds": ("CPU seconds", ".3g"),
    "steps": ("steps", ".0f"),
    "evaluations": ("evaluations", ".0f"),
    "inner_iterations": ("inner iterations", ".0f"),
    "reg": ("reg", ".3g"),
}
_HEADINGS = ["method", "value", "worst", *(heading for heading, _ in _MEDIANS.values()), "converged"]
_POLISHED = GradientNorm(1e-7) | MaxIterations(100)  # far beyond the methods, to find the maximum that they approach
_SAME_REG = 1.01  # the ratio up to which two smoothings count as one


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Print it for a table, or draw it with `prwkit.plot.comparison`.

    Attributes
    ----------
    rows : list of dict
        One for each run, ready for a data frame: method, seed, value, exact, gradient_norm, seconds, cpu_seconds,
        steps, evaluations, inner_iterations, reg, converged, message and error. `gradient_norm` is that of the last
        step, and `evaluations` counts those of the objective, rejected trials included. `reg` is the last smoothing
        that the run used, if any, and `message` says why it ended. `error` is None unless the method raised, and the
        value is then NaN.
    results : list
        For each row, what `prw` or `maximize` returned. None where the method raised.
    """

    rows: list[dict[str, Any]]
    _traces: list[Trace] = field(repr=False)
    _problem: Problem = field(repr=False)
    _objective: CostFunction | None = field(default=None, repr=False)  # what evaluates an iterate, if not exact OT
    _annealing: frozenset[Any] = field(default=frozenset(), repr=False)  # the labels of the methods that anneal
    results: list[Any] = field(default_factory=list)
    _shared: SharedObjective | None = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no results, and its waypoints are plain triples."""
        traces = [[Waypoint(*each) for each in trace] for trace in state["_traces"]]
        vars(self).update({"results": [None] * len(traces)} | state | {"_traces": traces})

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_traces": [list(map(tuple, trace)) for trace in self._traces]}
        try:
            pickle.dumps(self._shared)
        except (pickle.PicklingError, AttributeError, TypeError):  # a solver that was defined inside a function
            state["_shared"] = None
        return state

    @cached_property
    @eager
    def curves(self) -> list[dict[str, Any]]:
        """Rows of method, seed, iteration, seconds, inner_iterations, value and gradient_norm, along each run.

        The value is the exact cost on the span of the iterate, and is computed on first use. The gradient is that of
        the method's own objective, and NaN if the method gave none. The iterates thin out as a run goes on.
        """
        return [
            {
                "method": row["method"],
                "seed": row["seed"],
                "iteration": iteration,
                "seconds": seconds,
                "inner_iterations": work,
                "value": self._value_at(U),
                "gradient_norm": gradient_norm,
            }
            for row, trace in zip(self.rows, self._traces, strict=True)
            for seconds, work, U, iteration, gradient_norm in thinned(trace, CURVE_GROWTH)
        ]

    @cached_property
    @eager
    def _objective_gaps(self) -> list[float]:
        """For each row of `curves`, how far the shared objective is below its maximum. NaN for the other methods."""
        if self._objective is not None:
            best = max(row["value"] for row in self.curves)
            return [best - row["value"] for row in self.curves]
        if self._shared is None:
            raise ValueError("No method here climbs one fixed objective, so there is no gap to it. Use y='gap'.")
        solver = Solver(inner=self._shared.solver, stop=_POLISHED)
        objective = solver.objective(self._problem)
        values: list[float] = []
        ends = []
        for row, trace in zip(self.rows, self._traces, strict=True):
            warm_start = None
            for waypoint in thinned(trace, CURVE_GROWTH):
                if row["method"] not in self._shared.labels:
                    values.append(math.nan)
                    continue
                point = objective.evaluate(self._basis(waypoint.U), warm_start)
                warm_start = point.coupling.warm_start
                values.append(point.value)
                ends.append((point.value, point.U))
        if not ends:
            return values
        highest, U = max(ends, key=lambda end: end[0])
        polished = objective.evaluate(solver.climb(self._problem, U, Run.new()).U).value
        return [max(highest, polished) - value for value in values]

    @eager
    def _first_to_reach(self, run: int, value: float) -> Waypoint | None:
        """The curve brackets the first iterate to reach the value, and bisection among all that are kept finds it."""
        trace = self._traces[run]
        on_curve = thinned(trace, CURVE_GROWTH)
        before = sum(len(thinned(each, CURVE_GROWTH)) for each in self._traces[:run])
        reached = [row["value"] >= value for row in self.curves[before : before + len(on_curve)]]
        if not any(reached):
            return None
        first = reached.index(True)
        places = {id(waypoint): place for place, waypoint in enumerate(trace)}
        low, high = (places[id(on_curve[each])] for each in (max(first - 1, 0), first))
        return trace[bisect.bisect_left(trace, True, low, high, key=lambda each: self._value_at(each.U) >= value)]

    def _basis(self, U: Array) -> Array:
        return polar_factor(cast(U, self._problem.a.dtype))

    def _value_at(self, U: Array) -> float:
        U = self._basis(U)
        if self._objective is None:
            return cost_at(self._problem, U)[0]
        return self._objective.evaluate(U).value * self._objective._unit

    def __repr__(self) -> str:
        table = [_HEADINGS]
        notes = []
        for label in dict.fromkeys(row["method"] for row in self.rows):
            runs = [row for row in self.rows if row["method"] == label]
            table.append([str(label), *_cells(runs)])
            notes += _endings(label, runs)
        return "\n".join([*_aligned(table), self._caption(), *self._warning_on_regs(), *notes])

    def _caption(self) -> str:
        is_estimate = any(row["exact"] is False for row in self.rows)
        if self._objective is None:
            return (
                f"Medians over the seeds. Values are {'an estimate of' if is_estimate else 'exact'} OT, off the clock."
            )
        objective = repr(self._objective.cost)
        if self._objective.penalty is not None:
            objective += f" less {self._objective.penalty!r}"
        return f"Medians over the seeds. Values are {'estimates' if is_estimate else 'those'} of {objective}."

    def _warning_on_regs(self) -> list[str]:
        fixed = [row for row in self.rows if row.get("reg") and row["method"] not in self._annealing]
        regs = {row["method"]: row["reg"] for row in fixed}
        if not regs or max(regs.values()) <= _SAME_REG * min(regs.values()):
            return []
        each = ", ".join(f"{label} {reg:.3g}" for label, reg in regs.items())
        return [f"Warning: reg differs ({each}), so these methods climb different objectives."]


def thinned(trace: Trace, growth: float) -> Trace:
    """Its two ends, and each waypoint whose number is at least `growth` times that of the last one kept."""
    kept: Trace = []
    due = 0.0
    for waypoint in trace[:-1]:
        if waypoint.iteration is None or waypoint.iteration >= due:
            kept.append(waypoint)
            due = growth * (waypoint.iteration or 0)
    return kept + trace[-1:]


def _cells(runs: list[dict[str, Any]]) -> list[str]:
    finished = [row for row in runs if row["error"] is None]

    def median(key: str, form: str) -> str:
        known = [row[key] for row in finished if row.get(key) is not None]
        return format(statistics.median(known), form) if known else "-"

    return [
        median("value", ".6g"),
        f"{min(row['value'] for row in finished):.6g}" if finished else "-",
        *(median(key, form) for key, (_, form) in _MEDIANS.items()),
        f"{sum(row['converged'] for row in runs)} of {len(runs)}",
    ]


def _endings(label: Any, runs: list[dict[str, Any]]) -> list[str]:
    messages = Counter(row["message"] for row in runs if row["error"] is None and row.get("message"))
    notes = [f"{label} ended {count} of {len(runs)} runs so: {message}" for message, count in messages.items()]
    errors = [row["error"] for row in runs if row["error"]]
    if errors:
        notes.append(f"{label} raised in {len(errors)} of {len(runs)} runs: {errors[0]}")
    return notes


def _aligned(table: list[list[str]]) -> list[str]:
    name_width, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return ["  ".join([name.ljust(name_width), *map(str.rjust, cells, widths)]) for name, *cells in table]
