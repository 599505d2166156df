"""The constants of the search. benchmarks/search.py shows what is lost without each."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

from prwkit._stored.states import restore_fields
from prwkit.interfaces import StoppingCriterion
from prwkit.stopping import GradientNorm, Stagnation

_ABOVE_ZERO = (
    "sample_size",
    "last_length_factor",
    "largest_cell",
    "fewest_cells",
    "most_cells",
    "debiased_tol",
    "max_starts",
    "halving_factor",
    "max_inner_iterations",
)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The constants of `Search`, for `Search(tuning=Tuning(max_starts=20))`. None has the data's units.

    The *separation* of two clouds is their cost, as a share of their variance, where their means and covariances differ
    most. A *smoothing* is the entropic `reg` as a share of the projected clouds' variance along one direction.
    """

    # Both schedules

    debias_below: float = 0.4
    """The separation below which clouds are close. They get the rounds, since entropic bias would hide the cost."""
    sample_size: int = 20_000
    """Points of each cloud. Only the last stages need more."""
    final_steps: int = 300
    """The most steps of a climb that has a test of convergence."""
    exact_convergence: StoppingCriterion = GradientNorm(5e-4) | Stagnation(1e-4, 5)
    """For that start, on exact transport. It is tight, since this objective is the one that is reported."""

    # Close pairs: the starts

    stacked_starts: int = 16
    """Varied ones, beside the likeliest few. Twice as many gain little on most pairs."""
    starts_per_dimension: int = 3
    """It lowers that number in few dimensions, where there are few maxima. At least 8 starts are left."""
    few_points: int = 600
    """Of both clouds. On a line, fewer have more spurious maxima and are quick, so they get twice the starts."""
    pursuit_points: int = 16
    """Of both clouds, for each dimension. With fewer, a search for shapes finds only sampling noise, and is skipped."""
    pursuit_dimensions: int = 64
    """Wider data counts as this wide there, since `Pursuit` then searches only the widest directions."""

    # Close pairs: the rounds

    rounds: tuple[int, ...] = (4, 6, 10, 16, 24)
    """The steps of each round. Later ones can have more, since few starts are left."""
    round_lengths: tuple[float, float] = (1.2, 0.015)
    """Of the first step, which turns a direction by up to 50°, and of the last. The error is about its square."""
    last_length_factor: float = 2.7
    """At k > 1 the last step is so much longer. There are more kinks to cross, and line searches follow."""
    momentum: float = 0.6
    """The mean of the gradients on the two sides of a ridge points along it."""
    largest_cell: int = 8
    """Points in a cell of the first rounds. Larger cells lead the starts to maxima that the points do not have."""
    fewest_cells: int = 128
    """In those rounds, unless the points are few. With fewer, single points are lost, and they make the maxima."""
    most_cells: int = 4096
    """Larger clouds end on this many cells, and not on their points, so that a step stays quick."""
    after_rounds_convergence: StoppingCriterion = Stagnation(5e-4, 3)
    """In place of `exact_convergence`, where solves are slow. The rounds have left little to gain."""
    round_smoothings: tuple[float, float] = (0.25, 0.006)
    """In the first round and in the last, for a caller's own inner solver. They take the place of the cells."""
    debiased_tol: float = 2e-3
    """The error in the marginals that is asked of that solver."""

    # Plain pairs: the starts

    max_starts: int = 9
    """Half as many are drawn where k > 2 and the clouds are large, since each climb is slow."""
    starts_per_maximum: int = 3
    """Drawing ends at this many starts for each distinct maximum, since new ones have become unlikely."""
    merge_distance: float = 0.25
    """Climbs that come within this `subspace_distance` of each other would end alike."""
    max_shape_cost: float = 0.15
    """As a share of a direction's variance: about the most that a difference of shape alone can cost there."""
    max_direction_cost: float = 2.0
    """In the same unit, with a margin: the most that any difference can cost along a direction."""

    # Plain pairs: the stages

    max_smoothing: float = 0.1
    """That of the first stage. With more, the entropic bias pulls U toward the widest directions."""
    scaling_factor: float = 4.0
    """From one smoothing to the next. The last stage's potential is still a good warm start."""
    finest_smoothing: float = 0.001
    """It resolves single points, so a smaller one only costs iterations."""
    min_gain: float = 0.001
    """A stage that raises the value by less than this share is the last, since the maximum has stopped moving."""
    halving_factor: int = 3
    """One start in this many goes on to the next stage."""
    smooth_convergence: StoppingCriterion = GradientNorm(5e-3) | Stagnation(2e-4, 4)
    """Loose, since the value is quadratic in the error of U, and the next stage moves the maximum anyway."""
    max_halving_pairs: int = 2_000_000
    """n · m, up to which dense Sinkhorn is affordable for many starts."""
    max_inner_iterations: int = 300
    """A rough gradient is worth more than a long solve, as with a few outliers."""

    __setstate__ = restore_fields

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            has_free_length = each.name == "rounds" and isinstance(value, tuple) and len(value) > 0
            self._require(
                each.name,
                _is_like(value, (1,) * len(value) if has_free_length else each.default),
                f"be of the kind of its default, {each.default!r}: finite, not negative, and above 0 within a tuple",
            )
        for name in _ABOVE_ZERO:
            self._require(name, getattr(self, name) > 0, "be above 0")
        first_length, last_length = self.round_lengths
        self._require("round_lengths", last_length < first_length, "fall, or the steps never settle")
        self._require("scaling_factor", self.scaling_factor > 1, "be above 1, or the smoothing never falls")
        self._require("momentum", self.momentum < 1, "be below 1")

    def __repr__(self) -> str:
        changed = (each.name for each in fields(self) if getattr(self, each.name) != each.default)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    def _require(self, name: str, holds: bool, demand: str) -> None:
        if not holds:
            raise ValueError(f"{name} must {demand}; got {getattr(self, name)!r}.")


def _is_like(value: object, default: object) -> bool:
    if isinstance(default, StoppingCriterion):
        return isinstance(value, StoppingCriterion)
    if isinstance(default, tuple):
        if not isinstance(value, tuple) or len(value) != len(default):
            return False
        return all(map(_is_like, value, default)) and min(value) > 0
    return isinstance(value, Integral if isinstance(default, int) else Real) and 0 <= float(value) < math.inf
