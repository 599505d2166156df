"""The driver of every search. Its caller is a schedule, which chooses each stage once it has seen the last:

for each stage:
    climb the best maxima of the last stage, and any new starts, on the stage's function
    drop a climb that meets an earlier maximum, and rank the rest
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.backend import Array, asarray_like, cast, is_array, namespace, to_host, widest_float
from .._utils.settings import check_count, check_number
from .._utils.validation import check_init
from ..interfaces import Point, Progress, SparseCoupling, Stop, StoppingCriterion, StopReason
from ..interfaces._coupling import PlanlessCoupling
from ..interfaces._registry import resolve, resolve_fields
from ._function import Function
from ._loop import Ascent, ascend
from ._objective import FunctionObjective, on_manifold
from ._part_errors import not_the_methods_fault
from ._recorder import Recorder
from ._run import Run
from ._stacks import DroppedPlan, each_start, highest, taken


@dataclass(frozen=True, eq=False)
class Stage:
    """A function, the parts that climb it, and the starts that take part.

    Parameters
    ----------
    function : Function
        What the stage maximises.
    ascent : str or AscentRule
        Chooses each step.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion
        Decides when a climb ends. If it holds no budget, a climb ends after 2,000 steps at most.
    survivors : int, optional
        How many of the last stage's best maxima go on to this one. By default all do.
    merge_distance : float
        A climb that comes within this `subspace_distance` of an earlier maximum is dropped. Its starts then climb
        one by one.
    """

    function: Function
    ascent: Any = "lbfgs"
    retraction: Any = "polar"
    stop: Any = "gradient_norm"
    survivors: int | None = None
    merge_distance: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.function, Function):
            raise TypeError(f"function must be an instance of a subclass of prwkit.Function; got {self.function!r}.")
        resolve_fields(self, "ascent", "retraction", "stop")
        if not self.stop.is_budget:
            object.__setattr__(self, "stop", self.stop | resolve("stopping_criteria", "max_iterations", "stop"))
        check_count("survivors", self.survivors, least=0, optional=True)
        check_number("merge_distance", self.merge_distance, zero=True)

    @property
    def accepts_stacks(self) -> bool:
        """Whether the function and all three parts do, and no climbs merge, so that the starts climb as one array."""
        parts = self.function, self.ascent, self.retraction, self.stop
        return all(each.accepts_stacks for each in parts) and not self.merge_distance


class Multistart:
    """Climbs many starts through a sequence of stages. See `Function` for an example.

    Parameters
    ----------
    run : Run, optional
        It gets the history, and its time limit or callback can end the search. The maxima found so far then stay.

    Attributes
    ----------
    stage : Stage or None
        The last one that was climbed.
    """

    def __init__(self, run: Run | None = None) -> None:
        self.stage: Any = None
        self._run = run
        self._stage_number = -1
        self._start_numbers = itertools.count()
        self._maxima: list[Ascent] = []
        self._stack: Ascent | None = None  # the last stage's result, while it is one array
        self._stack_numbers: list[int] = []

    @property
    def maxima(self) -> list[Ascent]:
        """The climbs of the last stage that ended apart, best first. Dense plans are not kept."""
        if self._stack is not None:
            self._maxima = _each_of(self._stack, self._stack_numbers)
            self._stack = None
            self._rank()
        return self._maxima

    @property
    def best(self) -> Ascent:
        """The first of `maxima`. For a batch of pairs, its points are B × 1 stacks of each pair's best."""
        if self._stack is not None and self._stack.best.U.ndim > 3:
            places = highest(self._stack.best, 1)
            return replace(self._stack, best=taken(self._stack.best, places), last=taken(self._stack.last, places))
        if not self.maxima:
            raise ValueError("No start has been climbed yet. Call climb(stage, starts) with at least one start.")
        return self.maxima[0]

    def climb(self, stage: Stage, starts: Iterable[Array | Ascent] | Array = ()) -> None:
        """Climb the survivors of the last stage, and then the new starts.

        Parameters
        ----------
        stage : Stage
            If it is the last stage again, only the new starts climb, and they join its maxima.
        starts : iterable, or array
            Earlier `Ascent`s, or d × k matrices, which may be nested lists or hold integers. A matrix that is not
            orthonormal stands for its span. Unless the stage accepts stacks, each is drawn only once the one before
            has climbed, so a generator may look at `maxima`. Or a stack of orthonormal matrices.
        """
        if self.stage is not None and self._is_interrupted():
            return
        if is_array(starts) and starts.ndim == 2:  # type: ignore[union-attr]
            raise ValueError("starts is one matrix, but must be a list or a stack of them. Put it in brackets.")
        if not (is_array(starts) and _has_floats(starts)):
            starts = (_as_start(each, stage.function) for each in _matrices(starts))
        is_new = stage is not self.stage
        if is_new and stage.accepts_stacks:
            starts = starts if is_array(starts) else list(starts)
            with not_the_methods_fault():
                stack = self._first_stack(stage, starts)
                if stack is not None:
                    self._climb_stack(stage, *stack)
                    return

        survivors = self.maxima[: stage.survivors] if is_new else []
        keeps_function = self.stage is not None and stage.function is self.stage.function
        for place, start in enumerate(itertools.chain(survivors, _matrices(starts))):
            if stage is not self.stage:
                self._enter(stage)
            with not_the_methods_fault():
                self._climb_one(start, is_evaluated=keeps_function and place < len(survivors))
            if self._is_interrupted():
                return

    def _enter(self, stage: Stage) -> None:
        self.stage = stage
        self._stage_number += 1
        self._maxima = []
        self._stack = None

    def _climb_one(self, start: Array | Ascent, is_evaluated: bool) -> None:
        stage = self.stage
        objective = self._objective(stage)
        if not isinstance(start, Ascent):
            point = on_manifold(objective.evaluate(start))
        elif is_evaluated and not isinstance(start.best.coupling, DroppedPlan):
            point = start.best
        else:
            point = objective.evaluate(start.best.U, stage.function.warm_start_from(start.best))

        criterion = stage.stop
        if stage.merge_distance and self.maxima:
            criterion = _Merges([each.best.U for each in self.maxima], stage.merge_distance) | criterion
        recorder = Recorder(self._run, [self._number_of(start)], self._stage_number)
        ascent = ascend(objective, stage.ascent, criterion, point, recorder)
        if ascent.stop.reason is not StopReason.MERGED:
            self.maxima.append(replace(ascent, best=_lightened(ascent.best), last=_lightened(ascent.last)))
            self._rank()

    def _first_stack(self, stage: Stage, starts: Any) -> tuple[Point, list[int]] | None:
        """All the starts of the stage, as one stacked point, and their numbers. None for a lone start."""
        objective = self._objective(stage)
        if is_array(starts) and self.stage is None:
            return objective.evaluate(starts), [next(self._start_numbers) for _ in range(starts.shape[-3])]

        starts = _matrices(starts)
        if self._stack is not None and not starts and (stage.survivors not in (0, 1) or self._stack.best.U.ndim > 3):
            places = highest(self._stack.best, stage.survivors)  # this reads nothing from the device
            point = taken(self._stack.best, places)
            if stage.function is not self.stage.function:
                point = objective.evaluate(point.U, stage.function.warm_start_from(point))
            if self._stack.best.U.ndim > 3:
                return point, []
            return point, [self._stack_numbers[place] for place in to_host(places).tolist()]

        entrants = [*self.maxima[: stage.survivors], *starts]
        if len(entrants) < 2:
            return None
        matrices = [each.best.U if isinstance(each, Ascent) else each for each in entrants]
        return objective.evaluate(namespace(matrices[0]).stack(matrices)), list(map(self._number_of, entrants))

    def _climb_stack(self, stage: Stage, point: Point, numbers: list[int]) -> None:
        self._enter(stage)
        recorder = Recorder(self._run, numbers, self._stage_number)
        objective = self._objective(stage)
        self._stack = ascend(objective, stage.ascent, stage.stop, point, recorder)
        self._stack_numbers = numbers
        objective.require_finite(self._stack.best)
        if type(stage.function).score is not Function.score and point.U.ndim == 3:
            # A score is of one point, and may look at its plan, which a stack does not keep.
            self._maxima = [
                replace(each, best=objective.evaluate(each.best.U)) for each in _each_of(self._stack, numbers)
            ]
            self._stack = None
            self._rank()

    def _number_of(self, start: Array | Ascent) -> int:
        return start.start if isinstance(start, Ascent) else next(self._start_numbers)

    def _objective(self, stage: Stage) -> FunctionObjective:
        return FunctionObjective(stage.function, stage.retraction, None if self._run is None else self._run._monitor)

    def _rank(self) -> None:
        self._maxima.sort(key=lambda ascent: -self.stage.function.score(ascent.best))

    def _is_interrupted(self) -> bool:
        return self._run is not None and self._run.interrupted is not None


@dataclass(frozen=True)
class _Merges(StoppingCriterion):
    """Ends a climb that comes within `distance` of one of the subspaces."""

    subspaces: list[Array]
    distance: float

    def check(self, progress: Progress) -> Stop | None:
        # The squared distance between the spans of U and V is k − |UᵀV|². All are read from the device at once.
        U = progress.point.U
        xp = namespace(U)
        overlaps = xp.stack([xp.sum((U.T @ V) ** 2) for V in self.subspaces])
        is_near = U.shape[1] - xp.max(overlaps) < self.distance**2
        return Stop(True, "met another start", reason=StopReason.MERGED) if is_near else None


def _as_start(start: Any, function: Function) -> Array | Ascent:
    if isinstance(start, Ascent):
        return start
    matrix = start
    if not is_array(start):
        matrix = np.asarray(start, dtype=float)
        matrix = matrix if function.problem is None else asarray_like(matrix, function.problem.a)
    if matrix.ndim != 2 or matrix.shape[1] > matrix.shape[0]:
        raise ValueError(
            f"Each start must be a d × k matrix with k ≤ d, but one has the shape {tuple(matrix.shape)}. "
            "starts is a list of them, even if there is only one."
        )
    if matrix is start and _has_floats(matrix):
        return matrix
    return check_init(matrix, cast(matrix, widest_float(matrix)).T, matrix.shape[1], "A start")


def _has_floats(array: Array) -> bool:
    return bool(namespace(array).isdtype(array.dtype, "real floating"))


def _matrices(starts: Any) -> Any:
    return [starts[place, ...] for place in range(starts.shape[0])] if is_array(starts) else starts


def _each_of(stack: Ascent, numbers: list[int]) -> list[Ascent]:
    first_values = to_host(stack.first_value).tolist()
    climbs = zip(each_start(stack.best), each_start(stack.last), first_values, numbers, strict=True)
    return [Ascent(best, last, stack.stop, first, start=number) for best, last, first, number in climbs]


def _lightened(point: Point) -> Point:
    """The point without a plan that may be an n × m matrix."""
    coupling = point.coupling
    if isinstance(coupling, SparseCoupling | PlanlessCoupling):
        return point
    light = DroppedPlan(
        coupling.clouds,
        coupling.objective,
        potential=coupling.potential(),
        warm_start=coupling.warm_start,
        warning=coupling.warning,
    )
    return replace(point, coupling=light)
