"""Files of one or more arrays: NumPy, MATLAB, HDF5, Matrix Market and tensors. No code is ever unpickled.

Each reader gives a dict from names to arrays. It may leave None for those that are not wanted. The one array of a file
without names is under "".
"""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._utils.extras import import_extra
from ..._utils.words import listing
from .binary import File, reading
from .columns import Unreadable, as_text, from_columns
from .hdf5 import own_element, require_own_data
from .limits import require_room
from .table import Decimals, Table
from .tensors import read_safetensors, read_torch

_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_PICKLED = "pickled objects, which are never opened"


def is_text(path: str) -> bool:
    """MATLAB's save -ascii and Octave write text under the name .mat."""
    with open(path, "rb") as file:
        head = file.read(512)
    return bool(head) and b"\0" not in head and not head.startswith(b"MATLAB")


def read_arrays(file: File, kind: str, wanted: str | None, decimal: Decimals, *, several: bool) -> list[Table]:
    tables = _choose(file.name, READERS[kind](file, wanted), wanted, decimal, several)
    for table in tables:
        table.is_vector = kind == "mat" and len(table.values) == 1 and table.width > 1
    return tables


def _choose(path: str, arrays: dict[str, Any], wanted: str | None, decimal: Decimals, several: bool) -> list[Table]:
    if wanted is not None:
        if wanted not in arrays:
            remedy = "It is a single array, so give no name." if "" in arrays else f"It holds {listing(list(arrays))}."
            raise ValueError(f"{path} has no array {wanted!r}. {remedy}")
        return [array_as_table(f"{path}:{wanted}", arrays[wanted], decimal)]
    if len(arrays) == 1:
        return [array_as_table(path, next(iter(arrays.values())), decimal)]

    matrices = [name for name, array in arrays.items() if _is_real(array) and array.ndim == 2 and min(array.shape) > 1]
    vectors = [name for name, array in arrays.items() if _is_real(array) and array.size > 1]
    names = matrices or vectors
    if not names or (len(names) > 1 and not several):
        example = f" Name one, as in {path}:{(names or list(arrays))[0]}." if arrays else ""
        raise ValueError(f"{path} holds {listing(list(arrays)) or 'no arrays'}.{example}")
    tables = [array_as_table(f"{path}:{name}", arrays[name], decimal) for name in names]
    others = [name for name in arrays if name not in names]
    if others:
        tables[0].notes.append(f"left out {listing(others)}, as not matrices of numbers")
    return tables


def _is_real(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "biuf"


def array_as_table(source: str, array: Any, decimal: Decimals) -> Table:
    if isinstance(array, np.ndarray) and array.dtype.names and array.ndim == 1:
        return from_columns(source, ((name, array[name]) for name in array.dtype.names), decimal)
    if not _is_real(array):
        held = array.why if isinstance(array, Unreadable) else getattr(array, "dtype", "no array")
        raise ValueError(f"{source} holds {held}. Save it as a plain array of real numbers.")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{source} has the shape {array.shape}. It needs a row for each point.")
    return Table(source, array.reshape(len(array), -1).astype(array.dtype.newbyteorder("="), copy=False))


def _read_numpy(file: File, wanted: str | None) -> dict[str, Any]:
    otherwise = f"holds {_PICKLED}. Save it again as an array of numbers."
    with reading(file.name, otherwise), open(file.path, "rb") as stream:
        if not stream.peek(2).startswith(b"PK"):  # not an archive
            require_room(file.name, os.path.getsize(file.path))
        stored = np.load(stream, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return {"": stored}

        is_sparse = {"format", "shape", "data"} <= set(stored.files)
        needed = [each for each in stored.zip.infolist() if is_sparse or wanted in (None, each.filename[:-4])]
        require_room(file.name, sum(each.file_size for each in needed))
        if is_sparse:
            from scipy.sparse import load_npz

            return {"": _dense(file, load_npz(file.path))}
        return _load_wanted(stored.files, wanted, lambda name: _unless_pickled(stored, name))


def _unless_pickled(stored: Any, name: str) -> Any:
    try:
        return stored[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return Unreadable(_PICKLED)


def _read_mat(file: File, wanted: str | None) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with reading(file.name, "not a MATLAB file. Save it again with save(..., '-v7')."), warnings.catch_warnings():
        if matfile_version(file.path, appendmat=False)[0] == 2:  # version 7.3
            return _read_hdf5(file, wanted, matlab=True)
        with suppress(TypeError):  # SciPy cannot list a file that holds an object, although it can read the rest
            shapes = [shape for name, shape, _ in whosmat(file.path, False) if wanted in (None, name)]
            require_room(file.name, 8 * sum(map(math.prod, shapes)))
        warnings.simplefilter("ignore")  # of those objects
        found = loadmat(file.path, appendmat=False, variable_names=None if wanted is None else [wanted])
        if wanted is not None and wanted not in found:  # for the message, which lists the names
            found = loadmat(file.path, appendmat=False)
    return {name: _dense(file, array) for name, array in found.items() if not name.startswith("__") and name != "None"}


def _read_market(file: File, wanted: str | None) -> dict[str, Any]:
    from scipy.io import mminfo, mmread

    with reading(file.name, "not a Matrix Market file."):
        require_room(file.name, 8 * math.prod(mminfo(file.path)[:2]))
        return {"": _dense(file, mmread(file.path))}


def _dense(file: File, array: Any) -> Any:
    if not hasattr(array, "toarray"):
        return array
    require_room(file.name, 8 * math.prod(array.shape))
    return array.toarray()


def _read_hdf5(file: File, wanted: str | None, matlab: bool = False) -> dict[str, Any]:
    h5py = import_extra("h5py", "Reading MATLAB 7.3 (not saved with '-v7')" if matlab else "Reading HDF5", "files")

    def load(name: str) -> Any:
        dataset = own_element(opened, name, file.name)
        require_own_data(dataset, file.name)
        try:
            dtype = dataset.dtype
        except (TypeError, ValueError):
            return Unreadable("a type that NumPy lacks")
        matlab_class = as_text(dataset.attrs.get("MATLAB_class", "double"))
        if dataset.shape is None or dtype.kind == "O" or not _MATLAB_NUMBERS.fullmatch(matlab_class):
            return Unreadable("text or objects")
        require_room(file.name, 8 * dataset.size)
        return dataset[()].T if matlab else dataset[()]  # MATLAB stores its columns first

    with reading(file.name, "not an HDF5 file."), h5py.File(file.path, "r") as opened:
        names: list[str] = []
        opened.visit(names.append)
        if wanted and wanted not in names:  # a visit passes links by
            names.append(wanted)
        elements = {name: own_element(opened, name, file.name) for name in names if not (matlab and "/" in name)}
        names = [name for name, element in elements.items() if isinstance(element, h5py.Dataset)]
        return _load_wanted(names, wanted, load)


def _load_wanted(names: list[str], wanted: str | None, load: Callable[[str], Any]) -> dict[str, Any]:
    return {name: load(name) if wanted in (None, name) else None for name in names}


READERS: dict[str, Callable[[File, str | None], dict[str, Any]]] = {
    "npy": _read_numpy,
    "npz": _read_numpy,
    "pt": read_torch,
    "pth": read_torch,
    "safetensors": read_safetensors,
    "h5": _read_hdf5,
    "hdf5": _read_hdf5,
    "hdf": _read_hdf5,
    "mat": _read_mat,
    "mtx": _read_market,
}
