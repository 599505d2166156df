"""Text files in the encodings that people save them in, gzipped or not."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TextIO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array without .npy in its name",
    b"%PDF": "a PDF file",
    **{bytes([0x80, protocol]): "a pickle, which is never opened" for protocol in range(2, 6)},
}
_guessed = ContextVar("guessed", default=False)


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
    name = os.fspath(path)
    _guessed.set(False)
    with open(path, "rb") as file:
        try:
            stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            codec = _choose_codec(stream.peek(1024)[:1024], encoding, name)
            errors = "prwkit-cp1252" if codec.startswith("utf-8") and not encoding else "strict"
            with io.TextIOWrapper(stream, codec, errors) as text:
                yield text
        except UnicodeError as error:
            raise ValueError(f"{name} is not valid {codec} text. Save it as UTF-8, or name its encoding.") from error
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{name} is a gzip file that is cut off or damaged. Copy it again.") from error
    if _guessed.get():
        note = "not UTF-8, so read as cp1252. If words look wrong, name the encoding"
        if tell is None:
            warnings.warn(f"{name}: {note}.", stacklevel=2)
        else:
            tell(note)


def unpacked_size(file: TextIO) -> float:
    """The bytes in a file from `open_text`. For a gzip file it is a forecast from what has been read. 0 for a pipe."""
    with suppress(AttributeError, OSError):
        stream: Any = file.buffer
        size = os.fstat(stream.fileno()).st_size
        return size * stream.tell() / max(stream.fileobj.tell(), 1) if hasattr(stream, "fileobj") else size
    return 0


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
