"""AnnData files. Only the chosen part is read, with the columns of `obs` that the command names."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils.tables import name_key
from ..._utils.words import listing
from .arrays import array_as_table
from .binary import File, rare_library, reading
from .columns import CATEGORIES, from_columns
from .hdf5 import require_own_data
from .limits import Refusal, require_room
from .table import Decimals, Table


def read_anndata(file: File, wanted: str | None, decimal: Decimals, labels: Sequence[str]) -> Table:
    anndata = rare_library("anndata", file.name, f"anndata.read_h5ad({file.name!r}).to_df()")
    import h5py  # which anndata needs too

    with reading(file.name, "not an AnnData file."), h5py.File(file.path, "r") as opened, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of names that repeat
        require_own_data(opened, file.name)  # anndata follows links and references by itself
        if isinstance(opened["obs"], h5py.Dataset):
            raise Refusal(f"{file.name} was written before anndata 0.7. Read it with anndata, and write it again.")

        def read(name: str) -> Any:
            element = opened[name]
            shape = element.attrs.get("shape", getattr(element, "shape", ()))  # a sparse matrix is a group of arrays
            require_room(f"{file.name}:{name}", 8 * math.prod(map(int, shape)))
            return (anndata.io if hasattr(anndata, "io") else anndata.experimental).read_elem(element)

        part = _chosen(file.name, opened, wanted)
        matrix = read(part)
        variables = None if part.startswith("obsm/") else read("raw/var" if part == "raw/X" else "var").index
        annotations = read("obs") if labels else None

    source = file.name if wanted is None else f"{file.name}:{wanted}"
    table = _as_table(source, matrix, variables, decimal)
    if wanted is None and part != "X":
        table.notes.append(f"there is no X, so {part} is read")
    for label in labels:
        if not table.fitting(label):
            _annotate(table, annotations, label, decimal)
    return table


def _chosen(name: str, opened: Any, wanted: str | None) -> str:
    inner = [f"{group}/{each}" for group in ("obsm", "layers") for each in opened.get(group, ())]
    present = (part for part in ("X", *inner, "raw/X") if part in opened)
    parts = [part for part in present if opened[part].attrs.get("encoding-type") != "null"]
    if wanted is None:
        fitting = ["X"] if "X" in parts else parts
        if len(fitting) == 1:
            return fitting[0]
    else:
        for part in (wanted, f"obsm/{wanted}", f"layers/{wanted}", f"{wanted}/X"):
            if part in parts:
                return part
    if not parts:
        raise Refusal(f"{name} holds no matrix. Save it with X, a layer or an embedding.")
    lacking = "X" if wanted is None else f"array {wanted!r}"
    raise Refusal(f"{name} has no {lacking}. It holds {listing(parts)}. Name one, as in {name}:{parts[0]}.")


def _as_table(source: str, matrix: Any, variables: Any, decimal: Decimals) -> Table:
    if hasattr(matrix, "columns"):
        return _from_frame(source, matrix, decimal)
    if hasattr(matrix, "toarray"):
        require_room(source, 8 * math.prod(matrix.shape))
        matrix = matrix.toarray()
    table = array_as_table(source, matrix, decimal)
    table.names = None if variables is None else list(map(str, variables))
    table.is_matrix = True
    return table


def _from_frame(source: str, frame: Any, decimal: Decimals) -> Table:
    columns = []
    labels = {}
    for name, column in frame.items():
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        cells = column.to_numpy() if is_plain else column.astype(object).where(column.notna(), None)
        columns.append((str(name), cells))
        if column.dtype == "category":
            labels[str(name)] = CATEGORIES
    return from_columns(source, columns, decimal, labels)


def _annotate(table: Table, annotations: Any, label: str, decimal: Decimals) -> None:
    """Append the column of `obs` that is so named."""
    offered = list(annotations.columns)
    found = [label] if label in offered else [name for name in offered if name_key(name) == name_key(label)]
    if not found:
        raise ValueError(
            f"{table.source} has no column {label!r}. Those of obs are {listing(list(map(repr, offered))) or 'none'}."
        )
    column = _from_frame(table.source, annotations[found[:1]], decimal)
    table.names = [*map(table.name, range(table.width)), found[0]]
    table.spellings = [*(table.spellings or [{}] * table.width), *(column.spellings or [{}])]
    table.values = np.hstack([table.values, column.values])
