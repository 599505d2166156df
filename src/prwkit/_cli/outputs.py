"""What the commands print and write. Paths are checked before any work starts."""

from __future__ import annotations

import argparse
import importlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._utils.files import atomic_write, require_writable
from .._utils.words import printable
from .replaceable import PICTURE_MARK, require_replaceable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 10
_UNSIGNED_FORMATS = ("jpg", "jpeg", "tif", "tiff", "webp")  # in the others, Matplotlib writes its name by itself
_SOFTWARE_TAG = 305


@contextmanager
def printing_last(text: str | None) -> Iterator[None]:
    """Files come first, so that a closed pipe cannot lose them. The text is printed even if they fail."""
    try:
        yield
    finally:
        if text is not None:
            print(text, flush=True)


def as_json(record: dict[str, Any]) -> str:
    return "{\n" + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items()) + "\n}"


def share_records(shares: list[tuple[str, float]]) -> list[dict[str, Any]]:
    return [{"name": name, "share": share} for name, share in shares]


def share_lines(shares: list[tuple[str, float]]) -> list[str]:
    lines = [f"  {share:6.1%}  {printable(name)}" for name, share in shares[:_SHOWN]]
    others = shares[_SHOWN:]
    if others:
        lines.append(f"  {sum(share for _, share in others):6.1%}  ({len(others):,} more)")
    return lines


def check_outputs(options: argparse.Namespace, *names: str, references: Sequence[str] = ()) -> None:
    specs = [*options.files, *references]
    inputs = [*specs, *(spec.rpartition(":")[0] for spec in specs), options.vectors, options.stop_words]
    taken = {Path(path).resolve() for path in inputs if path}
    for name in names:
        given = getattr(options, name)
        if given is None:
            continue
        path = Path(os.path.realpath(given))
        if os.path.isdir(path):
            raise ValueError(f"--{name}: {given!r} is a folder. Give the name of a file.")
        if not os.path.exists(given) and not os.path.isdir(path.parent):
            raise ValueError(f"--{name}: the folder {Path(given).parent} does not exist. Make it first.")
        if path in taken:
            raise ValueError(f"--{name}: {given} would overwrite another file of this command. Choose a new name.")
        try:
            require_writable(given)
        except OSError as error:
            raise ValueError(f"--{name}: {given} cannot be written ({error.strerror}). Choose another path.") from None
        if name != "output":  # a matrix is known by its labels, once they are read
            require_replaceable(given, name)
        taken.add(path)
    if options.plot is not None:
        importlib.import_module("prwkit.plot")  # says how to install matplotlib
        if _picture_format(options.plot) not in ("png", "svg", "pdf", "eps", *_UNSIGNED_FORMATS):
            raise ValueError(f"--plot: {options.plot} names no picture format. End it with .png, .svg or .pdf.")


def _picture_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def new_figure(width: float, height: float) -> Figure:
    """Without pyplot, so that no screen is needed."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: str) -> None:
    from PIL import Image  # which Matplotlib needs too

    options: dict[str, Any] = {}
    if _picture_format(path) in _UNSIGNED_FORMATS:
        exif = Image.Exif()
        exif[_SOFTWARE_TAG] = PICTURE_MARK
        options["pil_kwargs"] = {"exif": exif}
    with atomic_write(path) as file:
        figure.savefig(file, format=_picture_format(path), **options)
