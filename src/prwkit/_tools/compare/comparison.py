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
from ..._stored.states import restore_comparison
from ..._utils.backend import Array, cast
from ..._utils.linalg import polar_factor
from ..._utils.modes import eager
from ..._utils.words import printable
from ...engine import Run
from ...engine._objective import FunctionObjective
from ...interfaces import InnerOTSolver, Problem
from ...methods import Solver
from ...retractions import Polar
from ...stopping import GradientNorm, MaxIterations
from .objectives import SharedObjective, judged


class Waypoint(NamedTuple):
    seconds: float
    work: int | None  # inner iterations
    U: Array
    iteration: int | None = None
    gradient_norm: float = math.nan  # as the method saw it
    cpu_seconds: float | None = None
    evaluations: int | None = None


Trace = list[Waypoint]


CURVE_GROWTH = 1.25  # a curve keeps each iterate whose number is this many times that of the last one kept
MEDIANS = {  # of a row's key: its heading and its format
    "gradient_norm": ("gradient", ".2g"),
    "seconds": ("seconds", ".3g"),
    "cpu_seconds": ("CPU seconds", ".3g"),
    "steps": ("steps", ".0f"),
    "evaluations": ("evaluations", ".0f"),
    "inner_iterations": ("inner iterations", ".0f"),
    "reg": ("reg", ".3g"),
}
_HEADINGS = ["method", "value", "worst", *(heading for heading, _ in MEDIANS.values()), "converged"]
_POLISHED = GradientNorm(1e-7) | MaxIterations(100)  # far beyond the methods, to find the maximum that they approach
_SAME_REG = 1.01  # the ratio up to which two smoothings count as one


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Print it for a table, or draw it with `prwkit.plot.comparison`.

    Attributes
    ----------
    rows : list of dict
        One for each run, ready for a data frame: method, seed, value, exact, gradient_norm, seconds, cpu_seconds,
        steps, evaluations, inner_iterations, reg, converged, message and error. `gradient_norm` is that of the
        method's objective at its result, by a close solve off the clock. For a method that anneals or has a loop of
        its own, it is the one that the method gave last. `evaluations` counts those of the objective, rejected trials
        included. `reg` is the last smoothing that the run used, if any, and `message` says why it ended. `error` is
        None unless the method raised, and the value is then NaN.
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
    _solvers: dict[Any, InnerOTSolver | None] | None = field(default=None, repr=False)  # of each label's objective

    __setstate__ = restore_comparison

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_shared": _if_it_pickles(self._shared),
            "_solvers": self._solvers and {label: _if_it_pickles(each) for label, each in self._solvers.items()},
        }

    @cached_property
    @eager
    def curves(self) -> list[dict[str, Any]]:
        """A dict for each kept iterate of each run. They thin out as a run goes on.

        The keys are method, seed, iteration, seconds, cpu_seconds, evaluations, inner_iterations, value and
        gradient_norm. The value is the exact cost on the span of the iterate, and the gradient is judged as in `rows`.
        Both are computed on first use.
        """
        return [
            {
                "method": row["method"],
                "seed": row["seed"],
                "iteration": waypoint.iteration,
                "seconds": waypoint.seconds,
                "cpu_seconds": waypoint.cpu_seconds,
                "evaluations": waypoint.evaluations,
                "inner_iterations": waypoint.work,
                "value": self._value_at(waypoint.U),
                "gradient_norm": gradient_norm,
            }
            for row, waypoint, _, gradient_norm in self._judged
        ]

    @cached_property
    def _judged(self) -> list[tuple[dict[str, Any], Waypoint, float, float]]:
        """For each point of the curves: its run's row, the waypoint, and the method's objective and gradient there."""
        points = []
        for row, trace in zip(self.rows, self._traces, strict=True):
            warm_start = None
            for waypoint in thinned(trace, CURVE_GROWTH):
                value, gradient_norm, warm_start = self._judge(row["method"], waypoint, warm_start)
                points.append((row, waypoint, value, gradient_norm))
        return points

    def _judge(self, label: Any, waypoint: Waypoint, warm_start: Any = None) -> tuple[float, float, Any]:
        """The method's objective, the norm of its gradient, and a warm start."""
        if self._objective is not None:
            point = FunctionObjective(self._objective, Polar()).evaluate(self._basis(waypoint.U), warm_start)
            unit = self._objective._unit
            return unit * point.value, unit * point.gradient_norm, point.coupling.warm_start
        solvers = dict(self._solvers or {})
        if self._shared is not None:
            solvers |= dict.fromkeys(self._shared.labels, self._shared.solver)
        solver = solvers.get(label)
        if solver is None:  # if it is listed all the same, it was lost in pickling
            return math.nan, math.nan if label in solvers else waypoint.gradient_norm, None
        found = judged(solver, self._problem, waypoint.U, warm_start)
        return (found.value, found.gradient_norm, found.coupling.warm_start) if found else (math.nan, math.nan, None)

    @cached_property
    @eager
    def _objective_gaps(self) -> list[float]:
        """For each row of `curves`, how far the shared objective is below its maximum. NaN for the other methods."""
        if self._objective is not None:
            best = max(row["value"] for row in self.curves)
            return [best - row["value"] for row in self.curves]
        if self._shared is None:
            raise ValueError("No method here climbs one fixed objective, so there is no gap to it. Use y='gap'.")
        solver, labels = self._shared
        points = [(value if row["method"] in labels else math.nan, each.U) for row, each, value, _ in self._judged]
        known = [point for point in points if not math.isnan(point[0])]
        if not known:
            return [math.nan] * len(points)
        highest, U = max(known, key=lambda point: point[0])
        polished = Solver(inner=solver, stop=_POLISHED).climb(self._problem, self._basis(U), Run.new()).U
        top = judged(solver, self._problem, polished)
        return [max(highest, top.value if top else highest) - value for value, _ in points]

    def _why_no_line(self, label: Any, y: str, against: str) -> str:
        if all(row["error"] for row in self.rows if row["method"] == label):
            return "raised an error"
        if y == "objective_gap" and self._shared is not None and label not in self._shared.labels:
            return "anneals" if label in self._annealing else "climbs another objective"
        if any(row.get(against) for row in self.curves if row["method"] == label):
            return "gives no gradient"
        return f"counts no {'steps' if against == 'iteration' else against.replace('_', ' ')}"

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
            table.append([printable(str(label)), *_cells(runs)])
            notes += _endings(label, runs)
        return "\n".join([*_aligned(table), self._caption(), *map(printable, [*self._warning_on_regs(), *notes])])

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


def _if_it_pickles(value: Any) -> Any:
    """A solver that was defined inside a function does not."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return value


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
        *(median(key, form) for key, (_, form) in MEDIANS.items()),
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
