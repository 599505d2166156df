"""Arrays from .npy, .npz and .mat files. Nothing is unpickled."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ._table import Table, listing

_SPEC = re.compile(r"(?P<path>.*\.(?P<kind>npy|npz|mat))(?::(?P<name>.+))?", re.IGNORECASE)


def is_array_file(spec: str) -> bool:
    match = _SPEC.fullmatch(spec)
    return match is not None and not (match["name"] and os.path.exists(spec))


def read_arrays(spec: str, *, several: bool) -> list[Table]:
    """The array that FILE or FILE:NAME means. With `several`, a file of many arrays gives all its matrices."""
    match = _SPEC.fullmatch(spec)
    assert match is not None
    path, wanted = match["path"], match["name"]
    with open(path, "rb") as file:
        try:
            arrays = (_read_mat if match["kind"].lower() == "mat" else _read_numpy)(file, wanted)
        except NotImplementedError as error:
            raise ValueError(f"{path} is a MATLAB 7.3 file. Save it again with save(..., '-v7').") from error
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own
            raise ValueError(
                f"{path} is cut off, damaged, or holds pickled objects, which are never opened. "
                "Save it again as an array of numbers."
            ) from error
    if wanted is not None and wanted not in arrays:
        mend = "It is a single array, so give no name." if "" in arrays else f"It holds {listing(list(arrays))}."
        raise ValueError(f"{path} has no array {wanted!r}. {mend}")
    if wanted is not None or len(arrays) == 1:
        return [_as_table(spec, arrays[wanted or next(iter(arrays))])]

    names = [name for name, array in arrays.items() if _is_real(array) and array.ndim == 2 and min(array.shape) > 1]
    if not names or (len(names) > 1 and not several):
        example = f" Name one, as in {path}:{(names or list(arrays))[0]}." if arrays else ""
        raise ValueError(f"{path} holds {listing(list(arrays)) or 'no arrays'}.{example}")
    tables = [_as_table(f"{path}:{name}", arrays[name]) for name in names]
    if others := [name for name in arrays if name not in names]:
        tables[0].notes.append(f"left out {listing(others)}, as not matrices of numbers")
    return tables


def _read_numpy(file: Any, wanted: str | None) -> dict[str, Any]:
    stored = np.load(file, allow_pickle=False)
    if isinstance(stored, np.ndarray):
        return {"": stored}
    with stored:
        return _load_wanted(stored.files, wanted, lambda name: _unless_pickled(stored, name))


def _unless_pickled(stored: Any, name: str) -> Any:
    """None for an array of objects, so that it does not keep the others from being read."""
    try:
        return stored[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None


def _read_mat(file: Any, wanted: str | None) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        file.seek(0)
        array = loadmat(file, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array

    return _load_wanted([name for name, _, _ in whosmat(file) if not name.startswith("__")], wanted, load)


def _load_wanted(names: list[str], wanted: str | None, load: Callable[[str], Any]) -> dict[str, Any]:
    return {name: load(name) if wanted in (None, name) else None for name in names}


def _is_real(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "biuf"


def _as_table(source: str, array: Any) -> Table:
    if not _is_real(array):
        held = "pickled objects, which are never opened" if array is None else getattr(array, "dtype", "no array")
        raise ValueError(f"{source} holds {held}. Save it as a plain array of real numbers.")
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"{source} has the shape {array.shape}. It needs a row for each point, and a column for each feature."
        )
    return Table(source, array.reshape(len(array), -1).astype(array.dtype.newbyteorder("="), copy=False))
