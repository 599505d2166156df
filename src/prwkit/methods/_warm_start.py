"""What `prw_loss` carries from one call to the next."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._utils.backend import Array
from .._utils.settings import check_count

RESTART_EVERY = 60  # calls with `steps`, after which one also tries all the fresh starts


@dataclass(eq=False)
class WarmStart:
    """The fields and the logic of `prwkit.WarmStart`, which documents them."""

    U: Array | None = None
    steps: int | None = None
    _calls: int | Array = field(default=0, init=False, repr=False)  # a tensor once a compiled call has counted
    _ahead: tuple[Array, Array] | None = field(default=None, init=False, repr=False)  # U, and the step on from it

    def __post_init__(self) -> None:
        check_count("steps", self.steps, optional=True)

    def _start(self) -> Array | None:
        """For steps, where the last call left off, unless the caller has set U since. A full search starts at U."""
        if self.steps is not None and self._ahead is not None and self._ahead[0] is self.U:
            return self._ahead[1]
        return self.U

    def _advance(self, U: Array, ahead: Array) -> None:
        self.U = U
        self._ahead = U, ahead
        self._calls = self._calls + 1

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        """The size of a batch may change, as a data loader's last one does."""
        if self.U is not None and (self.U.ndim != len(shape) or tuple(self.U.shape[-2:]) != shape[-2:]):
            axes = "B × d × k" if len(shape) == 3 else "d × k"
            raise ValueError(
                f"warm_start.U has the shape {tuple(self.U.shape)}, but this call needs {axes}, here {shape}. Give "
                "each shape a WarmStart of its own, or set warm_start.U = None."
            )
