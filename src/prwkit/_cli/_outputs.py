"""Files that the commands write. Their paths are checked before any work starts."""

from __future__ import annotations

import argparse
import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from .._base._files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_outputs(options: argparse.Namespace, *names: str) -> None:
    inputs = [*options.files, *(spec.rpartition(":")[0] for spec in options.files), options.vectors, options.stop_words]
    taken = {Path(path).resolve() for path in inputs if path}
    for name in names:
        if (given := getattr(options, name)) is None:
            continue
        path = Path(given).resolve()
        if path.is_dir():
            raise ValueError(f"--{name}: {given!r} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise ValueError(f"--{name}: the folder {Path(given).parent} does not exist. Make it first.")
        if path in taken:
            raise ValueError(f"--{name}: {given} would overwrite another file of this command. Choose a new name.")
        taken.add(path)
    if options.plot is not None:
        importlib.import_module("prwkit.plot")  # says how to install matplotlib
        if _picture_format(options.plot) not in ("png", "svg", "pdf", "jpg", "jpeg", "eps", "tif", "tiff", "webp"):
            raise ValueError(f"--plot: {options.plot} names no picture format. End it with .png, .svg or .pdf.")


def _picture_format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def new_figure(width: float, height: float) -> Figure:
    """Without pyplot, so that no screen is needed."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: str) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=_picture_format(path))
