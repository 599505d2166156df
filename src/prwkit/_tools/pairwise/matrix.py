"""The matrix of distances between many measures."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ..._distances.many_pairs import PAIRS_PER_TASK, Measure, fits_batch, solve_pairs, suits_batch
from ..._distances.prw import check_options
from ..._utils.backend import Array, asarray_like, is_array, to_host
from ..._utils.centring import check_scale
from ..._utils.clock import time_outs
from ..._utils.frames import column_keys, column_names
from ..._utils.memory import memory_limit
from ..._utils.modes import eager
from ..._utils.offsets import without_large_offsets
from ..._utils.parallel import Task, in_parallel
from ..._utils.settings import check_count
from ..._utils.validation import (
    align_columns,
    check_cloud,
    check_k,
    check_max_features,
    check_weights,
    common_array,
    result_dtype,
)
from ..._utils.warnings import warn, warn_unconverged
from ..._utils.words import plural
from ...interfaces import Method
from ...methods._named import resolve_method
from ..statistics.held_out import FEWEST_ROWS, held_out_value
from ..statistics.relabel import numbered
from .cache import Outcome, PairCache

Pair = tuple[int, int]

_BYTES_PER_PAIR = 2000  # its task and its outcome, as Python objects


@eager
def pairwise(
    measures: Iterable[Any] | Mapping[Any, Any],
    references: Iterable[Any] | Mapping[Any, Any] | None = None,
    *,
    k: int = 2,
    squared: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
    cache: str | os.PathLike[str] | None = None,
    method: str | Method = "auto",
    n_starts: int | None = None,
    seed: int = 0,
    exact: bool | None = None,
    time_limit: float | None = None,
    max_features: int | None = None,
    held_out: bool = False,
    groups: Sequence[Any] | None = None,
    block: int | None = None,
) -> Array:
    """The matrix of PRW distances, ready for scikit-learn's metric="precomputed".

    Each pair runs on one thread with the same seed, so the matrix does not depend on the number of workers. At
    k = 1, the default method solves many small pairs at once.

    Parameters
    ----------
    measures : sequence or mapping
        Clouds, or (cloud, weights) pairs, all of one width. A mapping's keys name the measures in messages.
    references : sequence or mapping, optional
        Likewise. If they are given, each measure is compared with each reference, and not with the other measures.
    k : int
        The dimension of the subspace, from 1 to d.
    squared : bool
        Return the squared distances.
    n_jobs : int, optional
        The number of joblib workers, or −1 for all. `joblib.parallel_config` can choose the backend, such as "dask".
    progress : bool
        Show a progress bar on stderr.
    cache : path, optional
        A folder that keeps each pair as it finishes. A later call with the same data and settings resumes from it.
    method : str or Method
        The search to run, as for `prw`.
    n_starts : int, optional
        The number of starts. More can find a higher value.
    seed : int
        The seed of every pair's search.
    exact : bool, optional
        True insists on exact transport for the value, and False allows an estimate. See `prw`.
    time_limit : float, optional
        Seconds after which a search ends with its best subspace so far.
    max_features : int, optional
        The most columns that the subspace may use.
    held_out : bool
        Give each pair's `held_out_value`, which does not make small samples look distant. Without `squared`, a value
        below 0 gives 0. The measures must have equal weights.
    groups : sequence of sequences, optional
        With `held_out`: for each measure and then each reference, a label for each row. Rows of one measure with one
        label depend on each other.
    block : int, optional
        With `held_out`, for time series: groups of this many consecutive rows.

    Returns
    -------
    array, len(measures) × len(references), or symmetric without references
        In the measures' library, device and floating dtype.

    Raises
    ------
    ValueError
        If the measures differ in width, or one of them is invalid. The error names it.
    MemoryError
        If there are too many pairs to list.

    Warns
    -----
    ConvergenceWarning, UserWarning
        Naming the pairs that did not converge, or are estimates.

    Examples
    --------
    >>> import prwkit
    >>> prwkit.pairwise([[[0, 0]], [[3, 4]], ([[0, 1], [9, 9]], [1, 0])], k=1).round(2)
    array([[0.  , 5.  , 1.  ],
           [5.  , 0.  , 4.24],
           [1.  , 4.24, 0.  ]])
    """
    from tqdm.auto import tqdm

    arguments = {"measures": measures} if references is None else {"measures": measures, "references": references}
    given = {argument: _labelled(argument, listed) for argument, listed in arguments.items()}
    labels = [label for listed in given.values() for label in listed]
    checked = _check_all(given)
    check_options(n_starts, exact, time_limit)
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be an integer of at least 0, so that all workers agree; got {seed!r}.")
    options = {"k": check_k(k, checked[0][0].shape[1]), "method": resolve_method(method), "seed": int(seed)}
    options |= {"n_starts": n_starts, "exact": exact, "time_limit": time_limit}
    if max_features is not None:  # or the keys of older caches would change
        options["max_features"] = check_max_features(max_features, k)
    if not isinstance(held_out, bool | np.bool_):
        raise TypeError(f"held_out must be True or False; got {held_out!r}.")
    if held_out:  # likewise
        _require_samples(checked, labels)
        options |= {"held_out": True} | _dependence(checked, labels, groups, block)
    elif groups is not None or block is not None:
        raise ValueError("groups and block matter only to the held-out value. Pass held_out=True too.")

    # A pair holds two places among the measures and the references, laid end to end.
    n_rows = len(given["measures"])
    _require_few_enough(math.comb(n_rows, 2) if references is None else n_rows * (len(checked) - n_rows))
    if references is None:
        pairs = list(itertools.combinations(range(n_rows), 2))
    else:
        pairs = list(itertools.product(range(n_rows), range(n_rows, len(checked))))

    store = None if cache is None else PairCache(cache, checked, options)
    outcomes = {} if store is None else store.known(pairs)
    missing = [pair for pair in pairs if pair not in outcomes]
    if store and missing:
        store.require_writable()
    tasks = _tasks(missing, checked, labels, options, as_batch=suits_batch(options, len(pairs)))
    bar = tqdm(desc="pairwise", unit=" pairs", total=len(pairs), initial=len(outcomes), disable=not progress)
    with bar, closing(in_parallel(_solve, checked, tasks, n_jobs)) as finished:
        for solved in finished:
            if store:
                solved = {pair: store.put(*pair, outcome) for pair, outcome in solved.items()}
            outcomes |= solved
            bar.update(len(solved))
    _warn_of_doubts({pair: outcomes[pair] for pair in pairs}, labels, exact)

    matrix = np.zeros((n_rows, n_rows if references is None else len(checked) - n_rows))
    for (i, j), outcome in outcomes.items():
        entry = outcome.value if squared else max(outcome.value, 0.0) ** 0.5
        if references is None:
            matrix[i, j] = matrix[j, i] = entry
        else:
            matrix[i, j - n_rows] = entry
    return asarray_like(matrix, checked[0][1], result_dtype(*(cloud for cloud, _ in checked)))


def _require_samples(measures: list[Measure], labels: list[Any]) -> None:
    for (cloud, weights), label in zip(measures, labels, strict=True):
        if np.ptp(to_host(weights)) > 0:
            raise ValueError(f"held_out takes no weights, but {label!r} has some. Give one row for each observation.")
        if cloud.shape[0] < FEWEST_ROWS:
            raise ValueError(
                f"held_out needs {FEWEST_ROWS} rows in each sample, but {label!r} has {cloud.shape[0]}. Leave it out."
            )


def _dependence(measures: list[Measure], labels: list[Any], groups: Any, block: int | None) -> dict[str, Any]:
    """Only what was given, so that the keys of older caches stay."""
    check_count("block", block, optional=True)
    options: dict[str, Any] = {} if block is None else {"block": int(block)}
    if groups is not None:
        if len(groups) != len(measures):
            raise ValueError(f"groups must hold the labels of each of the {len(measures)} measures; got {len(groups)}.")
        each = zip(groups, measures, labels, strict=True)
        options["groups"] = [numbered(own, cloud.shape[0], repr(label)) for own, (cloud, _), label in each]
    return options


def _require_few_enough(n_pairs: int) -> None:
    most = memory_limit() // _BYTES_PER_PAIR
    if n_pairs > most:
        raise MemoryError(
            f"measures gives {n_pairs:,} pairs, and one call of pairwise takes at most {most:,} on this machine. "
            "Compare the measures with a few references=, or fill the matrix block by block."
        )


class _Work(NamedTuple):
    places: tuple[int, ...]  # of the measures that a task is given
    pairs: list[Pair]
    options: dict[str, Any]
    as_batch: bool


def _tasks(
    pairs: list[Pair], measures: list[Measure], labels: list[Any], options: dict[str, Any], *, as_batch: bool
) -> list[Task]:
    """One task for each pair, except that small pairs share tasks if they are solved as a batch."""

    def task(group: list[Pair], as_batch: bool) -> Task:
        places = tuple(dict.fromkeys(place for pair in group for place in pair))
        name = f"the {plural('pair', len(group))} {_name_pairs(labels, group)}"
        return Task(name, places, (_Work(places, group, options, as_batch),))

    small = []
    tasks = []
    for i, j in pairs:
        if as_batch and fits_batch(measures[i][0].shape[0], *measures[j][0].shape):
            small.append((i, j))
        else:
            tasks.append(task([(i, j)], as_batch=False))
    groups = (small[first : first + PAIRS_PER_TASK] for first in range(0, len(small), PAIRS_PER_TASK))
    return tasks + [task(group, as_batch=True) for group in groups]


def _solve(*arguments: Any) -> dict[Pair, Outcome]:
    *needed, work = arguments
    measure_at = dict(zip(work.places, needed, strict=True))
    measures = [(measure_at[i], measure_at[j]) for i, j in work.pairs]
    options = dict(work.options)
    time_outs_before = time_outs.count
    if not options.pop("held_out", False):
        solved = dict(zip(work.pairs, solve_pairs(measures, options, work.as_batch), strict=True))
        return {pair: Outcome(*each, timed_out=time_outs.count > time_outs_before) for pair, each in solved.items()}
    # A task of held-out values has one pair.
    (pair,), ((X, _), (Y, _)), groups = work.pairs, measures[0], options.pop("groups", None)
    value = held_out_value(X, Y, groups=groups and (groups[pair[0]], groups[pair[1]]), **options)
    timed_out = time_outs.count > time_outs_before
    return {pair: Outcome(value, exact=True, converged=not timed_out, timed_out=timed_out)}


def _warn_of_doubts(outcomes: dict[Pair, Outcome], labels: list[Any], exact: bool | None) -> None:
    unconverged = _name_pairs(labels, [pair for pair, outcome in outcomes.items() if not outcome.converged])
    estimated = _name_pairs(labels, [pair for pair, outcome in outcomes.items() if not outcome.exact])
    if unconverged:
        warn_unconverged(f"pairwise did not converge for {unconverged}. Run prw on one of them to see what to change.")
    if estimated and exact is None:
        warn(f"The distance is an estimate for {estimated}. Pass exact=False to accept that.")


def _labelled(argument: str, measures: Any) -> dict[Any, Any]:
    if is_array(measures):
        if measures.ndim == 2:
            raise ValueError(f"{argument} is a single cloud, but must be a list of clouds. Put it in brackets.")
        measures = [measures[i, ...] for i in range(measures.shape[0])]
    if not isinstance(measures, Iterable):
        raise TypeError(f"{argument} must be a list of clouds; got {measures!r}. To set the dimension, write k=...")
    given = dict(measures) if isinstance(measures, Mapping) else dict(enumerate(measures))
    if not given:
        raise ValueError(f"{argument} is empty. Give at least one cloud.")
    return given


def _check_all(given: dict[str, dict[Any, Any]]) -> list[Measure]:
    clouds = {}
    weights = {}
    for argument, listed in given.items():
        for label, measure in listed.items():
            name = f"{argument}[{label!r}]"
            clouds[name], weights[name] = _split(measure)
    clouds = dict(zip(clouds, without_large_offsets(list(clouds.values()))[0], strict=True))
    like = common_array(clouds | {f"the weights of {name}": each for name, each in weights.items()})

    # Columns follow the first measure that names them.
    with_names = (name for name, cloud in clouds.items() if column_names(cloud))
    with_labels = (name for name, cloud in clouds.items() if column_keys(cloud))
    leader = next(itertools.chain(with_names, with_labels, clouds))
    leading_cloud = check_cloud(clouds[leader], leader, like)
    leading_keys = column_keys(clouds[leader])
    checked = []
    for name, cloud in clouds.items():
        points = check_cloud(cloud, name, like)
        points = align_columns(points, column_keys(cloud), leading_cloud, leading_keys, name, leader)
        checked.append((points, check_weights(weights[name], f"the weight vector of {name}", points, name)))
        check_scale(*checked[-1], name)
    return checked


def _split(measure: Any) -> tuple[Any, Any]:
    """A pair is told from a cloud of two points by its first item, which is itself 2-D."""
    if isinstance(measure, tuple | list) and len(measure) == 2:
        first = measure[0]
        nested = isinstance(first, tuple | list) and len(first) > 0 and hasattr(first[0], "__len__")
        if nested or len(getattr(first, "shape", ())) == 2:
            return first, measure[1]
    return measure, None


def _name_pairs(labels: list[Any], pairs: list[Pair]) -> str:
    shown = ", ".join(f"({labels[i]!r}, {labels[j]!r})" for i, j in pairs[:5])
    return f"{shown} and {len(pairs) - 5} more pairs" if len(pairs) > 5 else shown
