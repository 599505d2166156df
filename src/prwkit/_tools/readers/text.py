"""Text files, packed or not."""

from __future__ import annotations

import codecs
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from lzma import LZMAError
from typing import Any, TextIO

from .limits import room

_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, or a zip archive of several files",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array without .npy in its name",
    b"%PDF": "a PDF file",
    **{bytes([0x80, protocol]): "a pickle, which is never opened" for protocol in range(2, 6)},
}
_PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ": "lzma", **{b"BZh%d1AY" % level: "bz2" for level in range(10)}}
_NAME_IT = (
    "Save it as UTF-8, or name its encoding, as in --encoding cp1252 or --encoding utf-16 (in Python, encoding=)."
)
_ENOUGH_TO_JUDGE = 2**25  # unpacked bytes


@contextmanager
def open_text(path: str | os.PathLike[str], encoding: str | None = None) -> Iterator[TextIO]:
    """UTF-8, with or without its mark, unless `encoding` names another. A guess would change names, and so numbers."""
    name = os.fspath(path)
    with unpacked(name) as (stream, _):
        head = stream.peek(1024)[:1024]
        _require_text(head, name, may_be_wide=encoding is not None)
        try:
            is_utf8 = codecs.lookup(encoding or "utf-8").name == "utf-8" or head.startswith(codecs.BOM_UTF8)
            text = io.TextIOWrapper(stream, "utf-8-sig" if is_utf8 else encoding)
        except LookupError:
            raise ValueError(f"The encoding {encoding!r} is unknown. Use a name such as utf-8 or cp1251.") from None
        try:
            yield text
        except UnicodeError as error:
            raise ValueError(f"{name} is not {encoding or 'UTF-8'} text, or is not a text file. {_NAME_IT}") from error


@contextmanager
def unpacked(path: str) -> Iterator[tuple[Any, Any]]:
    """The bytes within a file, and the file itself."""
    with open(path, "rb") as file:
        stream = file
        try:
            stream = _within(file, path)
            yield stream, file
        except (EOFError, OSError, RuntimeError, LZMAError, zlib.error, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is cut off, damaged or locked ({error}). Copy it again.") from error
        finally:
            stream.close()


def _within(file: io.BufferedReader, path: str) -> Any:
    """The first bytes decide, and not the name. An archive counts only if it holds one file."""
    head = file.peek(8)
    for magic, module in _PACKERS.items():
        if head.startswith(magic):
            return import_module(module).open(file)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        archive = zipfile.ZipFile(path)
        names = [name for name in archive.namelist() if not name.endswith("/") and "MACOSX/" not in name]
        if len(names) == 1:
            return archive.open(names[0])
    return file


def unpacked_size(path: str) -> float:
    """The bytes of text in a file, or 0 for a pipe. A large packed file is judged by its beginning."""
    if not os.path.isfile(path):
        return 0
    size = os.path.getsize(path)
    limit = room()
    with unpacked(path) as (stream, file):
        if stream is file:
            return size
        total = 0
        while True:
            chunk = stream.read(2**22)
            total += len(chunk)
            knows_ratio = 0 < file.tell() < size
            if chunk and knows_ratio and (total >= _ENOUGH_TO_JUDGE or total > limit):
                return total * size / file.tell()
            if not chunk or total > limit:
                return total


def _require_text(head: bytes, name: str, may_be_wide: bool) -> None:
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValueError(f"{name} is {kind}. Give it the ending of its format, or export it as CSV or .npy.")
    if not may_be_wide and sum(byte < 9 or 13 < byte < 26 for byte in head) > 8 + len(head) / 50:
        raise ValueError(f"{name} is not UTF-8 text, or is not a text file. {_NAME_IT}")
