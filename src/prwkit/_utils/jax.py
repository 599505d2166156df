"""JAX arrays go to NumPy on the way in, and results come back as JAX arrays.

Running on JAX itself is 5 to 200 times slower, since the search takes many small steps and writes into arrays.
"""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import numpy as np


def through_numpy(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    jax = sys.modules["jax"]
    devices = []

    def to_numpy(array: Any) -> Any:
        if isinstance(array, jax.core.Tracer):
            raise TypeError(
                f"{function.__name__} cannot run inside jax.jit, grad or vmap: its search depends on the values, which "
                "a traced array does not have. Call it outside, and use the U and the plan that it finds as constants."
            )
        if not isinstance(array, jax.Array):
            return array
        devices.extend(array.devices())
        is_narrow_float = jax.numpy.issubdtype(array.dtype, np.floating) and array.dtype.itemsize < 4
        return np.asarray(array, dtype=np.float32 if is_narrow_float else None)  # NumPy has no bfloat16

    def to_jax(array: Any) -> Any:
        return jax.device_put(array, devices[0]) if isinstance(array, np.ndarray | np.floating) else array

    host_arguments = _mapped(to_numpy, arguments)
    host_options = _mapped(to_numpy, options)
    if not devices:
        return function(*arguments, **options)
    return _mapped(to_jax, function(*host_arguments, **host_options))


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """`value` with each array converted: in containers, and in the fields that a result lists as `_array_fields`."""
    if isinstance(value, list | tuple):
        if all(isinstance(item, Number) for item in value):
            return value
        items = [_mapped(convert, item) for item in value]
        if all(new is old for new, old in zip(items, value, strict=True)):
            return value
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, Mapping):
        return {key: _mapped(convert, item) for key, item in value.items()}
    names = getattr(type(value), "_array_fields", ())
    if not names:
        return convert(value)
    result = copy.copy(value)
    for name in names:
        vars(result)[name] = _mapped(convert, getattr(value, name))
    return result
