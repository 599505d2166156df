"""Arrays from the files of NumPy, MATLAB, HDF5 and others. No code is ever unpickled."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from .._base._backend import to_host
from .._base._extras import import_extra
from ._limits import Refusal, require_room
from ._records import from_columns, reading
from ._table import Table, listing

_MATLAB_NUMBERS = re.compile(rb"double|single|logical|u?int\d+")


def is_text(path: str) -> bool:
    """MATLAB's save -ascii and Octave write text under the name .mat."""
    with open(path, "rb") as file:
        return bool(head := file.read(512)) and b"\0" not in head and not head.startswith(b"MATLAB")


def read_arrays(path: str, kind: str, wanted: str | None, *, several: bool) -> list[Table]:
    read, mend = READERS[kind]
    with reading(path, mend):
        arrays = read(path, wanted)
    tables = _choose(path, arrays, wanted, several)
    for table in tables:
        table.is_vector = kind == "mat" and len(table.values) == 1 and table.width > 1
    return tables


def _choose(path: str, arrays: dict[str, Any], wanted: str | None, several: bool) -> list[Table]:
    spec = path if wanted is None else f"{path}:{wanted}"
    if wanted is not None and wanted not in arrays:
        mend = "It is a single array, so give no name." if "" in arrays else f"It holds {listing(list(arrays))}."
        raise ValueError(f"{path} has no array {wanted!r}. {mend}")
    if wanted is not None or len(arrays) == 1:
        return [_as_table(spec, arrays[wanted or next(iter(arrays))])]

    names = [name for name, array in arrays.items() if _is_real(array) and array.ndim == 2 and min(array.shape) > 1]
    names = names or [name for name, array in arrays.items() if _is_real(array) and array.size > 1]  # vectors
    if not names or (len(names) > 1 and not several):
        example = f" Name one, as in {path}:{(names or list(arrays))[0]}." if arrays else ""
        raise ValueError(f"{path} holds {listing(list(arrays)) or 'no arrays'}.{example}")
    tables = [_as_table(f"{path}:{name}", arrays[name]) for name in names]
    if others := [name for name in arrays if name not in names]:
        tables[0].notes.append(f"left out {listing(others)}, as not matrices of numbers")
    return tables


def _read_numpy(path: str, wanted: str | None) -> dict[str, Any]:
    require_room(path, os.path.getsize(path))
    with open(path, "rb") as file:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return {"": stored}
        sparse = {"format", "shape", "data"} <= set(stored.files)
        members = (each for each in stored.zip.infolist() if sparse or wanted in (None, each.filename[:-4]))
        require_room(path, sum(each.file_size for each in members))
        if sparse:
            return {"": _dense(path, import_module("scipy.sparse").load_npz(path))}
        return _load_wanted(stored.files, wanted, lambda name: _unless_pickled(stored, name))


def _unless_pickled(stored: Any, name: str) -> Any:
    """None for an array of objects, so that it does not keep the others from being read."""
    try:
        return stored[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _read_mat(path: str, wanted: str | None) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    if matfile_version(path, appendmat=False)[0] == 2:  # version 7.3
        return _read_hdf5(path, wanted, matlab=True)
    with suppress(TypeError):  # SciPy cannot list a file that holds an object, although it can read the rest
        shapes = [shape for name, shape, _ in whosmat(path, False) if wanted in (None, name)]
        require_room(path, 8 * sum(map(math.prod, shapes)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of those objects
        found = loadmat(path, appendmat=False, variable_names=wanted and [wanted])
        found = found if wanted is None or wanted in found else loadmat(path, appendmat=False)
    return {name: _dense(path, array) for name, array in found.items() if not name.startswith("__") and name != "None"}


def _read_market(path: str, wanted: str | None) -> dict[str, Any]:
    from scipy.io import mminfo, mmread

    require_room(path, 8 * math.prod(mminfo(path)[:2]))
    return {"": _dense(path, mmread(path))}


def _dense(path: str, array: Any) -> Any:
    if not hasattr(array, "toarray"):
        return array
    require_room(path, 8 * math.prod(array.shape))
    return array.toarray()


def _read_hdf5(path: str, wanted: str | None, matlab: bool = False) -> dict[str, Any]:
    h5py = import_extra("h5py", "Reading MATLAB 7.3 (not saved with '-v7')" if matlab else "Reading HDF5", "files")

    def load(name: str) -> Any:
        dataset, kind = file[name], file[name].attrs.get("MATLAB_class", b"double")
        if dataset.shape is None or dataset.dtype.kind == "O" or not _MATLAB_NUMBERS.fullmatch(bytes(kind)):
            return np.array(None)
        require_room(path, 8 * dataset.size)
        return dataset[()].T if matlab else dataset[()]  # MATLAB stores its columns first

    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        names += [wanted] if wanted and wanted not in names else []  # a visit passes links by
        names = [name for name in names if isinstance(file.get(name), h5py.Dataset) and not (matlab and "/" in name)]
        return _load_wanted(names, wanted, load)


def _read_tensors(path: str, wanted: str | None) -> dict[str, Any]:
    require_room(path, os.path.getsize(path))
    if path.lower().endswith(".safetensors"):
        return _library("safetensors.numpy", path, f"safetensors.numpy.load_file({path!r})[NAME]").load_file(path)
    torch = _library("torch", path, f"torch.load({path!r}).numpy()")
    found = torch.load(path, map_location="cpu", weights_only=True)
    found = found if isinstance(found, dict) else {"": found}
    return {str(name): to_host(each) for name, each in found.items() if torch.is_tensor(each)}


def _read_cells(path: str, wanted: str | None) -> dict[str, Any]:
    require_room(path, os.path.getsize(path))
    cells = _library("anndata", path, f"anndata.read_h5ad({path!r}).to_df()").read_h5ad(path)
    if wanted not in (None, "X"):
        return {name: np.asarray(each) for name, each in cells.obsm.items()}
    return {wanted or "": np.rec.fromarrays(_dense(path, cells.X).T, [(name, float) for name in cells.var_names])}


def _library(name: str, path: str, array: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise Refusal(f"{path} needs {name.split('.')[0]}. Install it, or run numpy.save('x.npy', {array}).") from None


def _load_wanted(names: list[str], wanted: str | None, load: Callable[[str], Any]) -> dict[str, Any]:
    return {name: load(name) if wanted in (None, name) else None for name in names}


def _is_real(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "biuf"


def _as_table(source: str, array: Any) -> Table:
    if isinstance(array, np.ndarray) and array.dtype.names and array.ndim == 1:
        return from_columns(source, ((name, array[name]) for name in array.dtype.names))
    if not _is_real(array):
        held = "pickled objects, which are never opened" if array is None else getattr(array, "dtype", "no array")
        raise ValueError(f"{source} holds {held}. Save it as a plain array of real numbers.")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{source} has the shape {array.shape}. It needs a row for each point.")
    return Table(source, array.reshape(len(array), -1).astype(array.dtype.newbyteorder("="), copy=False))


_PICKLED = "holds pickled objects, which are never opened. Save it again as an array of numbers."
READERS: dict[str, tuple[Callable[[str, str | None], dict[str, Any]], str]] = {
    **dict.fromkeys(("npy", "npz"), (_read_numpy, _PICKLED)),
    **dict.fromkeys(("pt", "pth", "safetensors"), (_read_tensors, _PICKLED)),
    **dict.fromkeys(("h5", "hdf5", "hdf"), (_read_hdf5, "not an HDF5 file.")),
    "h5ad": (_read_cells, "not an AnnData file with distinct names for its variables."),
    "mat": (_read_mat, "not a MATLAB file. Save it again with save(..., '-v7')."),
    "mtx": (_read_market, "not a Matrix Market file."),
}
