"""The subspace robust Wasserstein distance, the convex relaxation of PRW."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from .._utils.backend import Array, asarray_like, cast
from .._utils.memory import require_dense
from .._utils.modes import eager
from .._utils.settings import check_count, check_number
from .._utils.validation import check_k, check_measures
from .._utils.warnings import warn_unconverged
from ..engine._reductions import data_span
from ..inner.exact._network_simplex import require_exact_fits
from ..interfaces import Coupling, InnerOTSolver, Problem
from ..interfaces._problem import has_weight, restore_weightless
from ..interfaces._registry import resolve
from .bracket.frank_wolfe import minimise_top_sum


@dataclass(frozen=True, eq=False)
class SRWResult:
    """What `srw` returns. The squared SRW distance lies between `lower_bound` and `value`.

    Attributes
    ----------
    value : float
        The sum of the top k eigenvalues of V for `plan`. It is also an upper bound on the squared PRW distance.
    lower_bound : float
        The dual bound on the squared SRW distance.
    converged : bool
        Whether the duality gap fell below `tol`.
    n_iter : int
        The number of Frank-Wolfe steps.
    """

    value: float
    lower_bound: float
    converged: bool
    n_iter: int
    _shares: dict[Coupling, float] = field(repr=False)
    _kept: tuple[Array, Array] = field(repr=False)
    _like: Array = field(repr=False)

    _array_fields: ClassVar = ("_like",)

    @property
    def distance(self) -> float:
        """The square root of `value`."""
        return self.value**0.5

    @property
    def gap(self) -> float:
        """The duality gap, `value − lower_bound`."""
        return self.value - self.lower_bound

    @cached_property
    @eager
    def plan(self) -> Array:
        """The dense n × m plan behind `value`, built on first use."""
        n, m = (kept.shape[0] for kept in self._kept)
        require_dense(n, m, 32, "The dense plan", "Take a sample of the points.")
        plan = sum(share * coupling.to_dense() for coupling, share in self._shares.items())
        return cast(restore_weightless(plan, *self._kept), self._like.dtype)


@eager
def srw(
    X: Any,
    Y: Any,
    a: Any = None,
    b: Any = None,
    *,
    k: int = 2,
    inner: InnerOTSolver | str | None = None,
    tol: float = 5e-3,
    max_iter: int = 500,
) -> SRWResult:
    """The subspace robust Wasserstein distance, by Frank-Wolfe. It lies between the PRW and Wasserstein distances.

    Its square is the minimum over plans of the sum of the top k eigenvalues of V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ.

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
    k : int
        The dimension of the subspace, from 1 to d.
    inner : str or InnerOTSolver, optional
        The solver for each step, which must accept any dimension. By default it is exact. With a regularised solver,
        such as "quantized" for large clouds, `gap` stays a true bound and includes that solver's bias.
    tol : float
        The duality gap to reach, as a share of the value.
    max_iter : int
        The most Frank-Wolfe steps. A run that reaches it warns.

    Returns
    -------
    SRWResult
        The squared distance, a lower bound on it, and the plan.

    Raises
    ------
    MemoryError
        If the inner solver needs an n × m matrix that cannot fit.

    References
    ----------
    F.-P. Paty and M. Cuturi. Subspace Robust Wasserstein Distances. ICML 2019.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(50, 10)
    >>> prwkit.prw(X, Y, k=2).value <= prwkit.srw(X, Y, k=2).value <= prwkit.wasserstein(X, Y).value
    True
    """
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    solver = None if inner is None else resolve("inner_solvers", inner, "inner")
    measures = check_measures(X, Y, a, b)
    k = check_k(k, measures.X.shape[1])
    problem = Problem.from_measures(measures)
    if solver is None and problem.d > 1:
        require_exact_fits(*problem.shape, problem.d, "Pass inner='quantized'.")
    if problem.d > sum(problem.shape):
        problem = data_span(problem).problem
    solution = minimise_top_sum(problem, k, solver, tol, max_iter)
    if not solution.converged:
        gap = 1 - solution.lower / solution.upper
        warn_unconverged(f"srw did not converge: the gap is {gap:.1g} of the value; raise max_iter or tol.")
    return SRWResult(
        solution.upper,
        solution.lower,
        solution.converged,
        solution.iterations,
        solution.plan.shares,
        (has_weight(measures.a), has_weight(measures.b)),
        asarray_like(0.0, problem.a, measures.dtype),
    )
