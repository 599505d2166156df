"""What the array API standard lacks, for each array library.

A few other modules branch on the library too. docs/architecture.md lists them, and a test holds the list true.
"""

from __future__ import annotations

import sys
from functools import cache
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

Array: TypeAlias = Any

_NAMESPACES: dict[type, Any] = {}


def namespace(array: Array) -> Any:
    """The array API namespace of `array`, cached by type because hot loops ask often."""
    kind = type(array)
    if kind not in _NAMESPACES:
        _NAMESPACES[kind] = compat.array_namespace(array)
    return _NAMESPACES[kind]


def device(array: Array) -> Any:
    return compat.device(array)


def on_host(array: Array) -> bool:
    return isinstance(array, np.ndarray) or "cpu" in str(device(array)).lower()


def is_array(value: object) -> bool:
    return bool(compat.is_array_api_obj(value))


def library_name(array: Array) -> str:
    return namespace(array).__name__.removeprefix("array_api_compat.")


def unsupported(array: Array) -> str | None:
    """What an array is and how to convert it, if it cannot be written to or read at once, as the search needs."""
    if compat.is_jax_array(array):
        return "a JAX array, which cannot be written to. Pass numpy.asarray({name})"
    if compat.is_dask_array(array):
        return "a Dask array, which is lazy. Pass {name}.compute()"
    if compat.is_pydata_sparse_array(array):
        return "a sparse array. Pass {name}.todense()"
    if compat.is_torch_array(array) and str(array.layout) != "torch.strided":
        return "a sparse tensor. Pass {name}.to_dense()"
    return None


def device_memory(array: Array) -> int | None:
    """The bytes of the GPU that holds the array. None for the host, or where that is not known."""
    if compat.is_cupy_array(array):
        return array.device.mem_info[1]
    if compat.is_torch_array(array) and array.is_cuda:
        return sys.modules["torch"].cuda.mem_get_info(array.device)[1]
    return None


def widest_float(array: Array) -> Any:
    """float64, or float32 on a device that has nothing wider."""
    xp = namespace(array)
    try:
        return xp.empty((0,), dtype=xp.float64, device=device(array)).dtype
    except (TypeError, ValueError):
        return xp.float32


def detach(array: Array) -> Array:
    """The same values, outside any autograd graph and any ndarray subclass."""
    if compat.is_torch_array(array):
        return array.detach()
    return np.asarray(array) if isinstance(array, np.ndarray | np.generic) else array


def to_host(array: Array) -> np.ndarray:
    """A NumPy view or copy of `array`."""
    if isinstance(array, np.ndarray):
        return array
    if compat.is_torch_array(array):
        host = array.detach().cpu().resolve_neg()
        return (host.float() if host.dtype == namespace(host).bfloat16 else host).numpy()  # NumPy has no bfloat16
    if compat.is_cupy_array(array):
        return array.get()
    if compat.is_jax_array(array):
        return np.asarray(array)
    xp = namespace(array)
    host = xp.__array_namespace_info__().default_device()
    return np.from_dlpack(compat.to_device(array, host))


def asarray_like(values: Any, like: Array, dtype: Any = None) -> Array:
    """Host `values` in the library and on the device of `like`, by default in its dtype too."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).asarray(values, dtype=dtype, device=device(like))


def indices_like(values: np.ndarray, like: Array) -> Array:
    return asarray_like(values, like, namespace(like).int64)


def full(shape: int | tuple[int, ...], value: float, like: Array) -> Array:
    shape = (shape,) if isinstance(shape, int) else shape
    return namespace(like).full(shape, value, dtype=like.dtype, device=device(like))


def eye(size: int, like: Array, columns: int | None = None) -> Array:
    return namespace(like).eye(size, size if columns is None else columns, dtype=like.dtype, device=device(like))


def cast(array: Array, dtype: Any) -> Array:
    return array if array.dtype == dtype else namespace(array).astype(array, dtype)


def epsilon(array: Array) -> float:
    return _float_limits(namespace(array), array.dtype)[0]


def smallest(array: Array) -> float:
    """The smallest normal number of the array's dtype."""
    return _float_limits(namespace(array), array.dtype)[1]


@cache
def _float_limits(xp: Any, dtype: Any) -> tuple[float, float]:
    limits = xp.finfo(dtype)
    return float(limits.eps), float(limits.smallest_normal)


def at_least(array: Array, floor: float) -> Array:
    """Elementwise maximum with a number. The compatibility layer's `clip` is many times slower."""
    if isinstance(array, np.ndarray):
        return np.maximum(array, floor)
    if compat.is_torch_array(array):
        return array.clamp(min=floor)
    return namespace(array).maximum(array, asarray_like(floor, array))


def at_most(array: Array, ceiling: float) -> Array:
    return -at_least(-array, -ceiling)


def dot(first: Array, second: Array) -> float:
    """The Euclidean inner product of two arrays of one shape."""
    return float(inner(first, second))


def inner(first: Array, second: Array) -> Array:
    """`dot` as a 0-d array, which stays on the device."""
    return np.vdot(first, second) if isinstance(first, np.ndarray) else namespace(first).sum(first * second)


def largest(array: Array) -> float:
    """NumPy's method has half the overhead of its function, which counts in small problems."""
    return float(array.max() if isinstance(array, np.ndarray) else namespace(array).max(array))


def read(*scalars: Array) -> list[float]:
    """Several 0-d arrays as numbers, in one transfer from the device."""
    if isinstance(scalars[0], np.generic | np.ndarray):
        return [float(scalar) for scalar in scalars]
    return to_host(namespace(scalars[0]).stack(scalars)).tolist()


def transpose(matrices: Array) -> Array:
    """Of a matrix, or of each in a stack. CuPy 13 has no `.mT`."""
    return matrices.T if matrices.ndim == 2 else namespace(matrices).matrix_transpose(matrices)


def matrix_norms(matrices: Array) -> Array:
    """The Frobenius norm of a matrix, or of each in a stack, with both axes kept. It is never quite 0."""
    squares = namespace(matrices).sum(matrices * matrices, axis=(-2, -1), keepdims=True)
    return at_least(squares, smallest(matrices)) ** 0.5


def with_ones(points: Array) -> Array:
    """The matrix with a column of ones after its own."""
    return namespace(points).concat([points, points[..., :1] ** 0], axis=-1)


def floored_exp_(array: Array, floor: float) -> Array:
    """exp(max(array, floor)), overwriting `array` where the library allows it."""
    if isinstance(array, np.ndarray):
        floors = np.full(array.shape[-1:], floor, array.dtype)  # twice as fast as a scalar
        return np.exp(np.maximum(array, floors, out=array), out=array)
    if compat.is_torch_array(array):
        return array.clamp_(min=floor).exp_()
    return namespace(array).exp(at_least(array, floor))


def index_range(size: int, like: Array) -> Array:
    """0, 1, …, size − 1, in the library and on the device of `like`."""
    xp = namespace(like)
    return xp.arange(size, dtype=xp.int64, device=device(like))


def running_sum(array: Array) -> Array:
    """Along the last axis. PyTorch documents that on CUDA, its deterministic mode refuses a cumsum of floats."""
    is_on_cuda = compat.is_torch_array(array) and array.is_cuda
    if not (is_on_cuda and sys.modules["torch"].are_deterministic_algorithms_enabled()):
        return namespace(array).cumulative_sum(array, axis=-1)
    for power in range((array.shape[-1] - 1).bit_length()):  # the scan of Hillis and Steele
        stride = 2**power
        array = namespace(array).concat([array[..., :stride], array[..., stride:] + array[..., :-stride]], axis=-1)
    return array


def scatter_add(index: Array, values: Array, size: int) -> Array:
    """Sum the entries or rows of `values` into `size` bins: out[index[i]] += values[i]."""
    shape = (size, *values.shape[1:])
    if compat.is_torch_array(values):
        return values.new_zeros(shape).index_add_(0, index, values)
    if compat.is_cupy_array(values):  # bincount would wait for the device
        sums = namespace(values).zeros(shape, dtype=values.dtype)
        namespace(values).add.at(sums, index, values)
        return sums
    if not isinstance(values, np.ndarray):  # the standard has no such function
        return asarray_like(scatter_add(to_host(index), to_host(values), size), values)
    if values.ndim == 1:
        return cast(np.bincount(index, weights=values, minlength=size), values.dtype)
    return np.stack([scatter_add(index, column, size) for column in values.T], axis=1)


def ignore_overflow() -> np.errstate:
    """Silence NumPy's floating-point warnings, in code that checks its own results for overflow."""
    return np.errstate(over="ignore", invalid="ignore", divide="ignore")
