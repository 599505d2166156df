"""The plain Wasserstein distance, as a baseline."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from .._stored.states import restore_result
from .._utils.backend import Array, asarray_like, dot
from .._utils.modes import eager
from .._utils.validation import check_measures
from ..inner.exact._dispatch import exact_coupling
from ..inner.exact._network_simplex import require_exact_fits
from ..interfaces import Problem
from .bracket.evaluation import point_plan
from .bracket.plan import Plan


@dataclass(frozen=True, eq=False)
class WassersteinResult:
    """What `wasserstein` returns.

    Attributes
    ----------
    value : float
        The squared distance, by exact OT.
    """

    value: float
    _plan: Plan = field(repr=False)
    _like: Array = field(repr=False)

    _array_fields: ClassVar = ("_like",)

    @property
    def distance(self) -> float:
        """The square root of `value`."""
        return self.value**0.5

    @cached_property
    @eager
    def plan(self) -> Array:
        """The dense n × m optimal plan, built on first use."""
        return self._plan.to_dense(self._like)

    __setstate__ = restore_result


@eager
def wasserstein(X: Any, Y: Any, a: Any = None, b: Any = None) -> WassersteinResult:
    """The 2-Wasserstein distance in the full space. It is always exact, so it needs an n × m matrix unless d ≤ 10.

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

    Returns
    -------
    WassersteinResult
        The squared distance and the plan.

    Raises
    ------
    MemoryError
        If the clouds are too large for exact transport.

    Examples
    --------
    >>> import prwkit
    >>> prwkit.wasserstein([[0, 0], [1, 0]], [[3, 4], [4, 4]]).distance
    5.0
    """
    measures = check_measures(X, Y, a, b)
    problem = Problem.from_measures(measures)
    if problem.d > 1:
        require_exact_fits(*problem.shape, problem.d, "Take a sample, or use prwkit.prw.")
    coupling = exact_coupling(problem.unprojected())
    plan = point_plan(coupling).with_weightless_rows(measures.a, measures.b)
    like = asarray_like(0.0, problem.a, measures.dtype)
    return WassersteinResult(coupling.objective + dot(problem.shift, problem.shift), plan, like)
