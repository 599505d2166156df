"""What `prw` returns."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

from .._stored.states import restore_result
from .._utils.backend import Array
from .._utils.modes import eager
from .._utils.settings import check_count, check_number
from .._utils.validation import check_cloud, common_array
from .._utils.warnings import warn_unconverged
from ..engine import Climb, Step
from ..engine._monitor import Effort
from ..interfaces import StopReason
from .bracket.bounds import Bounds
from .bracket.plan import Plan
from .layout import Layout
from .storage import read_fields, save_result
from .tighten import fields_after_climb

_PRINTED_WORK = 5e7  # n · m · d + d³, up to which the upper bound takes about a tenth of a second
_PRINTED_PAIRS = 250_000
_WIDE_FROM = 1.05  # times the value
WIDE = "the bracket is wide, so a better subspace is not ruled out"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A PRW distance, its subspace and plan, and how good the answer is. Made by `prw` and `load_result`.

    Attributes
    ----------
    value : float
        The squared distance: the exact, unregularised OT cost at U, unless `exact` is False.
    exact : bool
        False if the clouds were too large for exact OT, so that `value` is an estimate of the cost at U.
    U : array, d × k
        Orthonormal columns in the caller's library, device and floating dtype. They are ordered by the cost that they
        carry, and the largest entry of each is positive.
    converged : bool
        Whether the run met its test of convergence.
    message : str
        Why the run ended.
    reason : StopReason
        The kind of ending that `message` describes.
    history : tuple of Step
        One entry for each step, over all starts and stages.
    climbs : tuple of Climb
        One entry for each ascent: the objective at its start, and the `reg` and `step` that it used.
    feature_names : tuple of str, or None
        The column names, if the input had them.
    settings : dict
        The arguments that the result came from.
    """

    value: float
    exact: bool
    U: Array
    converged: bool
    message: str
    history: tuple[Step, ...]
    feature_names: tuple[str, ...] | None
    settings: dict[str, Any]
    climbs: tuple[Climb, ...] = ()
    reason: StopReason = StopReason.OTHER
    _effort: Effort = Effort()
    _direction_costs: Array
    _plan: Plan
    _bounds: Bounds | None = None  # absent from a result that was loaded
    _layout: Layout | None = None  # likewise, and from the pickles of releases before 0.4
    _known_bound: float | None = None
    _known_lower: float = 0.0  # of a result that was loaded

    _array_fields: ClassVar = ("U",)

    @property
    def distance(self) -> float:
        """The square root of `value`."""
        return self.value**0.5

    @property
    def n_iter(self) -> int:
        """The number of steps, over all starts and stages."""
        return len(self.history)

    @cached_property
    @eager
    def lower_bound(self) -> float:
        """The squared distance is proven to be at least this. It is `value`, unless that is an estimate.

        It is then computed on first use, in time linear in n, and is a bound on the cost at U. An estimate errs to
        either side, so it can lie slightly outside the bracket.
        """
        if self.exact:
            return self.value
        return self._known_lower if self._bounds is None else self._bounds.lower(self.U)

    @cached_property
    @eager
    def upper_bound(self) -> float:
        """No k-dimensional subspace has a larger cost than this, even where `value` is an estimate.

        With `max_features`, that is said of the subspaces that use so few columns. It is computed on first use, by
        the relaxation of `srw`, which stops at a gap of 3% or at a budget of work that is linear in n.
        """
        bound = cast(Bounds, self._bounds).quick(self.U) if self._known_bound is None else self._known_bound
        return max(bound, self.value) if self.exact else bound  # an exact value can pass it only by rounding

    @cached_property
    @eager
    def plan(self) -> Array:
        """The dense n × m plan behind `value`, built on first use. Raises MemoryError if it cannot fit."""
        return self._plan.to_dense(self.U)

    @eager
    def transport(self, values: Any) -> Array:
        """The barycentric map: for each point of X, the mean of `values` over the points of Y that it is sent to.

        The plan is applied without being built, so this works at any size. Rows of X with zero weight get NaN.

        Parameters
        ----------
        values : array, m × p
            One row for each point of Y, such as Y itself or Y @ U.

        Returns
        -------
        array, n × p
            One row for each point of X.

        Raises
        ------
        ValueError
            If `values` has another number of rows than Y.

        Examples
        --------
        >>> import prwkit
        >>> X, Y = [[0.0], [1.0]], [[11.0], [10.0]]
        >>> prwkit.prw(X, Y, k=1).transport(Y)
        array([[10.],
               [11.]])
        """
        values = check_cloud(values, "values", common_array({"result.U": self.U, "values": values}))
        _, m = self._plan.shape
        if values.shape[0] != m:
            raise ValueError(f"values must have one row for each of the {m} points of Y; it has {values.shape[0]}.")
        return self._plan.average(values, self.U)

    @eager
    def tighten(self, *, tol: float = 5e-3, max_iter: int = 100) -> Result:
        """A copy whose bracket is closed from both ends.

        `upper_bound` falls to the SRW distance, the best bound that any plan gives. `tol` and `max_iter` are those of
        `srw`. Past 25 million pairs of points it comes from the metric of a sample, and stays above that distance.

        The default search then climbs from the leading directions of the relaxation's metric. If it ends higher, the
        copy has that value, with its U and its plan. A result with `max_features` keeps its own.

        Examples
        --------
        >>> import prwkit
        >>> result = prwkit.prw(*prwkit.datasets.wishart_gaussians(50, 10, noise=1), k=1)
        >>> result.value <= result.tighten().value <= result.tighten().upper_bound <= result.upper_bound
        True
        """
        check_number("tol", tol)
        check_count("max_iter", max_iter)
        if self._bounds is None:
            raise ValueError("A loaded result has no points to tighten with. Use prwkit.srw(X, Y).value as the bound.")
        relaxed = self._bounds.tightest(self.U, tol, max_iter)
        if not relaxed.converged:
            warn_unconverged("tighten did not converge, so the bound could be lower still; raise max_iter or tol.")
        may_climb = self._layout is not None and self._bounds.max_features is None
        changed = fields_after_climb(self, relaxed.U) if may_climb else {}
        return replace(self, **changed, _known_bound=min(self.upper_bound, relaxed.upper))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result, atomically, to a versioned .npz file for `load_result`. This computes both bounds."""
        save_result(self, path)

    __setstate__ = restore_result

    def __repr__(self) -> str:
        note = "" if self.exact else " (an estimate)"
        ending = "converged" if self.converged else "NOT converged"
        bounds = ""
        if self.exact or self._bounds is None or "lower_bound" in vars(self):
            bounds += f"lower_bound={self.lower_bound:.6g}, "
        remark = ""
        if self._has_quick_upper_bound():
            bounds += f"upper_bound={self.upper_bound:.6g}, "
            remark = f"; {WIDE}" if is_wide(self) else ""
        return (
            f"Result(k={self.U.shape[1]}, value={self.value:.6g}{note}, {bounds}distance={self.distance:.6g}, "
            f"{ending} after {self.n_iter} steps: {self.message}{remark})"
        )

    def _has_quick_upper_bound(self) -> bool:
        """Printing must be instant, so it computes the bound only for small clouds."""
        if self._known_bound is not None or "upper_bound" in vars(self):
            return True
        n, m = self._plan.shape
        d = self.U.shape[0]
        return n * m <= _PRINTED_PAIRS and n * m * d + min(d, n + m) ** 3 <= _PRINTED_WORK


def is_wide(result: Result) -> bool:
    return result.upper_bound > _WIDE_FROM * result.value


@eager
def load_result(path: str | os.PathLike[str], *, like: Array | None = None) -> Result:
    """Read a file that `Result.save` wrote. Nothing is unpickled.

    The result is whole, with its plan and bounds. Only `tighten` is lost, since the file holds no points.

    Parameters
    ----------
    path : str or path
        The `.npz` file, from this release or any earlier one.
    like : array, optional
        An array whose library and device the result's arrays should have. By default they are NumPy arrays.

    Returns
    -------
    Result
        With its plan and both bounds.

    Raises
    ------
    ValueError
        If the file is damaged, is no saved result, or comes from a newer format.

    Examples
    --------
    >>> import pathlib, tempfile, prwkit
    >>> result = prwkit.prw(*prwkit.datasets.fragmented_hypercube())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder) / "result.npz")
    ...     prwkit.load_result(pathlib.Path(folder) / "result.npz").value == result.value
    True
    """
    return Result(**read_fields(path, like))
