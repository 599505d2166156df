"""Finished pairs on disk: one small file each, named by a hash of the data and the settings."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..._stored.cache_keys import old_settings_keys
from ..._utils.backend import Array
from ..._utils.files import atomic_write, require_writable
from ...methods import Search
from .keys import arrays_digest, settings_key

SEARCH = 7  # raise it when a release finds other values, so that the pairs of older ones are searched again


class Outcome(NamedTuple):
    value: float
    exact: bool
    converged: bool
    search: int = SEARCH
    timed_out: bool = False


def _is_final(outcome: Outcome) -> bool:
    return outcome.search >= SEARCH and not outcome.timed_out


class PairCache:
    def __init__(
        self, folder: str | os.PathLike[str], measures: list[tuple[Array, Array]], options: dict[str, Any]
    ) -> None:
        self._folder = Path(folder)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._digests = [arrays_digest(*measure) for measure in measures]
        self._key = settings_key(options)
        # An exact value is the cost in some subspace, so the higher of two is the better. But any other method is run
        # for its own sake, and a held-out value is no maximum.
        self._keeps_highest = options["method"] == Search() and "held_out" not in options
        has_older_pairs = self._keeps_highest and any(self._folder.iterdir())
        self._old_keys = old_settings_keys(options) if has_older_pairs else []

    def require_writable(self) -> None:
        require_writable(self._folder / "pair.json")

    def known(self, pairs: list[tuple[int, int]]) -> dict[tuple[int, int], Outcome]:
        """The pairs that today's search has finished."""
        newest = {pair: next(filter(_is_final, self._stored(self._key, *pair)), None) for pair in pairs}
        return {pair: outcome for pair, outcome in newest.items() if outcome}

    def put(self, i: int, j: int, outcome: Outcome) -> Outcome:
        """Returns what is kept, which may have the value of an earlier search."""
        if self._keeps_highest:
            earlier = (each for key in (self._key, *self._old_keys) for each in self._stored(key, i, j))
            highest = max((each.value for each in earlier if each.exact), default=outcome.value)
            if highest > outcome.value:
                outcome = outcome._replace(value=highest, exact=True)
        with atomic_write(self._path(self._key, i, j)) as file:
            file.write(json.dumps(outcome._asdict()).encode())
        return outcome

    def _path(self, settings: str, i: int, j: int) -> Path:
        key = f"1 {settings} {self._digests[i]} {self._digests[j]}"
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.json"

    def _stored(self, settings: str, i: int, j: int) -> Iterator[Outcome]:
        """The pair in either order. A damaged file counts as missing."""
        for pair in ((i, j), (j, i)):
            with suppress(AttributeError, FileNotFoundError, KeyError, TypeError, ValueError):
                record = json.loads(self._path(settings, *pair).read_bytes())
                flags = bool(record["exact"]), bool(record["converged"])
                search, timed_out = int(record.get("search", 1)), bool(record.get("timed_out"))
                yield Outcome(float(record["value"]), *flags, search, timed_out)
