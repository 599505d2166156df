"""What every check needs: test arrays in the right library, and failures that name the part."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from .._utils.backend import Array, asarray_like, device, epsilon, is_array, library_name, to_host
from .._utils.warnings import PluginError
from ..interfaces import Part
from ..interfaces._registry import resolve


class Bench:
    """As a context manager, it also checks that the part changed neither itself nor the arrays that it was given."""

    def __init__(self, kind: str | None, part: Any, like: Array | None) -> None:
        self.given = part if kind is None else resolve(kind, part, "part")
        self.part: Any = self.given.seeded(np.random.default_rng(0)) if isinstance(self.given, Part) else self.given
        self.like = np.empty(0) if like is None else like
        self.rng = np.random.default_rng(0)
        self.eps = epsilon(self.like)
        self.tol = 1000 * self.eps ** (0.9 if self.eps < 1e-10 else 1.0)
        self._settings = self._snapshot()
        self._given: list[tuple[Array, np.ndarray]] = []

    def _snapshot(self) -> str:
        return repr([(part, getattr(part, "__dict__", None)) for part in (self.given, self.part)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, *_: object) -> None:
        if error is not None:
            self._hint_at_numpy(error)
            return
        self.require(self._snapshot() == self._settings, "must not change itself; pass state in and out instead")
        self.check_inputs()

    @contextmanager
    def portable(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._hint_at_numpy(error)
            raise

    def _hint_at_numpy(self, error: BaseException) -> None:
        """On another library, an error that is no failed check mostly comes from a call that only NumPy has."""
        cause = error
        while isinstance(cause, AssertionError | PluginError) and cause.__cause__ is not None:
            cause = cause.__cause__
        is_slip = isinstance(cause, AttributeError | IndexError | RuntimeError | TypeError | ValueError)
        if is_slip and not isinstance(cause, PluginError) and library_name(self.like) != library_name(np.empty(0)):
            raise AssertionError(
                f"{self.part!r} fails on {library_name(self.like)} arrays with {type(cause).__name__}: "
                f"{str(cause).rstrip('.')}. If it passes on NumPy, it makes a call that only NumPy has. Take "
                "xp = array_api_compat.array_namespace(array), write xp.sum(array) for np.sum(array) or array.sum(), "
                "and make new arrays with the dtype and the device of an argument."
            ) from error

    def require_some_k(self, refusals: list[ValueError], remedy: str = "") -> None:
        if len(refusals) == 3:
            message = f"{self.part!r} must accept k = 1, 2 or 3, but raises {refusals[:1]}{remedy}."
            raise AssertionError(message) from refusals[0]

    def check_inputs(self) -> None:
        unchanged = all(np.array_equal(to_host(array), original) for array, original in self._given)
        self.require(unchanged, "must not change its arguments in place")

    def array(self, values: Any) -> Array:
        return self.watch(asarray_like(np.array(values), self.like))

    def watch(self, array: Array) -> Array:
        self._given.append((array, to_host(array).copy()))
        return array

    def host(self, array: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
        """A returned array in NumPy, after checking that it is like the arguments."""
        like = self.like
        self.require(
            is_array(array) and (library_name(array), device(array)) == (library_name(like), device(like)),
            f"must return {what} in the library and on the device of its arguments",
        )
        self.require(array.dtype == like.dtype, f"must return {what} as {like.dtype}, not {array.dtype}")
        self.require(tuple(array.shape) == shape, f"must return {what} with shape {shape}, not {tuple(array.shape)}")
        return to_host(array).astype(np.float64)

    def require(self, condition: Any, rule: str) -> None:
        if not condition:
            raise AssertionError(f"{self.part!r} {rule}.")

    def require_close(self, found: Any, expected: Any, tol: float, rule: str) -> None:
        error = float(np.max(np.abs(np.asarray(found) - expected)))
        self.require(error <= tol, f"{rule} (it is off by {error:.2g}, and {tol:.2g} is allowed)")

    def require_orthonormal(self, U: np.ndarray, rule: str) -> None:
        self.require_close(U.mT @ U, np.eye(U.shape[-1]), self.tol, f"{rule} with orthonormal columns")


@contextmanager
def blamed() -> Iterator[None]:
    """A PluginError becomes a failed check, without its advice to run one."""
    try:
        yield
    except PluginError as error:
        raise AssertionError(str(error).partition(" Try it")[0]) from error
