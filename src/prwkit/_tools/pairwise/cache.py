"""Finished pairs on disk: one small file each, named by a hash of the data and the settings."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._utils.backend import Array, to_host
from ..._utils.files import atomic_write, require_writable

SEARCH = 7  # raise it when a release finds other values, so that users hear of pairs that an older one made


class Outcome(NamedTuple):
    value: float
    exact: bool
    converged: bool
    search: int = SEARCH


class PairCache:
    def __init__(
        self, folder: str | os.PathLike[str], measures: list[tuple[Array, Array]], settings: list[tuple[str, int]]
    ) -> None:
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._settings = settings
        self._digests = [_arrays_digest(*measure) for measure in measures]

    def require_writable(self) -> None:
        require_writable(self._folder / "pair.json")

    def _path(self, settings: str, i: int, j: int) -> Path:
        key = f"1 {settings} {self._digests[i]} {self._digests[j]}"
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.json"

    def known(self, pairs: list[tuple[int, int]]) -> dict[tuple[int, int], Outcome]:
        found = {pair: self._get(*pair) for pair in pairs}
        return {pair: outcome for pair, outcome in found.items() if outcome is not None}

    def _get(self, i: int, j: int) -> Outcome | None:
        """The pair in either order. None if it is missing, or its file is damaged."""
        for (settings, newest), pair in itertools.product(self._settings, [(i, j), (j, i)]):
            with suppress(AttributeError, FileNotFoundError, KeyError, TypeError, ValueError):
                record = json.loads(self._path(settings, *pair).read_bytes())
                search = int(record.get("search", 1))
                if search <= newest or settings == self._settings[0][0]:  # an old key may be another method's today
                    return Outcome(float(record["value"]), bool(record["exact"]), bool(record["converged"]), search)
        return None

    def put(self, i: int, j: int, outcome: Outcome) -> None:
        with atomic_write(self._path(self._settings[0][0], i, j)) as file:
            file.write(json.dumps(outcome._asdict()).encode())


def _arrays_digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        host = np.ascontiguousarray(to_host(array))
        digest.update(f"{host.dtype.str}{host.shape}".encode())
        digest.update(host.data)
    return digest.hexdigest()
