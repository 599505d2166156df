"""The Gibbs kernel of Sinkhorn's algorithm, stabilised:

    Kᵢⱼ = exp(Eᵢⱼ − row_peakᵢ − column_peakⱼ),    E = left rightᵀ.

The peaks make the largest entry of each row and column 1, so that nothing overflows and no point loses all its mass.
The kernel is dense, or sparse where nearly all of it is negligible.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._transport.clouds import DENSE_ALTERNATIVE, ProjectedClouds, reach
from ..._utils.backend import Array, at_least, cast, floored_exp_, namespace, smallest, with_ones
from ..._utils.memory import require_dense

_SINGLE_PRECISION_FROM = 40_000  # entries; below this, casting costs more than it saves
_SINGLE_PRECISION_EXPONENT = 1e5  # beyond it, float32 rounds an exponent by more than 0.01
_ROUGH_TOL = 1e-5  # from this tolerance up, float32 and truncation do no harm
_SPARSE_FROM = 500_000  # entries
_SPARSE_SHARE = 0.07  # of the entries, from which dense products are faster
_TRUNCATION = 17.0  # a sparse kernel drops exponents this far below their row's peak
_CACHED_ENTRIES = 2**17  # of a block that stays in the processor's cache


class Kernel(NamedTuple):
    matrix: Any
    row_peak: Array
    column_peak: Array
    log_limit: float  # how far the scalings may grow before what was rounded away starts to count
    reg: float = 1.0
    row_term: Array = 0.0  # with these, the exponents become −Cᵢⱼ / reg
    column_term: Array = 0.0

    def apply(self, vector: Array) -> Array:
        return cast(self.matrix @ cast(vector, self.matrix.dtype), vector.dtype)

    def apply_transpose(self, vector: Array) -> Array:
        return cast(self.matrix.T @ cast(vector, self.matrix.dtype), vector.dtype)

    def potentials(self, u: Array, v: Array) -> tuple[Array, Array]:
        """f and g, such that the plan diag(u) K diag(v) is exp((fᵢ + gⱼ − Cᵢⱼ) / reg)."""
        xp = namespace(u)
        f = xp.log(at_least(u, smallest(u))) - self.row_peak + self.row_term
        g = xp.log(at_least(v, smallest(v))) - self.column_peak + self.column_term
        return self.reg * f, self.reg * g


class _Precision(NamedTuple):
    lowest_exponent: float  # lower ones are raised to it, since subnormal numbers are slow
    largest_scaling: float
    bytes_per_entry: int  # a run keeps up to four kernels


_SINGLE = _Precision(lowest_exponent=-60.0, largest_scaling=1e12, bytes_per_entry=16)
_DOUBLE = _Precision(lowest_exponent=-300.0, largest_scaling=1e80, bytes_per_entry=32)


class _Entries(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    exponents: np.ndarray  # less their row's peak


def kernel_around(
    clouds: ProjectedClouds, reg: float, g: Array, tol: float, *, settled: bool, log_reference: Array | None = None
) -> Kernel:
    """The kernel that has absorbed the potential g. One product gives every exponent, up to a constant in each row."""
    xp = clouds.xp
    x = clouds.x / math.sqrt(reg)
    y = clouds.y / math.sqrt(reg)
    level = xp.sum(clouds.b * g) / reg  # taken off, so that single precision holds the exponents
    left = with_ones(2 * x)
    right = xp.concat([y, (g / reg - level - xp.sum(y * y, axis=1))[:, None]], axis=1)
    kernel = build_kernel(left, right, reach(clouds) / reg, tol, settled=settled, log_reference=log_reference)
    return kernel._replace(reg=reg, row_term=xp.sum(x * x, axis=1) - level, column_term=g / reg)


def build_kernel(
    left: Array,
    right: Array,
    largest_exponent: float,
    tol: float,
    *,
    settled: bool,
    symmetric: bool = False,
    log_reference: Array | None = None,
) -> Kernel:
    """`settled` says that the potentials in `right` are near the answer, so that small entries will stay small.

    A `symmetric` kernel, of a cloud with itself, peaks at 0 on its diagonal already.
    """
    xp = namespace(left)
    n = left.shape[0]
    m = right.shape[0]
    wide = left.dtype
    is_rough = tol >= _ROUGH_TOL
    single_pays = is_rough and n * m >= _SINGLE_PRECISION_FROM and largest_exponent < _SINGLE_PRECISION_EXPONENT
    dtype = xp.float32 if single_pays else wide
    precision = _SINGLE if dtype == xp.float32 else _DOUBLE
    require_dense(n, m, precision.bytes_per_entry, "Sinkhorn's kernel", DENSE_ALTERNATIVE, left)
    left = cast(left, dtype)
    right = cast(right, dtype)

    if settled and is_rough and n * m >= _SPARSE_FROM and isinstance(left, np.ndarray):
        sparse = _sparse_kernel(left, right, wide, symmetric)
        if sparse is not None:
            return sparse

    exponents = left @ right.T
    if log_reference is not None:
        exponents += cast(log_reference, dtype)
    if symmetric:
        row_peak = xp.zeros_like(exponents[:, 0])
        column_peak = xp.zeros_like(exponents[0, :])
    else:
        row_peak = xp.max(exponents, axis=1)
        exponents -= row_peak[:, None]
        column_peak = xp.max(exponents, axis=0)
        exponents -= column_peak
    matrix = floored_exp_(exponents, precision.lowest_exponent)
    return Kernel(matrix, cast(row_peak, wide), cast(column_peak, wide), math.log(precision.largest_scaling))


def _sparse_kernel(left: np.ndarray, right: np.ndarray, wide: Any, symmetric: bool) -> Kernel | None:
    """None if too many entries count."""
    from scipy.sparse import csr_array

    n = len(left)
    m = len(right)
    truncated = _truncate_rows(left, right, wide, symmetric)
    if truncated is None:
        return None
    (rows, columns, exponents), row_peak = truncated
    column_peak = np.full(m, -np.inf, wide)
    np.maximum.at(column_peak, columns, exponents)

    # A column whose own peak is low, such as a light point's, is listed again from that peak down.
    faint = np.flatnonzero(column_peak < -_TRUNCATION / 2)
    if len(faint) > m / 4:
        return None
    if len(faint):
        block = right[faint] @ left.T - row_peak
        column_peak[faint] = block.max(axis=1)
        was_dropped = block <= -_TRUNCATION
        among_faint, more_rows = np.nonzero(was_dropped & (block > column_peak[faint, None] - _TRUNCATION))
        rows = np.r_[rows, more_rows]
        columns = np.r_[columns, faint[among_faint]]
        exponents = np.r_[exponents, block[among_faint, more_rows]]

    if symmetric:
        column_peak = np.zeros_like(column_peak)
    entries = np.exp(exponents - column_peak[columns])
    matrix = csr_array((entries, (rows.astype(np.int32), columns.astype(np.int32))), shape=(n, m))
    return Kernel(matrix, row_peak, column_peak, log_limit=_TRUNCATION - 2 - math.log(n))


def _truncate_rows(
    left: np.ndarray, right: np.ndarray, wide: Any, symmetric: bool
) -> tuple[_Entries, np.ndarray] | None:
    """The entries near the peak of their row, and those peaks. None as soon as there are too many."""
    n = len(left)
    m = len(right)
    right_transposed = np.ascontiguousarray(right.T)
    n_rows = max(_CACHED_ENTRIES // m, min(left.shape[1], 256))
    row_peak = np.zeros(n, wide)
    places = []
    exponents = []
    n_kept = 0
    for first in range(0, n, n_rows):
        block = left[first : first + n_rows] @ right_transposed
        peak = np.zeros(len(block), block.dtype) if symmetric else block.max(axis=1)
        kept = np.flatnonzero(block > (peak - _TRUNCATION)[:, None])
        n_kept += len(kept)
        if n_kept > _SPARSE_SHARE * m * (first + 2 * n_rows):  # one spare block allows for an unlucky first one
            return None
        row_peak[first : first + n_rows] = peak
        places.append(first * m + kept)
        exponents.append(block.ravel()[kept])
    rows, columns = np.divmod(np.concatenate(places), m)
    return _Entries(rows, columns, np.concatenate(exponents) - row_peak[rows]), row_peak
