"""The entry point: validate, search, evaluate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.backend import Array, asarray_like, namespace, to_host
from .._utils.memory import TAKE_A_SAMPLE
from .._utils.modes import eager
from .._utils.settings import check_count, check_number
from .._utils.validation import Measures, check_init, check_k, check_max_features, check_measures, check_seed
from .._utils.warnings import warn_unconverged
from ..engine import Iterate, Run
from ..engine._monitor import Monitor
from ..inner.exact._network_simplex import require_exact_fits
from ..interfaces import Candidate, Initializer, Method, Problem, Stop, StopReason
from ..interfaces._registry import naming, resolve
from ..methods._columns import search_varying
from ..methods._few_features import search_few
from ..methods._named import resolve_method
from .bracket.bounds import Bounds
from .bracket.evaluation import Evaluation, exact_is_affordable
from .bracket.referee import best_of
from .result import Result
from .support import GAPS, Support, require_resolved
from .tighten import subspace_fields

_IDENTICAL = Stop(
    True,
    "the clouds are the same, so the distance is 0, and not just too small beside the spread to see",
    reason=StopReason.TRIVIAL,
)


@eager
def prw(
    X: Any,
    Y: Any,
    a: Any = None,
    b: Any = None,
    *,
    k: int = 2,
    method: str | Method = "auto",
    init: Any = None,
    n_starts: int | None = None,
    seed: int | np.random.Generator | None = 0,
    exact: bool | None = None,
    time_limit: float | None = None,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
    max_features: int | None = None,
) -> Result:
    """The projection robust Wasserstein distance between two weighted point clouds.

    Its square is the largest OT cost between the clouds projected on a k-dimensional subspace.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point: a NumPy, PyTorch or CuPy array, a data frame or a list. It is never
        changed.
    Y : array, m × d
        The second cloud. Two data frames are matched by the names of their columns.
    a : array of length n, optional
        The weights or counts of the rows of X. They are scaled to sum to 1, and are equal by default.
    b : array of length m, optional
        The weights or counts of the rows of Y.
    k : int
        The dimension of the subspace, from 1 to d.
    method : str or Method
        A name from `available("methods")`, a `Solver`, a `Search` or your own. The default, `Search()`, tries several
        starts, anneals, and picks inner solvers to suit the data.
    init : array, d × k, str or Initializer, optional
        A basis of the subspace to start from. The default method never ends below it. Or an initializer, or its name
        from `available("initializers")`, to draw the starts from.
    n_starts : int, optional
        The number of starts, `init` included. More can find a higher value. By default "auto" decides from the data,
        and there is one start if `init` or another method is given.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result. Global random state is not touched.
    exact : bool, optional
        By default `value` is exact for k = 1, up to 50,000 points a cloud at k = 2, 15,000 at k = 3, and about 5,000 at
        any k. Beyond that it is an estimate, unless the distance is too small for an estimate to resolve. True insists
        on exact OT, which takes up to a million points a cloud at k ≤ 5, 50,000 at k ≤ 10, and otherwise what fits
        in memory. False allows the estimate at any size.
    time_limit : float, optional
        Seconds after which the search ends with its best subspace so far. The step under way and the final evaluation
        of `value` come on top.
    callback : callable, optional
        Called with an `Iterate` after each step. If it returns True, the search ends.
    progress : bool
        Show a progress bar on stderr.
    max_features : int, optional
        At most this many rows of U are not zero; it must be at least k. The columns are chosen greedily, and the method
        and its initializers see only a few of them at a time.

    Returns
    -------
    Result
        The distance, the subspace, the plan, and bounds on the true value.

    Raises
    ------
    ValueError
        If a cloud is empty or has NaN, the clouds differ in width, a weight is negative, or k is out of range. Also
        if the distance is too small for an estimate, and the clouds are far too large for exact OT.
    TypeError
        If the clouds are in different array libraries, or do not hold real numbers.
    MemoryError
        If `exact` is True and the clouds are too large for it.

    Warns
    -----
    ConvergenceWarning
        If the run ended before it converged.

    References
    ----------
    T. Lin, C. Fan, N. Ho, M. Cuturi and M. I. Jordan. Projection Robust Wasserstein Distance and Riemannian
    Optimization. NeurIPS 2020.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(500, 10)  # the laws differ by 8, in two directions
    >>> result = prwkit.prw(X, Y, k=2)
    >>> round(result.value), round(result.upper_bound), result.U.shape
    (8, 8, (10, 2))
    """
    chosen = resolve_method(method)
    check_options(n_starts, exact, time_limit)
    monitor = Monitor(callback, progress, time_limit)
    rng = check_seed(seed)
    measures = check_measures(X, Y, a, b)
    monitor.rows = measures.X.shape[0], measures.Y.shape[0]
    k = check_k(k, measures.X.shape[1])
    max_features = check_max_features(max_features, k)
    start, initializer = check_start(init, measures, k, rng)
    settings = {
        "k": k,
        "method": method if isinstance(method, str) else repr(method),
        "init": init is not None,
        "n_starts": None if n_starts is None else int(n_starts),
        "seed": int(seed) if isinstance(seed, Integral) else None,
        "exact": None if exact is None else bool(exact),
        "time_limit": None if time_limit is None else float(time_limit),
        "max_features": max_features,
    }
    with monitor, naming("method", method), naming("init", init), _advising_an_estimate():
        run = Run(rng, start, initializer, n_starts, monitor)
        support, winner, evaluation = _solve(measures, chosen.seeded(rng), k, run, exact, max_features)
    bounds = Bounds(support.problem, evaluation, k, max_features)
    result = Result(
        **subspace_fields(bounds, support.layout, winner.U, measures.dtype, monitor.interrupted or winner.stop),
        history=tuple(monitor.history),
        climbs=tuple(monitor.climbs),
        feature_names=measures.feature_names,
        settings=settings,
        _effort=monitor.effort,
    )
    require_resolved(measures, support.problem, result.value)
    if not result.converged:
        warn_unconverged(f"prw did not converge: {result.message}.")
    return result


@contextmanager
def _advising_an_estimate() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        if str(error).endswith(TAKE_A_SAMPLE):
            error.args = (f"{error} Or use method='auto' without exact=True, which gives an estimate.",)
        raise


def check_options(n_starts: Any, exact: Any, time_limit: Any) -> None:
    check_count("n_starts", n_starts, optional=True)
    check_number("time_limit", time_limit, zero=True, optional=True)
    if exact is not None and not isinstance(exact, bool | np.bool_):
        raise TypeError(f"exact must be True, False or None; got {exact!r}.")


def check_start(
    init: Any, measures: Measures, k: int, rng: np.random.Generator
) -> tuple[Array | None, Initializer | None]:
    """`init` as a subspace, or as an initializer."""
    if isinstance(init, str | type | Initializer):
        return None, resolve("initializers", init, "init").seeded(rng)
    return None if init is None else check_init(init, measures.X, k), None


def _decide_exact(problem: Problem, k: int, exact: bool | None) -> bool:
    if k == 1 or min(problem.shape) == 1:
        return True
    if exact:
        require_exact_fits(*problem.shape, k)
    return exact_is_affordable(*problem.shape, k) if exact is None else bool(exact)


def _solve(
    measures: Measures, method: Method, k: int, run: Run, exact: bool | None, max_features: int | None
) -> tuple[Support, Candidate, Evaluation]:
    """Search without the far points that both clouds share. If they matter after all, search again with the nearer."""
    if max_features is not None and max_features >= measures.X.shape[1]:
        max_features = None
    gaps = GAPS if max_features is None else (GAPS[0], math.inf)
    for gap in gaps:
        support = Support(measures, gap)
        problem = support.problem
        is_exact = _decide_exact(problem, k, exact)
        if support.identical:
            may_keep_init = run.init is not None and max_features is None
            candidates = [Candidate(run.init if may_keep_init else _any_subspace(measures, k), _IDENTICAL)]
        elif max_features is None:
            candidates = search_varying(method, problem, k, run)
        else:
            candidates = search_few(method, problem, k, max_features, run)
        run._monitor.end_search()
        winner, evaluation = _best(problem, candidates, is_exact)

        U = support.layout.kept_apart(problem, winner.U)
        if U is winner.U:
            return support, winner, evaluation
        if U is not None and max_features is None:  # a tilt would use more columns
            return support, *_best(problem, [replace(winner, U=U)], is_exact)
        run.init = winner.U
        run.n_starts = 1
    raise ValueError("X and Y share far points that no subspace keeps apart from the rest. Drop those rows.")


def _any_subspace(measures: Measures, k: int) -> Array:
    """The first k columns, of those that vary if there are enough."""
    xp = namespace(measures.X)
    varies = to_host(xp.any(measures.X[:1, :] != measures.X, axis=0))
    chosen = np.argsort(~varies, kind="stable")[:k]
    return asarray_like(1.0 * (np.arange(len(varies))[:, None] == chosen), measures.a)


def _best(problem: Problem, candidates: list[Candidate], exact: bool) -> tuple[Candidate, Evaluation]:
    place, verdict = best_of(problem, [each.U for each in candidates], exact, [each.potential for each in candidates])
    return candidates[place], verdict.evaluation
