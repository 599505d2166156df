"""The outcome of `compare`, and its table."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..._distances.bracket.estimate import cost_at
from ..._distances.cost_function import CostFunction
from ..._utils.backend import Array, cast
from ..._utils.linalg import polar_factor
from ..._utils.modes import eager
from ...interfaces import Problem


class Waypoint(NamedTuple):
    seconds: float
    work: int | None  # inner iterations
    U: Array
    iteration: int | None = None
    gradient_norm: float = math.nan


Trace = list[Waypoint]

_HEADINGS = ["method", "value", "worst", "seconds", "steps", "inner iterations", "reg", "converged"]
_SAME_REG = 1.01  # the ratio up to which two smoothings count as one


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Print it for a table, or draw it with `prwkit.plot.comparison`.

    Attributes
    ----------
    rows : list of dict
        One for each run, ready for a data frame: method, seed, value, exact, seconds, steps, inner_iterations, reg,
        converged, message and error. `reg` is the last smoothing that the run used, if any, and `message` says why it
        ended. `error` is None unless the method raised, and the value is then NaN.
    results : list
        For each row, what `prw` or `maximize` returned. None where the method raised.
    """

    rows: list[dict[str, Any]]
    _traces: list[Trace] = field(repr=False)
    _problem: Problem = field(repr=False)
    _objective: CostFunction | None = field(default=None, repr=False)  # what evaluates an iterate, if not exact OT
    _annealing: frozenset[Any] = field(default=frozenset(), repr=False)  # the labels of the methods that anneal
    results: list[Any] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle has no results, and its waypoints are plain triples."""
        traces = [[Waypoint(*each) for each in trace] for trace in state["_traces"]]
        vars(self).update({"results": [None] * len(traces)} | state | {"_traces": traces})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_traces": [list(map(tuple, trace)) for trace in self._traces]}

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
                "value": self._value_at(polar_factor(cast(U, self._problem.a.dtype))),
                "gradient_norm": gradient_norm,
            }
            for row, trace in zip(self.rows, self._traces, strict=True)
            for seconds, work, U, iteration, gradient_norm in trace
        ]

    def _value_at(self, U: Array) -> float:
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


def _cells(runs: list[dict[str, Any]]) -> list[str]:
    finished = [row for row in runs if row["error"] is None]

    def median(key: str, form: str) -> str:
        known = [row[key] for row in finished if row.get(key) is not None]
        return format(statistics.median(known), form) if known else "-"

    return [
        median("value", ".6g"),
        f"{min(row['value'] for row in finished):.6g}" if finished else "-",
        median("seconds", ".3g"),
        median("steps", ".0f"),
        median("inner_iterations", ".0f"),
        median("reg", ".3g"),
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
