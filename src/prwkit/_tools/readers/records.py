"""Text files whose cells have types: JSON and ARFF."""

from __future__ import annotations

import contextlib
import io
import json
import re
from typing import Any

import numpy as np

from .binary import reading
from .columns import CATEGORIES, ROW_INDEX, from_columns
from .limits import require_room, room
from .table import Decimals, Table
from .text import open_text, unpacked_size

_BYTES_PER_CHARACTER = 8  # of Python's objects, for a format that is parsed whole
_FEW_KEYS = 10  # up to which the keys of a dict of lists are surely the names of columns
_NOT_SPACE = re.compile(r"\S")


def read_arff(path: str, decimal: Decimals, encoding: str | None) -> Table:
    from scipy.io import arff

    text = io.StringIO(_whole_text(path, encoding))
    with reading(path, "an ARFF file with strings or sparse rows, which cannot be read. Export it as CSV."):
        records, about = arff.loadarff(text)
    labels = {name: CATEGORIES for name in about.names() if about[name][0] == "nominal"}
    return from_columns(path, ((name, records[name]) for name in about.names()), decimal, labels)


def _whole_text(path: str, encoding: str | None) -> str:
    require_room(path, _BYTES_PER_CHARACTER * unpacked_size(path))
    with open_text(path, encoding) as file:
        text = file.read(int(room() / _BYTES_PER_CHARACTER) + 1)
    require_room(path, _BYTES_PER_CHARACTER * len(text))
    return text


def read_json(path: str, decimal: Decimals, encoding: str | None) -> Table:
    """A list of rows or of records, one such on each line, a dict of columns or of rows, or a layout of pandas."""
    data = _parsed(path, _whole_text(path, encoding))

    if isinstance(data, list):
        return _from_list(path, data, decimal)
    if not isinstance(data, dict) or not data:
        raise _not_a_table(path)
    if data.keys() - {"index"} == {"columns", "data"} and _are_all(data["data"], list):
        return _from_split(path, data["columns"], data["data"], decimal)
    if data.keys() == {"schema", "data"} and _are_all(data["data"], dict):
        return _from_records(path, data["data"], decimal, _labels_of_schema(data["schema"]))
    return _from_dict(path, data, decimal)


def _parsed(path: str, text: str) -> Any:
    """One value, or a list of the values that follow each other."""
    decoder = json.JSONDecoder()
    values = []
    place = 0
    while True:
        following = _NOT_SPACE.search(text, place)
        if following is None:
            break
        try:
            value, place = decoder.raw_decode(text, following.start())
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, character {error.colno}"
            raise ValueError(f"{path} is cut off, damaged, or not JSON: at {where}, {error.msg}. Correct it.") from None
        except (RecursionError, ValueError) as error:
            raise ValueError(f"{path} is JSON that Python cannot read ({error}). Export it as CSV.") from None
        values.append(value)
    if len(values) != 1:
        return values
    is_named_as_lines = re.search(r"(?i)\.(jsonl|ndjson)", path) is not None
    is_one_row = is_named_as_lines and not (_are_all(values[0], dict) or _are_all(values[0], list))
    return values if is_one_row else values[0]


def _not_a_table(path: str) -> ValueError:
    return ValueError(
        f"{path} is JSON, but not a list of rows, a list of records, or a dict of columns. Save it as one."
    )


def _are_all(items: Any, kind: type) -> bool:
    return isinstance(items, list) and all(isinstance(item, kind) for item in items)


def _from_list(path: str, items: list[Any], decimal: Decimals) -> Table:
    if _are_all(items, dict):
        return _from_records(path, items, decimal)
    if any(isinstance(item, dict) for item in items):
        raise _not_a_table(path)
    rows = [item if isinstance(item, list) else [item] for item in items]
    with contextlib.suppress(ValueError):
        values: np.ndarray = np.array(rows)
        if values.dtype.kind in "biuf" and values.size:
            return Table(path, values.reshape(len(rows), -1).astype(float))
    table = _from_split(path, list(range(len(rows[0]))), rows, decimal)
    table.names = None
    return table


def _from_split(path: str, names: Any, rows: list[list[Any]], decimal: Decimals) -> Table:
    """pandas' orient="split"."""
    if not isinstance(names, list):
        raise _not_a_table(path)
    for number, row in enumerate(rows, 1):
        if len(row) != len(names):
            raise ValueError(
                f"{path}, row {number}: it has {len(row)} cells, but the table has {len(names)}. Correct it."
            )
    return from_columns(path, ((str(name), [row[j] for row in rows]) for j, name in enumerate(names)), decimal)


def _from_records(
    path: str, records: list[dict[Any, Any]], decimal: Decimals, labels: dict[str, str] | None = None
) -> Table:
    names = dict.fromkeys(key for record in records for key in record)
    return from_columns(
        path, ((str(name), [record.get(name) for record in records]) for name in names), decimal, labels
    )


def _labels_of_schema(schema: Any) -> dict[str, str]:
    """pandas' orient="table" marks its categories and its index."""
    if not isinstance(schema, dict) or not _are_all(schema.get("fields"), dict):
        return {}
    categories = [field.get("name") for field in schema["fields"] if "enum" in field.get("constraints", ())]
    labels = dict.fromkeys(map(str, categories), CATEGORIES)
    return labels | dict.fromkeys(map(str, schema.get("primaryKey", ())), ROW_INDEX)


def _from_dict(path: str, data: dict[str, Any], decimal: Decimals) -> Table:
    """The rows are the level that is numbered, or else the inner one if that is the longer."""
    if not all(isinstance(each, dict | list) for each in data.values()):
        raise _not_a_table(path)
    outer = {key: each if isinstance(each, dict) else dict(enumerate(each)) for key, each in data.items()}
    inner_keys = list(dict.fromkeys(key for each in outer.values() for key in each))
    outer_is_numbered = all(key.isdecimal() for key in outer)
    inner_is_numbered = all(str(key).isdecimal() for key in inner_keys)
    if outer_is_numbered == inner_is_numbered and len(inner_keys) <= len(outer):
        raise ValueError(f"{path} could be saved by index or by column. Save it with to_json(orient='records').")

    if outer_is_numbered and not inner_is_numbered:
        table = _from_records(path, list(outer.values()), decimal)
        table.notes.append("the outer keys are read as rows")
        return table
    table = from_columns(path, ((name, [outer[name].get(key) for key in inner_keys]) for name in outer), decimal)
    are_vectors = all(isinstance(each, list) for each in data.values()) and not np.isnan(table.values).any()
    if are_vectors and len(outer) > max(len(inner_keys), _FEW_KEYS):
        table.doubt_of_axes = (
            f"{path} could hold {len(outer):,} points by their ids, or {len(outer):,} columns by their names. "
            "Pass --transpose for points, or --columns '*' for columns."
        )
    elif are_vectors and len(outer) > _FEW_KEYS:
        table.notes.append("the keys are read as columns. If each names a point, pass --transpose")
    elif not inner_is_numbered:
        table.notes.append("the outer keys are read as columns")
    return table
