"""Methods side by side: equal starts, one exact evaluation, and work in seconds and in inner iterations."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._distances.maximize import cost_function, maximize
from ..._distances.maximum import Maximum
from ..._distances.prw import check_options, check_start, prw
from ..._distances.result import Result
from ..._distances.support import GAPS, Support
from ..._utils.backend import Array
from ..._utils.modes import eager
from ..._utils.settings import check_count, check_number
from ..._utils.validation import check_k, check_measures
from ..._utils.warnings import mute_unconverged
from ...costs import Power
from ...engine import Iterate
from ...engine._monitor import Effort
from ...engine._run import in_turn
from ...initializers import Random
from ...interfaces import Cost, Method, Penalty, Problem, StoppingCriterion
from ...interfaces._registry import resolve
from ...methods._named import resolve_method
from ...methods._solver import published_reg
from .comparison import CURVE_GROWTH, MEDIANS, Comparison, Trace, Waypoint, thinned
from .equal_terms import anneals, declared_reg, with_reg, with_stop
from .objectives import shared_objective, solver_of

_KEPT_ENTRIES = 2**20  # of the iterates of one run. Beyond that they thin out, at most to those of its curve
_SET_BY_COMPARE = {"X", "Y", "a", "b", "k", "cost", "penalty", "init", "seed", "callback"}


@eager
def compare(
    methods: Iterable[str | Method] | Mapping[Any, str | Method | Mapping[str, Any]],
    X: Any,
    Y: Any,
    a: Any = None,
    b: Any = None,
    *,
    k: int = 2,
    seeds: Iterable[int] = range(5),
    init: Any = None,
    reg: float | None = None,
    stop: StoppingCriterion | str | None = None,
    cost: Cost | str | None = None,
    penalty: Penalty | str | None = None,
    time_limit: float | None = None,
    exact: bool | None = None,
    progress: bool = True,
) -> Comparison:
    """Run each method from the same start for each seed.

    A run's seconds cover its search. The exact OT that gives its value is off the clock, and so is the close
    solve that gives its gradient.

    Parameters
    ----------
    methods : list, or dict from labels
        Names or instances. With `cost` or `penalty`, a dict from labels to dicts of arguments for `maximize`.
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    a : array of length n, optional
        The weights or counts of the rows of X. They are scaled to sum to 1, and are equal by default.
    b : array of length m, optional
        The weights or counts of the rows of Y.
    k : int
        The dimension of the subspace, from 1 to d.
    seeds : iterable of int
        Each method runs once for each.
    init : array, str or Initializer, optional
        A d × k basis that all runs start from, or an initializer that gives each seed its start. By default "random".
    reg : float, optional
        The smoothing of each method that has not set its own. By default it is the one that RGAS derives from the data.
        A method that anneals, such as "auto" and "realm", keeps its schedule.
    stop : str or StoppingCriterion, optional
        The test that ends each method that has not set its own `stop` or `tol`. By default it is `GradientNorm()`.
        The methods that anneal then keep theirs, and RSGAN, whose gradient need not vanish, also stops on stagnation.
    cost : str or Cost, optional
        With it, the settings of `maximize` are compared on that objective.
    penalty : str or Penalty, optional
        Likewise.
    time_limit : float, optional
        Seconds after which a search ends with its best subspace so far.
    exact : bool, optional
        True insists on exact transport for the value, and False allows an estimate. See `prw`.
    progress : bool
        Show a progress bar on stderr.

    Returns
    -------
    Comparison
        A row and a result for each run, and the curves behind the plots.

    Raises
    ------
    ValueError
        If the clouds or a name are invalid. An error inside a method is recorded in its row instead.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(50, 5)
    >>> comparison = prwkit.compare(["ragas", "irbbs"], X, Y, seeds=[0], progress=False)
    >>> [(row["method"], round(row["value"])) for row in comparison.rows]
    [('ragas', 8), ('irbbs', 8)]
    """
    from tqdm.auto import tqdm

    measures = check_measures(X, Y, a, b)
    k = check_k(k, measures.X.shape[1])
    seeds = _checked_seeds(seeds)
    check_options(None, exact, time_limit)
    check_number("reg", reg, optional=True)
    criterion = None if stop is None else resolve("stopping_criteria", stop, "stop")
    support = Support(measures, GAPS[0])
    problem = support.problem
    data = measures.X, measures.Y, measures.a, measures.b
    common: dict[str, Any] = {"k": k, "exact": exact, "time_limit": time_limit}

    objective = None
    runners: dict[Any, Callable[..., Any]]
    chosen = {}
    annealing = set()
    if cost is None and penalty is None:
        chosen = _labelled_methods(methods)
        annealing = {label for label, method in chosen.items() if anneals(method)}
        reg = reg or published_reg(problem, k)
        chosen = {label: with_stop(with_reg(method, reg), criterion) for label, method in chosen.items()}
        runners = {label: partial(prw, *data, **common, method=method) for label, method in chosen.items()}
    else:
        if reg is not None:
            raise ValueError("reg is for the methods of prw. Under cost= or penalty=, set it in the cost itself.")
        objective = cost_function(measures, support, k, cost or Power(p=2), penalty, np.random.default_rng(0))
        common |= {"cost": objective.cost, "penalty": objective.penalty, "stop": criterion}
        runners = {
            label: partial(maximize, *data, **common | own) for label, own in _labelled_settings(methods).items()
        }

    prw(*np.random.default_rng(0).standard_normal((2, 320, 2)))  # so that no run pays for the imports
    rows = []
    traces = []
    results = []
    with tqdm(desc="compare", unit=" runs", total=len(seeds) * len(runners), disable=not progress) as bar:
        for seed in seeds:
            rng = np.random.default_rng(seed)
            start, initializer = check_start(Random() if init is None else init, measures, k, rng)
            if initializer is not None:
                start = next(in_turn(problem, k, rng, initializer))
            for label, runner in runners.items():
                bar.set_postfix_str(f"{label}, seed {seed}")
                run = _outcome(runner, chosen.get(label), start, seed)
                rows.append({"method": label, "seed": int(seed), **run.row})
                traces.append(run.trace)
                results.append(run.result)
                if run.has_annealed:
                    annealing.add(label)
                bar.update()
    return _with_objectives(Comparison(rows, traces, problem, objective, frozenset(annealing), results), chosen, k)


def _with_objectives(comparison: Comparison, methods: dict[Any, Method], k: int) -> Comparison:
    """With what each method climbs, and with that objective's gradient in each row."""
    problem: Problem = comparison._problem
    runs = zip(comparison.rows, comparison._traces, comparison.results, strict=True)
    finished = [(row, trace, result) for row, trace, result in runs if result is not None]
    solvers = {}
    endings = {}
    for row, trace, result in finished if methods else []:
        label = row["method"]
        solver = solver_of(methods[label].seeded(np.random.default_rng(0)), problem, k)
        if solver is not None:
            solvers[label] = solver
        elif label not in comparison._annealing and row["reg"] and result.history:
            endings[label] = trace[-1].U, result.history[-1].value, row["reg"]
    shared = shared_objective(solvers, endings, problem, finished[0][1][0].U) if finished else None
    comparison = replace(comparison, _shared=shared, _solvers=dict(solvers))
    for row, trace, _ in finished:
        gradient_norm = comparison._judge(row["method"], trace[-1])[1]
        row["gradient_norm"] = None if math.isnan(gradient_norm) else gradient_norm
    return comparison


def _checked_seeds(seeds: Any) -> list[int]:
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if not listed:
        raise ValueError("seeds must list at least one integer, as range(5) does.")
    for seed in listed:
        check_count("each of seeds", seed, least=0)
    return listed


def _labelled_methods(methods: Any) -> dict[Any, Method]:
    if isinstance(methods, str | Method):
        raise TypeError("methods must be a list or a dict; got one method. Put it in brackets.")
    if not isinstance(methods, Mapping):
        listed = list(methods)
        names = [each if isinstance(each, str) else type(each).__name__ for each in listed]
        labels = [f"{name} ({place})" if names.count(name) > 1 else name for place, name in enumerate(names, 1)]
        methods = dict(zip(labels, listed, strict=True))
    if not methods:
        raise ValueError("methods is empty. Give at least one.")
    if any(isinstance(method, Mapping) for method in methods.values()):
        raise TypeError("methods holds a dict, which is for the arguments of maximize. Give cost= or penalty= too.")
    return {label: resolve_method(method) for label, method in methods.items()}


def _labelled_settings(methods: Any) -> dict[Any, dict[str, Any]]:
    if not (methods and isinstance(methods, Mapping) and all(isinstance(own, Mapping) for own in methods.values())):
        raise TypeError(
            "With cost= or penalty=, methods must map labels to arguments of maximize, as in "
            "{'default': {}, 'L-BFGS': {'ascent': 'lbfgs'}}."
        )
    allowed = [name for name in inspect.signature(maximize).parameters if name not in _SET_BY_COMPARE]
    for label, own in methods.items():
        for name in own:
            if name not in allowed:
                raise ValueError(f"methods[{label!r}] cannot set {name!r}. It may set {', '.join(allowed)}.")
    return {label: dict(own) for label, own in methods.items()}


class _Outcome(NamedTuple):
    row: dict[str, Any]
    trace: Trace
    result: Result | Maximum | None = None
    has_annealed: bool = False


class _Tracer:
    """The callback that keeps a run's iterates."""

    def __init__(self, init: Array) -> None:
        self._init = init
        self._kept: Trace = []
        self._growth = 1.0
        self._due = 1.0

    def __call__(self, iterate: Iterate) -> None:
        if iterate.iteration >= self._due:
            self._kept.append(_waypoint(iterate.U, iterate.iteration, iterate.gradient_norm, iterate._effort))
            self._due = self._growth * iterate.iteration
        while len(self._kept) * math.prod(self._init.shape) > _KEPT_ENTRIES and self._growth < CURVE_GROWTH:
            self._growth = min(max(1.01, self._growth**2), CURVE_GROWTH)
            self._kept = thinned(self._kept, self._growth)

    def trace(self, result: Result | Maximum, first_norm: float) -> Trace:
        last_norm = result.history[-1].gradient_norm if result.history else first_norm
        effort = result._effort
        start = Waypoint(0.0, 0, self._init, 0, first_norm, 0.0, effort.evaluations and 0)
        trace = [start, *self._kept, _waypoint(result.U, len(result.history), last_norm, effort)]
        return trace if effort.inner_iterations is not None else [each._replace(work=None) for each in trace]


def _waypoint(U: Array, iteration: int, gradient_norm: float, effort: Effort) -> Waypoint:
    work = effort.inner_iterations or 0
    return Waypoint(effort.seconds, work, U, iteration, gradient_norm, effort.cpu_seconds, effort.evaluations)


def _outcome(search: Callable[..., Result | Maximum], method: Method | None, init: Array, seed: int) -> _Outcome:
    """A run that raises gets a row too, so that the others go on."""
    row: dict[str, Any] = dict.fromkeys(["value", "exact", *MEDIANS])  # the gradient is judged once all have run
    tracer = _Tracer(init)
    try:
        with mute_unconverged():
            result = search(init=init, seed=seed, callback=tracer)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        return _Outcome(row | {"value": math.nan, "converged": False, "message": message, "error": message}, [])

    climbs = result.climbs if isinstance(result, Result) else ()
    regs = [climb.reg for climb in climbs if climb.reg is not None]
    row |= result._effort._asdict() | {
        "steps": len(result.history),
        "reg": regs[-1] if regs else method and declared_reg(method),
    }
    row |= {name: getattr(result, name) for name in ("value", "exact", "converged", "message")} | {"error": None}
    trace = tracer.trace(result, climbs[0].first_gradient_norm if climbs else math.nan)
    return _Outcome(row, trace, result, has_annealed=len(set(regs)) > 1)
