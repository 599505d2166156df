"""Which reader a file gets, by the ending of its name."""

from __future__ import annotations

import os
import re

from ._arrays import is_text, read_arrays
from ._delimited import Format, read_delimited
from ._records import read_arff, read_json, read_parquet, read_sheet
from ._table import Table

_SPEC = re.compile(
    r"(?P<path>.*\.(?P<kind>npy|npz|mat|mtx|h5|hdf5|hdf|parquet|pq|xlsx|xlsm|arff|json|jsonl))(?::(?P<name>.+))?",
    re.IGNORECASE,
)
_ONE_TABLE = {"parquet": read_parquet, "pq": read_parquet, "arff": read_arff, "json": read_json, "jsonl": read_json}


def read_tables(spec: str, form: Format, group: str | None, *, several: bool) -> list[Table]:
    """What FILE or FILE:NAME means. With `several`, a file of many arrays gives all its matrices."""
    match = _SPEC.fullmatch(spec)
    if match is None or (match["name"] and os.path.exists(spec)):
        return [read_delimited(spec, form, group)]
    path, kind, name = match["path"], match["kind"].lower(), match["name"] and match["name"].lstrip("/")
    if kind in ("xlsx", "xlsm"):
        return [read_sheet(path, name, form, group)]
    if kind not in _ONE_TABLE and not (kind == "mat" and is_text(path)):
        return read_arrays(path, kind, name, several=several)
    if name is not None:
        raise ValueError(f"{path} holds a single table, so give no name after it.")
    return [read_delimited(path, form, group) if kind == "mat" else _ONE_TABLE[kind](path)]
