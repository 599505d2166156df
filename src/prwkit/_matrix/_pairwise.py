"""The matrix of distances between many measures."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np

from .._base._backend import Array, asarray_like, is_array
from .._base._modes import eager
from .._base._parallel import Task, in_parallel
from .._base._warnings import warn, warn_unconverged
from .._core._frames import column_keys, column_names
from .._core._method import Method
from .._core._problem import check_scale
from .._core._validation import (
    align_columns,
    check_cloud,
    check_k,
    check_max_features,
    check_weights,
    common_array,
    result_dtype,
)
from .._distances._prw import check_options, prw
from ..methods._named import resolve_method
from ._pair_cache import SEARCH, Outcome, PairCache

Measure = tuple[Array, Array]


@eager
def pairwise(
    measures: Iterable[Any] | Mapping[Any, Any],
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
) -> Array:
    """The symmetric matrix of PRW distances, ready for scikit-learn's metric="precomputed".

    Each pair runs on one thread with the same seed, so the matrix does not depend on the number of workers.

    Parameters
    ----------
    measures : sequence or mapping
        Clouds, or (cloud, weights) pairs, all of one width. A mapping's keys name the measures in messages.
    k : int
    squared : bool
        Return the squared distances.
    n_jobs : int, optional
        The number of joblib workers, or −1 for all. `joblib.parallel_config` can choose the backend, such as "dask".
    progress : bool
        Show a progress bar on stderr.
    cache : path, optional
        A folder that keeps each pair as it finishes. A later call with the same data and settings resumes from it.
    method, n_starts, seed, exact, time_limit, max_features
        As for `prw`, for each pair. `seed` must be an integer.

    Returns
    -------
    array, N × N
        In the measures' library, device and floating dtype.

    Warns
    -----
    ConvergenceWarning, UserWarning
        Naming the pairs that did not converge, are estimates, or were cached by an older search.

    Examples
    --------
    >>> import prwkit
    >>> prwkit.pairwise([[[0, 0]], [[3, 4]], ([[0, 1], [9, 9]], [1, 0])], k=1).round(2)
    array([[0.  , 5.  , 1.  ],
           [5.  , 0.  , 4.24],
           [1.  , 4.24, 0.  ]])
    """
    from tqdm.auto import tqdm

    from ._settings_digest import settings_digests  # imports joblib

    labels, checked = _check_all(measures)
    check_options(n_starts, exact, time_limit)
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed must be an integer of at least 0, so that all workers agree; got {seed!r}.")
    options = {"k": check_k(k, checked[0][0].shape[1]), "method": resolve_method(method), "seed": int(seed)}
    options |= {"n_starts": n_starts, "exact": exact, "time_limit": time_limit}
    if max_features is not None:  # or the keys of older caches would change
        options["max_features"] = check_max_features(max_features, k)

    pairs = list(itertools.combinations(range(len(checked)), 2))
    store = None if cache is None else PairCache(cache, checked, settings_digests(options))
    outcomes = {pair: outcome for pair in pairs if store and (outcome := store.get(*pair))}
    tasks = [
        Task(f"the pair {_name_pairs(labels, [pair])}", pair, (pair, options)) for pair in pairs if pair not in outcomes
    ]
    if store and tasks:
        store.require_writable()
    bar = tqdm(desc="pairwise", unit=" pairs", total=len(pairs), initial=len(outcomes), disable=not progress)
    with bar, closing(in_parallel(_solve, checked, tasks, n_jobs)) as finished:
        for pair, outcome in finished:
            if store:
                store.put(*pair, outcome)
            outcomes[pair] = outcome
            bar.update()

    if names := _name_pairs(labels, [pair for pair in pairs if not outcomes[pair].converged]):
        warn_unconverged(f"pairwise did not converge for {names}. Run prw on one of them to see what to change.")
    if exact is None and (names := _name_pairs(labels, [pair for pair in pairs if not outcomes[pair].exact])):
        warn(f"The distance is an estimate for {names}. Pass exact=False to accept that.")
    if names := _name_pairs(labels, [pair for pair in pairs if outcomes[pair].search < SEARCH]):
        warn(
            f"The cache holds {names} from an older search, which could miss a difference that this one finds. "
            f"To recompute them, delete the folder {cache}, or name a new one."
        )
    matrix = np.zeros((len(checked), len(checked)))
    for (i, j), outcome in outcomes.items():
        matrix[i, j] = matrix[j, i] = outcome.value if squared else outcome.value**0.5
    return asarray_like(matrix, checked[0][1], result_dtype(*(cloud for cloud, _ in checked)))


def _solve(x: Measure, y: Measure, pair: tuple[int, int], options: dict[str, Any]) -> tuple[tuple[int, int], Outcome]:
    result = prw(x[0], y[0], x[1], y[1], **options)
    return pair, Outcome(result.value, result.exact, result.converged)


def _check_all(measures: Any) -> tuple[list[Any], list[Measure]]:
    if is_array(measures):
        measures = [measures[i, ...] for i in range(measures.shape[0])]
    given = dict(measures) if isinstance(measures, Mapping) else dict(enumerate(measures))
    if not given:
        raise ValueError("measures is empty. Give at least one cloud.")
    parts = {f"measures[{label!r}]": _split(measure) for label, measure in given.items()}
    like = common_array(
        {name: cloud for name, (cloud, _) in parts.items()}
        | {f"the weights of {name}": weights for name, (_, weights) in parts.items()}
    )
    # Columns follow the first measure that names them.
    leader = next((name for name, (cloud, _) in parts.items() if column_names(cloud)), None)
    leader = leader or next((name for name, (cloud, _) in parts.items() if column_keys(cloud)), next(iter(parts)))
    reference, names = check_cloud(parts[leader][0], leader, like), column_keys(parts[leader][0])
    checked = []
    for name, (cloud, weights) in parts.items():
        aligned = align_columns(check_cloud(cloud, name, like), column_keys(cloud), reference, names, name, leader)
        checked.append((aligned, check_weights(weights, f"the weight vector of {name}", aligned, name)))
        check_scale(*checked[-1], name)
    return list(given), checked


def _split(measure: Any) -> tuple[Any, Any]:
    """A pair is told from a cloud of two points by its first item, which is itself 2-D."""
    if isinstance(measure, tuple | list) and len(measure) == 2:
        first = measure[0]
        nested = isinstance(first, tuple | list) and len(first) > 0 and hasattr(first[0], "__len__")
        if nested or len(getattr(first, "shape", ())) == 2:
            return first, measure[1]
    return measure, None


def _name_pairs(labels: list[Any], pairs: list[tuple[int, int]]) -> str:
    shown = ", ".join(f"({labels[i]!r}, {labels[j]!r})" for i, j in pairs[:5])
    return f"{shown} and {len(pairs) - 5} more pairs" if len(pairs) > 5 else shown
