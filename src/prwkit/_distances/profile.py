"""The distance as a function of k."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._utils.backend import Array, asarray_like, cast, namespace, to_host
from .._utils.modes import eager
from .._utils.spectral import subspace_iteration
from .._utils.validation import Measures, check_k, check_measures, check_seed
from ..methods import Search
from ..methods._named import resolve_method
from ..stiefel import orthonormalize
from .prw import prw
from .result import Result


@dataclass(frozen=True, eq=False)
class Profile:
    """What `k_profile` returns.

    Attributes
    ----------
    ks : tuple of int
        In increasing order.
    values : tuple of float
        The squared distance at each k. It never decreases.
    exact : bool
        False if any of the values is an estimate.
    results : tuple of Result
        What `prw` returned at each k.
    """

    ks: tuple[int, ...]
    values: tuple[float, ...]
    exact: bool
    results: tuple[Result, ...] = field(repr=False)

    _array_fields: ClassVar = ("results",)


@eager
def k_profile(
    X: Any, Y: Any, a: Any = None, b: Any = None, *, ks: Iterable[int] | None = None, n_starts: int = 6, **options: Any
) -> Profile:
    """The PRW distance for several k, each started from the last. Choose the k where the values stop rising steeply.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    a : array of length n, optional
        The weights or counts of the rows of X. They are scaled to sum to 1, and are equal by default.
    b : array of length m, optional
        The weights or counts of the rows of Y.
    ks : iterable of int, optional
        By default 1 to 10, or to d or `max_features` if that is smaller.
    n_starts : int
        The starts at each k, of which the first extends the last subspace.
    **options
        Passed to `prw`.

    Returns
    -------
    Profile
        The value and the result at each k.

    Raises
    ------
    ValueError
        If `ks` is empty or out of range, or the clouds are invalid.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(400, 8, k_star=2)
    >>> [round(value) for value in prwkit.k_profile(X, Y, ks=[1, 2, 3, 4]).values]
    [4, 8, 8, 8]
    """
    if "k" in options or "init" in options or isinstance(ks, int):
        raise TypeError("k_profile takes a list of dimensions, such as ks=range(1, 6), and neither k nor init.")
    measures = check_measures(X, Y, a, b)
    d = measures.X.shape[1]
    rng = check_seed(options.get("seed", 0))
    if ks is None:
        ks = range(1, min(d, 10, options.get("max_features") or d) + 1)
    chosen = sorted({check_k(k, d) for k in ks})
    if not chosen:
        raise ValueError("ks is empty. Give at least one dimension.")
    is_default = isinstance(resolve_method(options.get("method", "auto")), Search)
    results: list[Result] = []
    for k in chosen:
        init = _extend(results[-1], measures, k, rng) if results else None
        if results and options.get("max_features"):
            init = _within_columns(results[-1].U, k, rng)
        result = prw(measures.X, measures.Y, measures.a, measures.b, k=k, init=init, n_starts=n_starts, **options)
        # The default never ends below its start, so there a fall is rounding, or the noise of an estimate.
        value = max(result.value, results[-1].value) if results and is_default else result.value
        results.append(dataclasses.replace(result, value=value, feature_names=measures.feature_names))
    values = tuple(result.value for result in results)
    return Profile(tuple(chosen), values, all(result.exact for result in results), tuple(results))


def _within_columns(U: Array, k: int, rng: np.random.Generator) -> Array:
    """U, and further directions among the columns that it uses, or as few more as k needs."""
    used = np.any(to_host(U), axis=1)
    used[np.argsort(~used, kind="stable")[:k]] = True
    extra = used[:, None] * rng.standard_normal((len(used), k - U.shape[1]))
    return namespace(U).concat([U, asarray_like(extra, U)], axis=1)


def _extend(result: Result, measures: Measures, k: int, rng: np.random.Generator) -> Array:
    """result.U, and the directions outside it in which its plan moves the most."""
    U = result.U
    xp = namespace(U)
    displacements = cast(measures.X, U.dtype) - result.transport(measures.Y)
    displacements = xp.where(xp.isnan(displacements), xp.zeros_like(displacements), displacements)  # rows of no weight
    displacements = displacements * cast(measures.a, U.dtype)[:, None] ** 0.5
    displacements = displacements / (float(xp.max(xp.abs(displacements))) or 1.0)  # so that squares stay in range

    def after_U(extra: Array) -> Array:
        return orthonormalize(xp.concat([U, extra], axis=1))

    def moment_times(basis: Array) -> Array:
        return displacements.T @ (displacements @ basis[:, U.shape[1] :])

    random = asarray_like(rng.standard_normal((U.shape[0], k - U.shape[1])), U)
    return subspace_iteration(moment_times, after_U(random), steps=4, normalise=after_U)
