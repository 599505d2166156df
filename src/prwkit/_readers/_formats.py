"""Which reader a file gets, by the ending of its name."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from ._arrays import READERS, is_text, read_arrays
from ._delimited import Format, read_delimited
from ._records import read_arff, read_arrow, read_json
from ._sheets import read_sheet
from ._table import Table

_ONE_TABLE = dict.fromkeys(("parquet", "pq", "feather", "arrow"), read_arrow) | {"arff": read_arff}
_ONE_TABLE |= dict.fromkeys(("json", "jsonl", "ndjson"), read_json)
_KINDS = "|".join([*READERS, *_ONE_TABLE, "xlsx", "xlsm"])
_SPEC = re.compile(rf"(?i)(?P<path>.*\.(?P<kind>{_KINDS})(\.(gz|bz2|xz|zip))?)(?::(?P<name>.+))?")


def read_tables(spec: str, form: Format, labels: Sequence[str], *, several: bool) -> list[Table]:
    """What FILE or FILE:NAME means. With `several`, a file of many arrays gives all its matrices."""
    match = _SPEC.fullmatch(spec)
    if match is None or (match["name"] and os.path.exists(spec)):
        return [read_delimited(spec, form, labels)]
    path, kind, name = match["path"], match["kind"].lower(), match["name"] and match["name"].lstrip("/")
    if kind in ("xlsx", "xlsm"):
        return [read_sheet(path, name, form, labels)]
    if kind not in _ONE_TABLE and not (kind == "mat" and is_text(path)):
        return read_arrays(path, kind, name, several=several)
    if name is not None:
        raise ValueError(f"{path} holds a single table, so give no name after it.")
    return [read_delimited(path, form, labels) if kind == "mat" else _ONE_TABLE[kind](path)]
