"""The constants of the search. benchmarks/search.py shows what is lost without each."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real

from prwkit import StoppingCriterion
from prwkit.stopping import GradientNorm, Stagnation

Steps = tuple[int, float, float]  # their number, and the first and the last length, which falls geometrically


@dataclass(frozen=True)
class Tuning:
    """The constants of `Search`, for `Search(tuning=Tuning(max_starts=20))`. None has the data's units.

    A *smoothing* is the entropic `reg` as a share of the projected clouds' variance along one direction. The
    *separation* is the cost, as a share of the variance, where the clouds' means and covariances differ most.
    A size in *pairs* is n · m, the entries of a cost matrix.
    """

    # ε-scaling

    debias_below: float = 0.4
    """The separation below which clouds are close. Above it, the entropic bias is not worth two more solves."""

    smoothing_per_separation: float = 1.5
    """Times k and the separation, this is the first smoothing. More would hide the difference."""

    min_first_smoothing: float = 0.02
    """With less, a cold Sinkhorn solve is slow, and small maxima do not merge."""

    max_smoothing: float = 0.1
    """With more, the entropic bias pulls U toward the widest directions."""

    max_debiased_smoothing: float = 0.4
    """With more, the Sinkhorn divergence sees little but the means."""

    scaling_factor: float = 4.0
    """From one smoothing to the next. The last stage's potential is still a good warm start."""

    finest_smoothing: float = 0.001
    """It resolves single points, so a smaller one only costs iterations."""

    finest_smoothing_of_cells: float = 0.004
    """Likewise for the cells and grids that stand for clouds too large for a dense kernel."""

    min_gain: float = 0.001
    """A stage that raises the value by less than this share is the last, since the maximum has stopped moving."""

    resolution: float = 0.1
    """Times `reg` and k. A smaller cost is hidden by the smoothing, so its stage is never the last by choice."""

    # Starts and successive halving

    max_starts: int = 9
    """Half as many are drawn where k > 2 and the clouds are large, since each climb is slow."""

    starts_per_maximum: int = 3
    """Drawing ends at this many starts for each distinct maximum, since new ones have become unlikely."""

    halving_factor: int = 3
    """One start in this many goes on to the next stage."""

    merge_distance: float = 0.25
    """Climbs that come within this `subspace_distance` of each other would end alike."""

    max_shape_cost: float = 0.15
    """As a share of a direction's variance: about the most that a difference of shape alone can cost there."""

    max_direction_cost: float = 2.0
    """In the same unit, with a margin: the most that any difference can cost along a direction."""

    # Starts that climb as one array

    stacked_starts: int = 16
    """Twice as many gain nothing on most pairs."""

    starts_per_dimension: int = 3
    """It lowers that number in few dimensions, where there are few maxima. At least 8 starts are left."""

    stacked_pairs: int = 48_000_000
    """Of all starts together, at k > 1. It lowers their number likewise for large clouds, where each is slow."""

    few_points: int = 600
    """Of both clouds. On a line, fewer have more spurious maxima and are quick, so they get twice the starts."""

    few_entries: int = 20_000
    """Points times dimensions. Beyond this, even a few points are slow."""

    pursuit_points: int = 16
    """Of both clouds, for each dimension. With fewer, `Pursuit` finds only sampling noise, and is skipped."""

    pursuit_dimensions: int = 64
    """Wider data counts as this wide there, since `Pursuit` then searches only the widest directions."""

    rounds: tuple[int, ...] = (4, 6, 10, 16, 24)
    """The steps of each round. Later ones are cheap, since few starts are left."""

    round_lengths: tuple[float, float] = (1.2, 0.015)
    """Of the first step, which turns a direction by up to 50°, and of the last. The error is about its square."""

    momentum: float = 0.6
    """The mean of the gradients on the two sides of a ridge points along it."""

    round_smoothings: tuple[float, float] = (0.25, 0.006)
    """In the first round and in the last, at k > 1."""

    round_sweeps: tuple[int, int] = (4, 12)
    """Likewise. Too few for the smoothing give a wrong gradient."""

    far_point: float = 10.0
    """Times the mean squared distance from the centre. A cloud with a point beyond gets converged solves instead."""

    after_rounds_convergence: StoppingCriterion = Stagnation(1e-3, 2)
    """On exact transport at k > 1. Loose, since the rounds have left little to gain."""

    # Steps

    first_steps: int = 16
    """For each start in the first stage: enough to rank it. Each later stage doubles them."""

    final_steps: int = 300
    """For the last start that is left, which should converge."""

    exact_steps: int = 40
    """On exact transport, where a solve is cheap."""

    slow_exact_steps: int = 4
    """On exact transport elsewhere. The first few steps bring nearly all the gain."""

    smooth_convergence: StoppingCriterion = GradientNorm(5e-3) | Stagnation(2e-4, 4)
    """Loose, since the value is quadratic in the error of U, and the next stage moves the maximum anyway."""

    exact_convergence: StoppingCriterion = GradientNorm(5e-4) | Stagnation(1e-4, 5)
    """Tighter, since this objective is the one that is reported."""

    # Close clouds of a few thousand points, at k > 2

    kink_steps: Steps = (30, 0.5, 0.04)
    """For the best start, on exact transport, in place of the last round. They bring the last few percent."""

    kink_convergence: StoppingCriterion = Stagnation(2e-3, 2)
    """Loose, since each step is an exact solve, and the next kink is always near."""

    # Inner solves

    sample_size: int = 20_000
    """Points of each cloud. Only the last stage needs more."""

    max_exact_pairs: int = 250_000
    """Up to here, an exact solve is about as cheap as a debiased one."""

    max_halving_pairs: int = 2_000_000
    """Up to here, dense Sinkhorn is affordable for many starts."""

    max_grid_work: int = 8_000_000
    """Multiplications in one iteration on a grid. Beyond, cells are cheaper."""

    min_sorting_pairs: int = 10_000
    """Above this, the exact cost on a line is smooth enough as it is."""

    debiased_tol: float = 2e-3
    """The error in the marginals that a debiased step tolerates."""

    max_inner_iterations: int = 300
    """A rough gradient is worth more than a long solve, as with a few outliers."""

    last_length_factor: float = 2.7
    largest_cell: int = 8
    fewest_cells: int = 256
    most_cells: int = 4096

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            has_free_length = each.name == "rounds" and isinstance(value, tuple) and len(value) > 0
            self._require(
                each.name,
                _is_like(value, (1,) * len(value) if has_free_length else each.default),
                f"be of the kind of its default, {each.default!r}: finite, not negative, and above 0 within a tuple",
            )
        for name in ("max_starts", "halving_factor", "sample_size", "debiased_tol", "max_inner_iterations"):
            self._require(name, getattr(self, name) > 0, "be above 0")
        for name in ("round_lengths", "kink_steps"):
            *_, first, last = getattr(self, name)
            self._require(name, last < first, "have a last length below the first, or the steps never settle")
        self._require("scaling_factor", self.scaling_factor > 1, "be above 1, or the smoothing never falls")
        self._require("momentum", self.momentum < 1, "be below 1")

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
