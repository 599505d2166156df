"""The algorithm of the default method."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, cast

from prwkit._stored.states import FORMAT, restore_search
from prwkit.engine import Run
from prwkit.initializers import Gaussian, Transport
from prwkit.interfaces import (
    AscentRule,
    Candidate,
    Initializer,
    InnerOTSolver,
    Method,
    Problem,
    Retraction,
    Stop,
    StoppingCriterion,
    StopReason,
    get_part,
)
from prwkit.retractions import Polar

from ._annealing import anneal
from ._halving import COPY_LINES, halve
from ._pair import Pair
from ._parts import Parts
from ._tuning import Tuning

START_WON = "no iterate beat the start by exact OT, so U is the start"
_COPY_WON = "the clouds are a near copy, and no climb beat the directions in which its points have moved"
_COLUMNS_WON = "no climb beat the columns that cost most, so U is those columns"


@dataclass(frozen=True)
class Search(Method):
    """The default method, which chooses its starts and its inner solvers from the data. `method="auto"` is `Search()`.

    The schedule is prwkit's own::

        start where the means and covariances differ most, and measure how far the clouds are apart there
        find the peaks, which are too sharp for a climb to find: the k columns that cost most, and the directions in
            which the points of a near copy have moved
        if the clouds are close:
            take many starts
            in each round:
                climb them by steps of a set length, on exact transport between cells
                keep the better half, without those that are near a better one, and double the cells
            let a peak take the place of the best start, if it is ahead
        else:
            climb one start after another on entropic transport, until they keep meeting at the same maxima
            climb a peak too, if it is ahead of these
            until a stage gains nothing, keep the best third, and climb them at a quarter of the smoothing
        climb the best by line searches, on all the points, until it converges
        if the clouds are close and that is stuck on a slope, take one more round of far shorter steps, and try again
        offer that maximum, the peaks and the caller's start to `prw`, which takes the highest by exact transport

    On a line, sorting takes the place of both the cells and the smoothing. Large clouds are sampled, until no more than
    two starts are left, or on a line until the line searches.

    A part that is given is used in every stage. There are no peaks if the caller has chosen all the starts.

    Parameters
    ----------
    inner : str or InnerOTSolver, optional
        It is annealed if it can be, and for close clouds also debiased. By default each stage takes the cheapest
        built-in solver that resolves it.
    ascent : str or AscentRule, optional
        By default `lbfgs`, or `normalized` in the stages that must cross kinks.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    initializers : sequence of str or Initializer, optional
        They are asked in turn, and each gets at least one start. By default the choice follows the data.
    stop : str or StoppingCriterion, optional
        It replaces each stage's test of convergence. Stages that rank several starts keep their budgets of steps.
    tuning : Tuning
        The constants of the schedule.

    Examples
    --------
    >>> import prwkit
    >>> search = prwkit.Search(retraction="cayley", tuning=prwkit.methods.Tuning(max_starts=20))
    >>> round(prwkit.prw(*prwkit.datasets.fragmented_hypercube(), method=search).value)
    8
    """

    inner: InnerOTSolver | str | None = None
    ascent: AscentRule | str | None = None
    retraction: Retraction | str = Polar()
    initializers: Sequence[Initializer | str] | None = None
    stop: StoppingCriterion | str | None = field(default=None, kw_only=True)
    tuning: Tuning = field(default=Tuning(), kw_only=True)

    relies_on_columns = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "retraction", get_part("retractions", self.retraction, argument="retraction"))
        for name, kind in (("inner", "inner_solvers"), ("ascent", "ascent_rules"), ("stop", "stopping_criteria")):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, get_part(kind, getattr(self, name), argument=name))
        if self.initializers is not None:
            object.__setattr__(self, "initializers", _as_initializers(self.initializers))
        if not isinstance(self.tuning, Tuning):
            raise TypeError(f"tuning must be a prwkit.methods.Tuning(...); got {self.tuning!r}.")

    def __repr__(self) -> str:
        fields = self._parts._asdict() | {"initializers": self.initializers}
        if self.tuning != Tuning():
            fields["tuning"] = self.tuning
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {FORMAT: 7}

    __setstate__ = restore_search

    @property
    def _parts(self) -> Parts:
        parts: Any = self.inner, self.ascent, self.retraction, self.stop
        return Parts(*parts)

    def search(self, problem: Problem, k: int, run: Run) -> list[Candidate]:
        given = cast(tuple[Initializer, ...], self.initializers or ())
        whole, init = problem, run.init
        lift: Callable[[Any], Any] = lambda U: U  # noqa: E731
        if not given:  # the caller's may rely on the data's own columns
            problem, run, lift = run.in_span(problem, k)
        from_moments = next(Gaussian().starts(problem, k, run.rng))
        if k == problem.d:
            nothing_to_choose = Stop(True, "k = d, so there is no subspace to choose", reason=StopReason.TRIVIAL)
            return [Candidate(from_moments, nothing_to_choose)]
        pair = Pair.measure(problem, from_moments, run, self.tuning)

        has_chosen_starts = given or run.initializer is not None or (run.init is not None and run.n_starts == 1)
        columns, copies = [], []
        if not (has_chosen_starts or run.interrupted):
            columns = [whole.best_columns(k)]
            if pair.is_close and problem.near_copy:
                copies = list(islice(Transport().starts(problem, k, run.rng), COPY_LINES if k == 1 else 1))
        peaks = copies + columns if problem is whole else copies  # the span of few points holds no column
        schedule = halve if pair.is_close else anneal
        winner = schedule(pair, self._parts, given, peaks, run, self.tuning)

        stop = self._parts.verdict(winner.stop)
        stop = stop if stop.converged else stop.with_note("continue the search with init=result.U")
        coupling = winner.best.coupling
        U = winner.best.U if self.stop is None else winner.U  # the caller's test must hold at the result
        return [
            Candidate(lift(U), stop, coupling.potential() if coupling.clouds.b is problem.b else None),
            *(Candidate(lift(U), stop.with_note(_COPY_WON)) for U in copies),
            *(Candidate(U, stop.with_note(_COLUMNS_WON)) for U in columns),
            *(Candidate(U, stop.with_note(START_WON)) for U in [init] if U is not None),
        ]


def _as_initializers(given: Any) -> tuple[Initializer, ...]:
    is_single = isinstance(given, str) or not isinstance(given, Iterable)
    listed = [given] if is_single else list(given)
    if not listed:
        raise ValueError("initializers is empty. Give at least one, or None for the default.")
    return tuple(get_part("initializers", each, argument="initializers") for each in listed)
