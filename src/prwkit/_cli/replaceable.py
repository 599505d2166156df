"""Whether a file is of the kind that a command writes. Any other may be data, named by a slip as in `-o *.csv`."""

from __future__ import annotations

import csv
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

PICTURE_MARK = "Matplotlib"


def require_replaceable(path: str | None, flag: str, columns: Sequence[str] = ()) -> None:
    """`columns` are the labels that head the matrix which is about to be written."""
    if path is None or not Path(path).is_file() or not Path(path).stat().st_size:
        return
    is_ours: dict[str, Callable[[str], bool]] = {
        "save": _is_result,
        "plot": _is_picture,
        "output": lambda path: _is_matrix(path, columns),
    }
    if not is_ours[flag](path):
        raise ValueError(
            f"--{flag}: {path} exists, and is not what this command writes. Delete it, or choose a new name."
        )


def _is_result(path: str) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "prwkit_format.npy" in archive.namelist()


def _is_picture(path: str) -> bool:
    """A paper may hold Matplotlib's figures, but it has another producer."""
    content = Path(path).read_bytes()
    if content.startswith(b"%PDF"):
        return content.count(b"/Producer") == 1 and b"/Producer (Matplotlib" in content
    return PICTURE_MARK.encode() in content


def _is_matrix(path: str, columns: Sequence[str]) -> bool:
    """R writes its tables in the same form, so the labels or the numbers must show that these are distances."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            if file.read(3) != '"",':
                return False
            header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
        values = np.array([row[1:] for row in rows], dtype=float).reshape(len(rows), len(header))
    except (ValueError, csv.Error):
        return False
    if [row[0] for row in rows] == header:
        return bool((values == values.T).all() and not values.diagonal().any())
    return header == list(columns)
