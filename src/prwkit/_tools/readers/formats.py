"""Which reader a file gets, by the ending of its name."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from .anndata import read_anndata
from .arrays import READERS, is_text, read_arrays
from .arrow import read_feather, read_parquet
from .binary import PACKED_ENDING, on_disk
from .delimited import Format, read_delimited
from .records import read_arff, read_json
from .sheets import read_sheet
from .table import Table

_TEXT_TABLES = {"json": read_json, "jsonl": read_json, "ndjson": read_json, "arff": read_arff}
_PARQUET = ("parquet", "pq")
_ARROW = ("feather", "arrow", "arrows", "ipc")
_WORKBOOKS = ("xlsx", "xlsm")
_KINDS = "|".join([*READERS, *_TEXT_TABLES, *_PARQUET, *_ARROW, *_WORKBOOKS, "h5ad"])
_SPEC = re.compile(rf"(?i)(?P<path>.*\.(?P<kind>{_KINDS})(?:{PACKED_ENDING})?)(?::(?P<name>.+))?")


def read_tables(spec: str, form: Format, labels: Sequence[str], weights: str | None, *, several: bool) -> list[Table]:
    """What FILE or FILE:NAME means. With `several`, a file of many arrays gives all its matrices.

    `labels` and `weights` are the columns that the command names for other roles than that of a feature.
    """
    match = _SPEC.fullmatch(spec)
    if match is None or (match["name"] and os.path.exists(spec)):
        return [read_delimited(spec, form, labels)]
    path = match["path"]
    kind = match["kind"].lower()
    name = match["name"] and match["name"].lstrip("/")

    if kind in (*_TEXT_TABLES, *_PARQUET, *_ARROW):
        _refuse_name(path, name)
    if kind in _TEXT_TABLES:
        return [_TEXT_TABLES[kind](path, form.decimals, form.encoding)]
    with on_disk(path, kind) as file:
        if kind in _WORKBOOKS:
            return [read_sheet(file, name, form)]
        if kind == "h5ad":
            return [read_anndata(file, name, form.decimals, [*labels, weights] if weights else labels)]
        if kind in (*_PARQUET, *_ARROW):
            return [(read_parquet if kind in _PARQUET else read_feather)(file, form.decimals)]
        if kind != "mat" or not is_text(file.path):
            return read_arrays(file, kind, name, form.decimals, several=several)
    _refuse_name(path, name)
    return [read_delimited(path, form, labels)]


def _refuse_name(path: str, name: str | None) -> None:
    if name is not None:
        raise ValueError(f"{path} holds a single table, so give no name after it.")
