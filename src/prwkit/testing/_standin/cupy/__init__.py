"""A CPU stand-in for CuPy. It refuses what CuPy refuses, and offers what the array API standard needs.

It counts the reads that would make the host wait for a device, and adds scattered values in a random order, as atomic
additions do. STANDIN_CUPY=13 gives that version's promotion of scalars. A run on it is no run on a GPU.
"""

import builtins as _b
import operator as _op
import os as _os

import numpy as _np
from numpy import finfo, float32

from . import cuda

_V13 = _os.environ.get("STANDIN_CUPY") == "13"  # NumPy scalars do not widen an array
_SHUFFLE = _np.random.default_rng(0)
__version__ = "13.6.0" if _V13 else "14.2.0"
_counts = {"to_host": 0, "to_device": 0, "looped_svds": 0}
_TYPES = """bool_ complex64 complex128 complexfloating dtype float16 float64 floating iinfo inf int8 int16 int32 int64
    integer intp issubdtype nan newaxis number pi e signedinteger uint8 uint16 uint32 uint64 unsignedinteger"""
globals().update({name: getattr(_np, name) for name in _TYPES.split()})


def _wrap(value):
    if isinstance(value, tuple | list):
        return tuple(map(_wrap, value))
    return ndarray(_np.asarray(value))  # never a scalar


def _raw(value):
    if isinstance(value, ndarray):
        return value._a
    if isinstance(value, _np.generic):
        return value.item() if _V13 else value
    if isinstance(value, int | float):
        return value
    raise TypeError(f"Unsupported type {type(value)}")


def _only(value):
    if not isinstance(value, ndarray):
        raise TypeError(f"expected cupy.ndarray, got {type(value)}")
    return value._a


def _run(function, *arguments, **options):
    with _np.errstate(all="ignore"):
        found = function(*arguments, **options)
    if getattr(found, "dtype", None) == float32 and isinstance(function, _np.ufunc):  # kernels are built with -ftz=true
        found = _np.where(_np.abs(found) < finfo(float32).tiny, float32(0), found)
    return _wrap(found)


class ndarray:
    __hash__, __array_priority__, device = None, 100, cuda.Device(0)
    shape, dtype, ndim, size, nbytes = (
        property(_op.attrgetter(f"_a.{n}")) for n in ["shape", "dtype", "ndim", "size", "nbytes"]
    )
    T = property(lambda self: ndarray(self._a.T))

    def __init__(self, array):
        if array.dtype.kind not in "biufc":
            raise ValueError(f"Unsupported dtype {array.dtype}")
        self._a = array

    def get(self):
        _counts["to_host"] += 1
        return _np.array(self._a, order="C")

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return NotImplemented if method != "__call__" or options else _run(ufunc, *map(_raw, inputs))

    def __getitem__(self, key):  # an integer gives a 0-d view
        key = tuple(k._a if isinstance(k, ndarray) else k for k in (key if isinstance(key, tuple) else (key,)))
        return ndarray(self._a[key if _b.any(k is ... for k in key) else (*key, ...)])

    def __setitem__(self, key, value):
        key = tuple(k._a if isinstance(k, ndarray) else k for k in (key if isinstance(key, tuple) else (key,)))
        self._a[key] = _raw(value)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __len__(self):
        return len(self._a)

    def __bool__(self):
        return _b.bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __format__(self, spec):
        return format(self.get(), spec)

    def __repr__(self):
        return repr(self._a)

    def __reduce__(self):
        return array, (self.get(),)

    def astype(self, dtype, copy=True):
        return self if not copy and dtype == self.dtype else ndarray(self._a.astype(dtype))

    def copy(self):
        return ndarray(self._a.copy())

    def ravel(self):
        return ndarray(self._a.ravel())

    def reshape(self, *shape):
        return ndarray(self._a.reshape(*shape))

    def tolist(self):
        return self.get().tolist()


def _operators(name, ufunc):
    def in_place(self, other):
        with _np.errstate(all="ignore"):
            ufunc(self._a, _raw(other), out=self._a)
        return self

    setattr(ndarray, f"__{name}__", lambda *both: _run(ufunc, *map(_raw, both)))
    setattr(ndarray, f"__r{name}__", lambda self, other: _run(ufunc, _raw(other), self._a))
    setattr(ndarray, f"__i{name}__", in_place)


for _pair in [
    "add:add",
    "sub:subtract",
    "mul:multiply",
    "truediv:divide",
    "floordiv:floor_divide",
    "mod:remainder",
    "pow:power",
    "matmul:matmul",
    "and:bitwise_and",
    "or:bitwise_or",
    "xor:bitwise_xor",
    "lt:less",
    "le:less_equal",
    "gt:greater",
    "ge:greater_equal",
    "eq:equal",
    "ne:not_equal",
    "neg:negative",
    "abs:absolute",
    "invert:invert",
]:
    _operators(_pair.split(":")[0], getattr(_np, _pair.split(":")[1]))


def _offer(module, names, convert, arrays, into):
    """The first `arrays` arguments must pass `convert`. The rest are options."""
    for name in names.split():

        def function(*arguments, _name=name, **options):
            return _run(getattr(module, _name), *map(convert, arguments[:arrays]), *arguments[arrays:], **options)

        function.__name__ = name
        into[name] = function


_offer(
    _np,
    " ".join(["where", "clip", *(_name for _name, _each in vars(_np).items() if isinstance(_each, _np.ufunc))]),
    _raw,
    3,
    globals(),
)
_offer(
    _np,
    "all any sum mean max min round argmax argmin cumsum count_nonzero nonzero flip reshape diagonal trace sort "
    "prod std var cumprod diff roll tril triu tile squeeze expand_dims moveaxis transpose unique "
    "argsort broadcast_to swapaxes zeros_like ones_like full_like empty_like",
    _only,
    1,
    globals(),
)
_offer(_np, "take take_along_axis searchsorted outer tensordot", _only, 2, globals())
_offer(_np, "concatenate stack", lambda arrays: [_only(each) for each in arrays], 1, globals())
_offer(_np, "empty zeros ones full eye arange linspace", None, 0, globals())
_offer(_np, "meshgrid", _only, 9, globals())


def array(value, dtype=None, copy=True):
    if isinstance(value, ndarray):
        return value.astype(dtype or value.dtype, copy)
    _counts["to_device"] += 1
    return ndarray(_np.array(value, dtype=dtype))


def asarray(value, dtype=None):
    return array(value, dtype, copy=False)


def _add_at(target, index, values):
    if target.dtype.name not in ("int32", "float16", "float32", "float64", "uint32", "uint64"):
        raise TypeError(f"cupy.add.at does not support {target.dtype}")
    order = _SHUFFLE.permutation(len(index))
    _np.add.at(_only(target), _only(index)[order], _only(values)[order])


_offer(_np, "add", _raw, 2, globals())
globals()["add"].at = _add_at

for _name in ["all", "any", "max", "mean", "min", "sum"]:
    setattr(ndarray, _name, globals()[_name])

from . import fft, linalg  # noqa: E402, F401
