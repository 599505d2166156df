"""Text files in the encodings that people save them in, packed or not."""

from __future__ import annotations

import codecs
import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from lzma import LZMAError
from typing import Any, TextIO

from .limits import room

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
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
_guessed = ContextVar("guessed", default=False)
_ENOUGH_TO_JUDGE = 2**25  # unpacked bytes


def _as_cp1252(error: Any) -> tuple[str, int]:
    _guessed.set(True)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("prwkit-cp1252", _as_cp1252)


@contextmanager
def open_text(
    path: str | os.PathLike[str], encoding: str | None = None, tell: Callable[[str], None] | None = None
) -> Iterator[TextIO]:
    """A byte-order mark decides, then `encoding`. With neither, bytes that are not UTF-8 are read as cp1252.

    That guess is passed to `tell`, or else to a warning.
    """
    _guessed.set(False)
    name = os.fspath(path)
    with unpacked(name) as (stream, _):
        codec = _choose_codec(stream.peek(1024)[:1024], encoding, name)
        may_guess = not encoding and codec.startswith("utf-8")
        try:
            yield io.TextIOWrapper(stream, codec, "prwkit-cp1252" if may_guess else "strict")
        except UnicodeError as error:
            raise ValueError(f"{name} is not valid {codec} text. Save it as UTF-8, or name its encoding.") from error
    if _guessed.get():
        note = "not UTF-8, so read as cp1252. If words look wrong, name the encoding"
        if tell is None:
            warnings.warn(f"{name}: {note}.", stacklevel=2)
        else:
            tell(note)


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


def _choose_codec(head: bytes, encoding: str | None, name: str) -> str:
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise ValueError(f"{name} is {kind}. Give it the ending of its format, or export it as CSV or .npy.")
    if encoding is not None:
        try:
            "".encode(encoding)
        except LookupError:
            raise ValueError(f"The encoding {encoding!r} is unknown. Use a name such as utf-8 or cp1251.") from None
        return encoding
    for codec, high_bytes, low_bytes in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high_bytes.count(0) > len(head) / 4 and low_bytes.count(0) < len(head) / 50:
            return codec
    if sum(byte < 9 or 13 < byte < 26 for byte in head) > 8 + len(head) / 50:
        raise ValueError(f"{name} is not a text file. Export it as CSV or plain text.")
    return "utf-8"
