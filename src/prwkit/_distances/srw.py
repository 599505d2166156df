"""The subspace robust Wasserstein distance, the convex relaxation of PRW."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._utils.backend import Array, asarray_like, cast, eye
from .._utils.memory import TAKE_A_SAMPLE, require_dense
from .._utils.modes import eager
from .._utils.settings import check_count, check_number
from .._utils.validation import check_k, check_measures
from .._utils.warnings import warn_unconverged
from .._utils.weightless import has_weight, restore_weightless
from ..engine._reductions import data_span
from ..initializers import Gaussian
from ..inner.exact._network_simplex import BYTES_PER_ENTRY
from ..interfaces import Coupling, DenseCoupling, InnerOTSolver, Problem, SparseCoupling
from ..interfaces._registry import resolve
from .bracket.relaxation import Relaxation
from .layout import Layout
from .support import Support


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
        Whether the duality gap fell below `tol`, or as far as the bias of a given `inner` allows.
    n_iter : int
        The number of rounds, each of which climbs the metric within one working subspace.
    """

    value: float
    lower_bound: float
    converged: bool
    n_iter: int
    _shares: dict[Coupling, float] = field(repr=False)
    _kept: tuple[Array, Array] = field(repr=False)
    _like: Array = field(repr=False)
    _layout: Layout | None = field(default=None, repr=False)  # absent from the pickles of releases before 0.4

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
        require_dense(n, m, 32, "The dense plan", TAKE_A_SAMPLE)
        plan = sum(share * coupling.to_dense() for coupling, share in self._shares.items())
        plan = restore_weightless(plan, *self._kept) if self._layout is None else self._layout.whole_matrix(plan)
        return cast(plan, self._like.dtype)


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
    max_iter: int = 100,
) -> SRWResult:
    """The subspace robust Wasserstein distance. It lies between the PRW and Wasserstein distances.

    Its square is the minimum over plans of the sum of the top k eigenvalues of V = Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ. It is
    found by projected ascent on the dual variable, a metric, with entropic transport whose `reg` falls as needed.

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
        The solver for each step, which must accept any dimension. By default it is `sinkhorn`; "quantized" suits large
        clouds. It is annealed if it can be, but never below a `reg` that it was given. `gap` stays a true bound, and
        includes that solver's bias. An exact solver gives the lower bounds, and leaves the steps to the default.
    tol : float
        The duality gap to reach, as a share of the value.
    max_iter : int
        The most rounds, of up to 25 steps each. A run that reaches it warns.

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
    support = Support(measures, gap=math.inf)  # repeated rows are ties, on which entropic transport is slow
    problem = support.problem
    if solver is None and k < problem.d and min(problem.shape) > 1:
        require_dense(*problem.shape, BYTES_PER_ENTRY, "srw", "Pass inner='quantized'.")
    problem = data_span(problem).problem
    relaxation = Relaxation(problem, k, _start(problem, k), solver)
    converged = relaxation.close(tol, max_iter)
    if not converged:
        gap = relaxation.gap / relaxation.upper
        warn_unconverged(f"srw did not converge: the gap is {gap:.1g} of the value; raise max_iter or tol.")
    return SRWResult(
        relaxation.upper,
        min(relaxation.lower, relaxation.upper),
        converged,
        relaxation.rounds,
        {_plain(relaxation.plan.coupling): 1.0},
        (has_weight(measures.a), has_weight(measures.b)),
        asarray_like(0.0, problem.a, measures.dtype),
        support.layout,
    )


def _start(problem: Problem, k: int) -> Array:
    if k >= problem.d:
        return eye(problem.d, problem.a)
    return next(Gaussian().starts(problem, k, np.random.default_rng(0)))


def _plain(coupling: Coupling) -> Coupling:
    """In a public class, and without what only a solver needs, since the result may be pickled."""
    if isinstance(coupling, SparseCoupling):
        return SparseCoupling(coupling.clouds, coupling.rows, coupling.columns, coupling.mass)
    if isinstance(coupling, DenseCoupling):
        return DenseCoupling(coupling.clouds, coupling.to_dense(), coupling.objective)
    return coupling
