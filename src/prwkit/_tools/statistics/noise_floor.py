"""What the distance would be if the two samples came from one law."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from ..._distances.many_pairs import Measure, Solved, fits_batch, solve_pairs, suits_batch
from ..._utils.backend import Array, cast, indices_like, namespace
from ..._utils.modes import eager
from ..._utils.parallel import Task, in_parallel
from ..._utils.settings import check_count
from ..._utils.validation import check_k, check_measures, check_seed, check_weights
from ..._utils.warnings import warn, warn_unconverged
from ...interfaces._registry import resolve
from ...methods._named import resolve_method
from .permutation import permutation_pvalue
from .relabel import Design

_LABELLINGS_PER_TASK = 10  # as one batch; the default number then still makes two tasks


@dataclass(frozen=True, eq=False, repr=False)
class NoiseFloor:
    """What `noise_floor` returns.

    Attributes
    ----------
    value : float
        The squared distance between the samples.
    null : ndarray
        The same for each random relabelling of their points.
    pvalue : float
        The rank of `value` among them all. Under one law, P(pvalue ≤ α) ≤ α.
    exact : bool
        False if any of the values is an estimate.
    converged : bool
        Whether every search converged.
    """

    value: float
    null: np.ndarray
    pvalue: float
    exact: bool
    converged: bool

    def __repr__(self) -> str:
        doubts = "" if self.exact else ", estimates"
        if not self.converged:
            doubts += ", NOT all converged"
        return (
            f"NoiseFloor(value={self.value:.6g}, against {self.null.min():.6g} to {self.null.max():.6g} for "
            f"{len(self.null)} relabellings, pvalue={self.pvalue:.3g}{doubts})"
        )


@eager
def noise_floor(
    X: Any,
    Y: Any,
    *,
    k: int = 2,
    n_permutations: int = 19,
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    groups: tuple[Any, Any] | None = None,
    block: int | None = None,
    **options: Any,
) -> NoiseFloor:
    """The squared distance, beside those of relabelled samples of the same sizes that are searched in the same way.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    k : int
        The dimension of the subspace, from 1 to d.
    n_permutations : int
        Each costs one search.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.
    n_jobs : int, optional
        The number of joblib workers, or −1 for all. The result does not depend on it.
    progress : bool
        Show a progress bar on stderr.
    groups : pair of sequences, optional
        A label for each row of X and of Y. Rows with one label depend on each other, and stay together.
    block : int, optional
        For a time series: groups of this many consecutive rows.
    **options
        Passed to `prw`, for every search.

    Returns
    -------
    NoiseFloor
        The squared distance, those of the relabellings, and a p-value.

    Raises
    ------
    TypeError
        If weights are given. Weighted points cannot be relabelled.

    Examples
    --------
    >>> import prwkit
    >>> floor = prwkit.noise_floor(*prwkit.datasets.fragmented_hypercube(40, 4), k=1, n_permutations=9)
    >>> floor.pvalue, bool(floor.value > floor.null.max())
    (0.1, True)
    """
    from tqdm.auto import tqdm

    check_count("n_permutations", n_permutations)
    if "a" in options or "b" in options:
        raise TypeError("noise_floor takes no weights. Pass one row for each observation.")
    measures = check_measures(X, Y)
    rng = check_seed(seed)
    sizes = measures.X.shape[0], measures.Y.shape[0]
    options |= {"k": check_k(k, measures.X.shape[1]), "method": resolve_method(options.get("method", "auto"))}
    options["seed"] = int(seed) if isinstance(seed, Integral) else int(rng.integers(2**32))
    if isinstance(options.get("init"), str):  # a worker may not know the name
        options["init"] = resolve("initializers", options["init"], "init")
    clouds = [measures.X, measures.Y]
    if measures.X.dtype != measures.Y.dtype:
        clouds = [cast(cloud, measures.a.dtype) for cloud in clouds]
    pooled = namespace(measures.X).concat(clouds)

    design = Design.of(measures.X, measures.Y, groups, block)
    design.warn_of_dependence()
    least_pvalue = design.least_pvalue()
    if design.counts != sizes and least_pvalue > 1 / (n_permutations + 1):
        warn(f"There are too few groups for a p-value below {least_pvalue:.2g}, however different the samples are.")
    labellings = [design.first, *design.relabellings(n_permutations, rng)]
    as_batch = suits_batch(options, len(labellings)) and fits_batch(*sizes, pooled.shape[1])
    numbered = list(enumerate(labellings))
    step = _LABELLINGS_PER_TASK if as_batch else 1
    tasks = []
    for first in range(0, len(numbered), step):
        name = f"relabelling {first}" if first else "the pair as given"
        tasks.append(Task(name, (0,), (dict(numbered[first : first + step]), options, as_batch)))
    outcomes: dict[int, Solved] = {}
    bar = tqdm(desc="noise floor", unit=" searches", total=len(labellings), disable=not progress)
    with bar, closing(in_parallel(_search, [pooled], tasks, n_jobs)) as finished:
        for solved in finished:
            outcomes |= solved
            bar.update(len(solved))

    values, exact, converged = map(np.array, zip(*(outcomes[number] for number in sorted(outcomes)), strict=True))
    if not converged.all():
        warn_unconverged(f"{np.sum(~converged)} of the searches of noise_floor did not converge. Run prw to see why.")
    pvalue = float(permutation_pvalue(values[0], values[1:], tie=1e-9 * values[0]))
    return NoiseFloor(float(values[0]), values[1:], pvalue, bool(exact.all()), bool(converged.all()))


def _search(
    pooled: Array, labellings: dict[int, np.ndarray], options: dict[str, Any], as_batch: bool
) -> dict[int, Solved]:
    def sample(marks: np.ndarray) -> Measure:
        cloud = namespace(pooled).take(pooled, indices_like(np.flatnonzero(marks), pooled), axis=0)
        return cloud, check_weights(None, "a", cloud, "X")

    pairs = [(sample(first), sample(~first)) for first in labellings.values()]
    return dict(zip(labellings, solve_pairs(pairs, options, as_batch), strict=True))
