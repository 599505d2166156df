"""Keeps an HDF5 file from making us read another file, by a link, by external storage or by a virtual dataset."""

from __future__ import annotations

from typing import Any

from .limits import Refusal

_MOST_LINKS = 16  # in a row, as HDF5 itself allows


def own_element(group: Any, path: str, source: str, links_left: int = _MOST_LINKS) -> Any:
    """The group or the dataset at the path, or None. Each link is looked at before it is followed."""
    import h5py

    element = group.file if path.startswith("/") else group
    for name in (name for name in path.split("/") if name not in ("", ".")):
        link = element.get(name, getlink=True) if isinstance(element, h5py.Group) and links_left else None
        if link is None:
            return None
        if isinstance(link, h5py.ExternalLink):
            raise _refusal(source, path)
        is_soft = isinstance(link, h5py.SoftLink)
        element = own_element(element, link.path, source, links_left - 1) if is_soft else element[name]
    return element


def require_own_data(element: Any, source: str) -> None:
    """Of a dataset, or of all that a group leads to."""
    import h5py

    waiting, seen = [element], set()
    while waiting:
        element = waiting.pop()
        if element is None or element.id in seen:
            continue
        seen.add(element.id)
        if isinstance(element, h5py.Group):
            waiting += [own_element(element, name, source) for name in element]
        elif isinstance(element, h5py.Dataset) and (element.external or element.is_virtual):
            raise _refusal(source, element.name)


def _refusal(source: str, path: str) -> Refusal:
    return Refusal(
        f"{source}: {path!r} keeps its data in another file, which is never opened. Name that file, or save a copy "
        "that holds the data itself."
    )
