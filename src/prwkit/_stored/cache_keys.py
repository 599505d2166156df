"""The keys under which releases up to 463d383 cached the default method's pairs. Nothing is written under them.

They were joblib's hash of the options: first with the method's name, and later with the pickle of `Search()`. The pairs
of other methods are searched again whatever they hold, so their keys are not needed.
"""

from __future__ import annotations

import pickle
from typing import Any


class _LBFGS:
    path = "prwkit.ascent._lbfgs", "LBFGS"

    def __init__(self) -> None:
        self.memory = 8


class _Polar:
    path = "prwkit.retractions._polar", "Polar"


class _Search:
    path = "prwkit.methods._search", "Search"

    def __init__(self) -> None:
        vars(self).update(inner=None, ascent=_LBFGS(), retraction=_Polar(), initializers=None)


def old_settings_keys(options: dict[str, Any]) -> list[str]:
    from joblib.hashing import NumpyHasher

    class Hasher(NumpyHasher):  # type: ignore[misc]
        """It writes the stand-ins above under the paths that the real classes had."""

        def save(self, obj: Any) -> None:
            if isinstance(obj, type) and hasattr(obj, "path"):
                self.write(pickle.GLOBAL + "{}\n{}\n".format(*obj.path).encode())
                self.memoize(obj)
            else:
                super().save(obj)

    return [Hasher().hash(options | {"method": method}) for method in ("auto", _Search())]
