"""The array libraries that tests run on."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.backend import Array, device, to_host

LIBRARY_OF = {
    "numpy": "numpy",
    "strict": "array_api_strict",
    "cupy": "cupy",
    "cupy32": "cupy",
    "torch32": "torch",
    "torch64": "torch",
    "torch-cuda32": "torch",
    "torch-cuda64": "torch",
}
_STAND_IN = str(Path(__file__).with_name("_standin"))


def provide_cupy() -> bool:
    """Where CuPy is not installed, put its stand-in on the path. Returns whether `cupy` is then the stand-in."""
    found = importlib.util.find_spec("cupy")
    if found is None:
        sys.path.append(_STAND_IN)
    return found is None or (found.origin or "").startswith(_STAND_IN)


@dataclass(frozen=True)
class Backend:
    """What the fixture `backend` gives. Call it to make an array of its library, device and dtype."""

    name: str

    def __call__(self, values: Any) -> Array:
        values = np.array(values, dtype=np.float32 if self.single else np.float64)
        if self.name.startswith("cupy"):
            provide_cupy()
        xp = importlib.import_module(LIBRARY_OF[self.name])
        if self.name.startswith("torch"):
            return xp.from_numpy(values).to("cuda" if "cuda" in self.name else "cpu")
        if self.name == "strict":
            return xp.asarray(values, device=xp.Device("device1"))  # which refuses to become a NumPy array
        return xp.asarray(values)

    @property
    def single(self) -> bool:
        """Whether the dtype is float32."""
        return self.name.endswith("32")

    @property
    def atomic(self) -> bool:
        """Whether sums are added up in any order, so that two runs differ in their last bits."""
        return self.name.startswith("cupy") or "cuda" in self.name

    @property
    def tol(self) -> float:
        """An absolute tolerance for numbers near 1."""
        return 2e-4 if self.single else 1e-9

    def host(self, array: Array) -> np.ndarray:
        """The array in NumPy's float64, after checking that it kept this backend's library, device and dtype."""
        found, expected = ((type(each), device(each), each.dtype) for each in (array, self([0.0])))
        if found != expected:
            raise AssertionError(f"The array should be of {expected}, but is of {found}.")
        return to_host(array).astype(float)
