"""Turns what users pass into checked arrays of one library and device. Nothing else validates data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .backend import (
    Array,
    asarray_like,
    cast,
    detach,
    device,
    full,
    indices_like,
    is_array,
    library_name,
    namespace,
    on_host,
    to_host,
    unsupported,
    widest_float,
)
from .frames import column_keys, column_names, frame_values, refuse_rounding
from .linalg import q_factor, svdvals
from .memory import blocks
from .offsets import without_large_offsets
from .settings import check_count
from .tables import are_names, spelled_like
from .words import listing


@dataclass(frozen=True, eq=False)
class Measures:
    """Two checked clouds, as the caller gave them, with weights that sum to 1."""

    X: Array
    Y: Array
    a: Array
    b: Array
    dtype: Any  # of the arrays that the caller gets back
    feature_names: tuple[str, ...] | None


def check_measures(X: Any, Y: Any, a: Any = None, b: Any = None, *, finite: bool = True) -> Measures:
    like = common_array({"X": X, "Y": Y, "a": a, "b": b})
    (X, Y), _ = without_large_offsets([X, Y])
    x_keys = column_keys(X)
    y_keys = column_keys(Y)
    names = column_names(X)
    matches_by_position = not set(x_keys or ()) & set(spelled_like(y_keys or (), x_keys or ()))
    if names is None and matches_by_position:
        names = column_names(Y)
    X = check_cloud(X, "X", like, finite)
    Y = align_columns(check_cloud(Y, "Y", like, finite), y_keys, X, x_keys, "Y", "X")
    a = check_weights(a, "a", X, "X")
    b = check_weights(b, "b", Y, "Y")
    return Measures(X, Y, a, b, result_dtype(X, Y), names)


def result_dtype(*clouds: Array) -> Any:
    """The widest of the floating dtypes, but at least float32. Integers alone give the widest there is."""
    xp = namespace(clouds[0])
    bits = [xp.finfo(cloud.dtype).bits for cloud in clouds if xp.isdtype(cloud.dtype, "real floating")]
    return xp.float32 if bits and max(bits) <= 32 else widest_float(clouds[0])


def common_array(arguments: dict[str, Any]) -> Array:
    """An array of the library and device that the arguments share. Lists and data frames follow the others."""
    arrays = [(name, value) for name, value in arguments.items() if is_array(value)]
    for name, array in arrays:
        reason = unsupported(array)
        if reason:
            raise TypeError(f"{name} is {reason.format(name=name)}.")
    if not arrays:
        return np.empty(0)
    first_name, first = arrays[0]
    for name, array in arrays[1:]:
        if library_name(array) != library_name(first):
            raise TypeError(
                f"{first_name} is a {library_name(first)} array but {name} is a {library_name(array)} array. "
                "Convert them to one library."
            )
        if device(array) != device(first):
            raise ValueError(
                f"{first_name} is on device {device(first)} but {name} is on {device(array)}. Move them to one device."
            )
    return first


def align_columns(
    cloud: Array,
    names: tuple[str, ...] | None,
    reference: Array,
    reference_names: tuple[str, ...] | None,
    label: str,
    reference_label: str,
) -> Array:
    """`cloud` with its columns in the order of `reference`, if both have names. Case and spacing do not count."""
    if names and reference_names and names != reference_names:
        names = spelled_like(names, reference_names)
        if not set(names) & set(reference_names) and are_names(names) and are_names(reference_names):
            raise ValueError(
                f"The columns of {reference_label} ({listing(list(map(repr, reference_names)), 3)}) and of {label} "
                f"({listing(list(map(repr, names)), 3)}) share no name. Rename them, or pass plain arrays to match "
                "them by position."
            )
    if cloud.shape[1] != reference.shape[1]:
        own, others = set(names or ()), set(reference_names or ())
        lacks = [(reference_label, own - others), (label, others - own)] if own & others else []
        named = "".join(f" {who} lacks {listing(sorted(map(repr, odd)), 20)}." for who, odd in lacks if odd)
        raise ValueError(
            f"{reference_label} has {reference.shape[1]} columns but {label} has {cloud.shape[1]}.{named} "
            "Both need the same features, with one row for each point."
        )
    if names is None or reference_names is None or names == reference_names or not set(names) & set(reference_names):
        return cloud
    if set(names) != set(reference_names) or len(set(names)) < len(names):
        odd = sorted(set(names) ^ set(reference_names)) or sorted({name for name in names if names.count(name) > 1})
        raise ValueError(
            f"The columns of {reference_label} and {label} cannot be matched by name, because of {odd[:20]}. "
            "Rename them, or pass plain arrays to match them by position."
        )
    position = {name: index for index, name in enumerate(names)}
    order = indices_like(np.array([position[name] for name in reference_names]), cloud)
    return namespace(cloud).take(cloud, order, axis=1)


def as_numbers(value: Any, name: str, like: Array) -> Array:
    """`value` as a real, integer or boolean array. It is not copied if it is one already."""
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if type(value).__name__ == "AnnData":  # NumPy would take it apart cell by cell
        raise TypeError(f"{name} is an AnnData object. Pass its matrix {name}.X, or one of {name}.obsm.")
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Drop or fill them.")
    if not is_array(value) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = _from_python(frame_values(value, name), name)
        if library_name(like) != "numpy":
            value = asarray_like(np.array(value), like, widest_float(like))
    array = detach(value)
    if not namespace(array).isdtype(array.dtype, ("real floating", "integral", "bool")):
        raise TypeError(f"{name} must hold real numbers, but its dtype is {array.dtype}. Convert it to float.")
    return array


def _from_python(value: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype == object:  # pandas marks gaps with an object of its own, which NumPy cannot convert
            return np.asarray(value.astype("float64") if hasattr(value, "isna") else value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold only numbers, in rows of equal length ({error}). Drop or encode the other columns."
        ) from None
    return array


def check_cloud(cloud: Any, name: str, like: Array, finite: bool = True) -> Array:
    array = as_numbers(cloud, name, like)
    if 0 in array.shape:
        raise ValueError(f"{name} is empty: its shape is {tuple(array.shape)}. It needs at least one row and column.")
    if array.ndim != 2:
        remedy = "Flatten each point to a row."
        if array.ndim == 1:
            remedy = f"Use {name}.reshape(-1, 1) for a single feature."
        raise ValueError(
            f"{name} must be 2-D, with one row for each point; its shape is {tuple(array.shape)}. {remedy}"
        )
    if finite and namespace(array).isdtype(array.dtype, "real floating"):
        _require_finite(array, name, given=cloud)
    elif namespace(array).isdtype(array.dtype, "integral") and on_host(array):
        refuse_rounding(to_host(array), name)
    return array


def _require_finite(array: Array, name: str, given: Any) -> None:
    xp = namespace(array)
    for rows in blocks(*array.shape):
        is_finite = xp.isfinite(array[rows, :])
        if xp.all(is_finite):
            continue
        row, column = (int(index[0]) for index in xp.nonzero(~is_finite))
        what = "NaN" if xp.isnan(array[rows.start + row, column]) else "infinity"
        keys = column_keys(given)
        label = f", which is named {keys[column]!r}" if keys else ""
        raise ValueError(
            f"{name} has {what} in row {rows.start + row}, column {column} (counting from 0){label}. "
            "Drop that row or fill in the value."
        )


def check_weights(weights: Any, name: str, cloud: Array, cloud_name: str) -> Array:
    """The weights, scaled to sum to 1, in the widest floating dtype."""
    xp = namespace(cloud)
    n = cloud.shape[0]
    dtype = widest_float(cloud)
    if weights is None:
        return full(n, 1 / n, asarray_like(0.0, cloud, dtype))
    array = cast(as_numbers(weights, name, cloud), dtype)
    if tuple(array.shape) != (n,):
        hint = " To set the dimension, write k=..." if array.ndim == 0 else ""
        raise ValueError(
            f"{name} must hold one weight for each of the {n} rows of {cloud_name}; "
            f"its shape is {tuple(array.shape)}.{hint}"
        )
    is_bad = ~(xp.isfinite(array) & (array >= 0))
    if xp.any(is_bad):
        row = int(xp.nonzero(is_bad)[0][0])
        bad = float(array[row])
        what = "NaN" if math.isnan(bad) else "infinity" if math.isinf(bad) else f"a negative weight, {bad:g},"
        raise ValueError(f"{name} has {what} in row {row} (counting from 0). Weights must be finite and at least 0.")
    largest = float(xp.max(array))
    if largest == 0:
        raise ValueError(f"{name} is all zero. Give at least one row of {cloud_name} a positive weight.")
    array = array / largest  # so that the sum cannot overflow
    return array / xp.sum(array)


def check_k(k: Any, d: int) -> int:
    if isinstance(k, bool) or not isinstance(k, Integral):
        raise TypeError(f"k must be an integer from 1 to the number of columns, {d}; got {k!r}.")
    if not 1 <= int(k) <= d:
        raise ValueError(f"k must be from 1 to the number of columns, {d}; got {k}.")
    return int(k)


def check_max_features(max_features: Any, k: int) -> int | None:
    check_count("max_features", max_features, optional=True)
    if max_features is not None and max_features < k:
        raise ValueError(f"max_features={max_features} leaves no room for k={k} directions. Raise it, or lower k.")
    return None if max_features is None else int(max_features)


def check_init(init: Any, X: Array, k: int, name: str = "init") -> Array:
    """An orthonormal basis of the span of `init`, which is itself if it is orthonormal."""
    common_array({"X": X, name: init})
    U = as_numbers(init, name, X)
    if tuple(U.shape) != (X.shape[1], k):
        raise ValueError(f"{name} must be d × k, here {X.shape[1]} × {k}; its shape is {tuple(U.shape)}.")
    U = cast(check_cloud(U, name, X), widest_float(X))
    singular = svdvals(U)
    if not float(singular[-1]) > 1e-7 * float(singular[0]):
        raise ValueError(f"{name} has linearly dependent columns. Pass a basis of a k-dimensional subspace.")
    return q_factor(U)


def check_seed(seed: Any) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be an integer of at least 0, a NumPy Generator or None; got {seed!r}.") from None
