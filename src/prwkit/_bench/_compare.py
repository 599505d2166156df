"""Methods side by side: equal starts, one referee, and work in seconds and in inner iterations."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._base._backend import Array, cast
from .._base._modes import eager
from .._base._settings import check_count
from .._base._warnings import mute_unconverged
from .._bracket._estimate import cost_at
from .._core._method import Method
from .._core._monitor import Iterate
from .._core._problem import Problem
from .._core._validation import check_k, check_measures
from .._distances._prw import check_options, prw
from ..initializers import Random
from ..methods._named import resolve_method

_GROWTH = 1.25  # a curve keeps each iterate whose number is this many times that of the last one kept

_Trace = list[tuple[float, int | None, Array]]  # seconds, inner iterations, and U


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Print it for a table, or draw it with `prwkit.plot.comparison`.

    Attributes
    ----------
    rows : list of dict
        One for each run, ready for a data frame: method, seed, value, exact, seconds, steps, inner_iterations, reg,
        converged, message and error. `reg` is the last smoothing that the run used, if any, and `message` says why it
        ended. `error` is None unless the method raised, and the value is then NaN.
    """

    rows: list[dict[str, Any]]
    _traces: list[_Trace] = field(repr=False)
    _problem: Problem = field(repr=False)

    @cached_property
    @eager
    def curves(self) -> list[dict[str, Any]]:
        """Rows of method, seed, seconds, inner_iterations and value, along each run from its start.

        The value is the referee's, at iterates that thin out as a run goes on. It is computed on first use.
        """
        return [
            {
                "method": row["method"],
                "seed": row["seed"],
                "seconds": seconds,
                "inner_iterations": work,
                "value": cost_at(self._problem, cast(U, self._problem.a.dtype))[0],
            }
            for row, trace in zip(self.rows, self._traces, strict=True)
            for seconds, work, U in trace
        ]

    def __repr__(self) -> str:
        table, notes = [["method", "value", "worst", "seconds", "steps", "inner iterations", "reg", "converged"]], []
        for label in dict.fromkeys(row["method"] for row in self.rows):
            runs = [row for row in self.rows if row["method"] == label]
            done = [row for row in runs if row["error"] is None]
            worst = f"{min(row['value'] for row in done):.6g}" if done else "-"
            work = [
                _median(done, key, form)
                for key, form in (("seconds", ".3g"), ("steps", ".0f"), ("inner_iterations", ".0f"), ("reg", ".3g"))
            ]
            converged = f"{sum(row['converged'] for row in runs)} of {len(runs)}"
            table.append([str(label), _median(done, "value", ".6g"), worst, *work, converged])
            endings = Counter(row["message"] for row in done if row.get("message"))
            notes += [f"{label} ended {count} of {len(runs)} runs so: {message}" for message, count in endings.items()]
            errors = [row["error"] for row in runs if row["error"]]
            notes += [f"{label} raised in {len(errors)} of {len(runs)} runs: {error}" for error in errors[:1]]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in table]
        referee = "an estimate of" if any(row["exact"] is False for row in self.rows) else "exact"
        return "\n".join([*lines, f"Medians over the seeds. Values are {referee} OT, off the clock.", *notes])


def _median(rows: list[dict[str, Any]], key: str, form: str) -> str:
    known = [row[key] for row in rows if row.get(key) is not None]
    return format(statistics.median(known), form) if known else "-"


@eager
def compare(
    methods: Iterable[str | Method] | Mapping[Any, str | Method],
    X: Any,
    Y: Any,
    a: Any = None,
    b: Any = None,
    *,
    k: int = 2,
    seeds: Iterable[int] = range(5),
    time_limit: float | None = None,
    exact: bool | None = None,
    progress: bool = True,
) -> Comparison:
    """Run each method from the same random start for each seed.

    A run's seconds cover its search. The exact OT that gives its value is off the clock.

    Parameters
    ----------
    methods : list, or dict from labels
        Names or instances.
    X, Y, a, b, k, time_limit, exact
        As for `prw`, for each run.
    seeds : iterable of int
    progress : bool
        Show a progress bar on stderr.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(50, 5)
    >>> comparison = prwkit.compare(["ragas", "irbbs"], X, Y, seeds=[0], progress=False)
    >>> [(row["method"], round(row["value"])) for row in comparison.rows]
    [('ragas', 8), ('irbbs', 8)]
    """
    from tqdm.auto import tqdm

    chosen, measures = _labelled(methods), check_measures(X, Y, a, b)
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise ValueError("seeds must list at least one integer, as range(5) does.")
    for seed in seeds:
        check_count("each of seeds", seed, least=0)
    check_options(None, exact, time_limit)
    problem, k = Problem.from_measures(measures), check_k(k, measures.X.shape[1])
    prw(*np.random.default_rng(0).standard_normal((2, 320, 2)))  # so that no run pays for the imports
    rows, traces = [], []
    with tqdm(desc="compare", unit=" runs", total=len(seeds) * len(chosen), disable=not progress) as bar:
        for seed in seeds:
            init = next(Random().starts(problem, k, np.random.default_rng(seed)))
            for label, method in chosen.items():
                bar.set_postfix_str(f"{label}, seed {seed}")
                options = {"k": k, "method": method, "seed": seed, "exact": exact, "time_limit": time_limit}
                row, trace = _run((measures.X, measures.Y, measures.a, measures.b), init, options)
                rows.append({"method": label, "seed": int(seed), **row})
                traces.append(trace)
                bar.update()
    return Comparison(rows, traces, problem)


def _labelled(methods: Any) -> dict[Any, Method]:
    if isinstance(methods, str | Method):
        raise TypeError("methods must be a list or a dict; got one method. Put it in brackets.")
    if not isinstance(methods, Mapping):
        listed = list(methods)
        names = [each if isinstance(each, str) else type(each).__name__ for each in listed]
        labels = [f"{name} ({place})" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]
        methods = dict(zip(labels, listed, strict=True))
    if not methods:
        raise ValueError("methods is empty. Give at least one.")
    return {label: resolve_method(method) for label, method in methods.items()}


def _run(measures: tuple[Array, ...], init: Array, options: dict[str, Any]) -> tuple[dict[str, Any], _Trace]:
    trace: _Trace = [(0.0, 0, init)]
    seconds, work, due = 0.0, 0, 1.0

    def keep(iterate: Iterate) -> None:
        nonlocal seconds, work, due
        seconds, work = seconds + (iterate.seconds or 0.0), work + (iterate.inner_iterations or 0)
        if iterate.iteration >= due:
            trace.append((seconds, work, iterate.U))
            due = _GROWTH * iterate.iteration

    try:
        with mute_unconverged():
            result = prw(*measures, init=init, callback=keep, **options)
    except Exception as error:
        row: dict[str, Any] = dict.fromkeys(("value", "exact", "seconds", "steps", "inner_iterations", "reg"))
        message = f"{type(error).__name__}: {error}"
        return row | {"value": math.nan, "converged": False, "message": message, "error": message}, []
    trace.append((*result._work, result.U))
    row = {"value": result.value, "exact": result.exact, "seconds": result._work[0], "steps": result.n_iter}
    reg = next((climb.reg for climb in reversed(result.climbs) if climb.reg is not None), None)
    row |= {"inner_iterations": result._work[1], "reg": reg, "converged": result.converged}
    row |= {"message": result.message, "error": None}
    return row, trace if result._work[1] is not None else [(time, None, U) for time, _, U in trace]
