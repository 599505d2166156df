"""Why a run ended."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum, auto


class StopReason(Enum):
    """The kinds of ending, for code to branch on. The words of a message may change between releases."""

    GRADIENT = auto()
    """The gradient fell below a tolerance."""
    STATIONARY = auto()
    """Both the gradient and the error in the plan's marginals did."""
    SMALL_STEP = auto()
    """U stopped moving."""
    STAGNATION = auto()
    """The value stopped rising."""
    NO_ASCENT = auto()
    """The rule found no step that raises the value. Only prwkit's own searches count that as convergence."""
    TRIVIAL = auto()
    """There was nothing to search: k = d, or the clouds are the same."""
    MERGED = auto()
    """The climb came near the maximum of an earlier start."""
    ITERATIONS = auto()
    """The budget of steps ran out."""
    TIME_LIMIT = auto()
    """The time ran out."""
    CALLBACK = auto()
    """The callback asked to stop."""
    STUCK = auto()
    """The rule found no step, although the gradient shows that the value can rise."""
    PREMATURE = auto()
    """A criterion inferred convergence, but a few short steps still gain."""
    INNER_SOLVER = auto()
    """The last inner solve fell short of its tolerance."""
    DEGENERATE = auto()
    """The cost is flat, so that U means nothing."""
    OTHER = auto()
    """A criterion or a method gave no reason, or the result was stored without one."""


@dataclass(frozen=True)
class Stop:
    """Why a run ends. If it has not converged, `message` says what to change.

    Attributes
    ----------
    converged : bool
        Whether the run met its test of convergence.
    message : str
        Why the run ended, in words.
    tentative : bool
        Whether convergence is inferred from a lack of progress, which steps that are too short also show. The loop then
        tries a few steps of its own, and withdraws the claim if they gain.
    reason : StopReason
        The kind of ending that `message` describes.
    """

    converged: bool
    message: str
    tentative: bool = field(default=False, kw_only=True, compare=False, repr=False)
    reason: StopReason = field(default=StopReason.OTHER, kw_only=True, compare=False, repr=False)

    def with_note(self, note: str | None) -> Stop:
        """The same ending, with a remark or advice after its message.

        Parameters
        ----------
        note : str or None
            None adds nothing.

        Returns
        -------
        Stop
            A copy, with the same `reason` and `converged`.
        """
        return replace(self, message=f"{self.message}; {note}") if note else self
