"""ReALM of Jiang and Liu (2023): rounds of iRBBS, each of which replaces the reference plan or lowers reg."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._base._backend import Array, at_most, dot
from .._base._settings import check_count, check_number
from .._core._interfaces import Stop
from .._core._loop import Ascent
from .._core._problem import Problem
from .._core._run import Run
from ..ascent import BarzilaiBorwein
from ..inner import Sweeps
from ._block_coordinate import IRBBS
from ._solver import Solver

_ROUNDS = 30
_FIRST_TOL = 0.1  # times the largest weight
_LOWEST_LOG = -400.0  # of an entry of a plan that may become the reference
_GAP = 1e-6  # of the value: the authors' 10⁻³, at the size of their distances


@dataclass(frozen=True, kw_only=True)
class ReALM(IRBBS):
    """The Riemannian exponential augmented Lagrangian method. It nears exact OT without a tiny `reg`.

    Each round is a stage in the result's history.

    Parameters
    ----------
    reg : float, optional
        The lowest η, in the data's squared units. By default it is derived from the data.
    first_reg : float, optional
        The first η. By default it is 64 times `reg`.
    replacements : int
        How often the plan may become the reference. 0 gives the authors' penalty variant.
    step, theta, tol, retraction, stop
        As for `IRBBS`, for each round.
    """

    first_reg: float | None = None
    replacements: int = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("first_reg", self.first_reg, optional=True)
        check_count("replacements", self.replacements, least=0)

    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent:
        xp, lowest = problem.xp, min(reg, self.first_reg or reg) if self.reg is None else reg
        reg, looser, left = (
            max(self.first_reg or 64 * lowest, lowest),
            max(_FIRST_TOL / self.tol, 1.0),
            self.replacements,
        )
        residual, log_reference, potentials = _norm(at_most(problem.project(U).cost_matrix(), reg)), None, None
        for stage in range(_ROUNDS):
            looser = 1.0 if (last := reg <= 1.001 * lowest) else looser
            ascent = Solver(
                inner=Sweeps(reg=reg, max_iter=1000, log_reference=log_reference),
                ascent=BarzilaiBorwein(
                    self.step, theta=self.theta, least_tol=looser * self._marginal_tol(problem), shrink=0.2
                ),
                retraction=self.retraction,
                stop=self._stop(problem, 5000 if reg <= 1.2 * lowest else 150, looser),
                inner_tol=1.0,
            ).climb(problem, U, run, warm_start=potentials, start=start, stage=stage)
            U, potentials = ascent.last.U, ascent.last.coupling.warm_start
            slack = ascent.last.coupling.clouds.cost_matrix() - potentials[0][:, None] - potentials[1]
            log_plan = slack / -reg if log_reference is None else log_reference - slack / reg
            plan = xp.exp(log_plan)
            closed = float(xp.max(xp.sum(plan * (slack - xp.min(slack)), axis=1))) <= _GAP * abs(ascent.last.value)
            if run.interrupted or last or (closed and looser == 1 and ascent.stop.converged):
                return ascent
            residual, before = _norm(xp.minimum(reg * plan, slack)), residual
            if residual <= 0.9 * before and left and float(xp.min(log_plan)) > _LOWEST_LOG:
                log_reference, left = log_plan, left - 1
            else:
                reg = max(reg / 4, lowest)
            looser = max(looser / 4, 1.0)
        return replace(ascent, stop=Stop(False, f"reached {_ROUNDS} rounds; lower first_reg, or raise reg"))


def _norm(matrix: Array) -> float:
    return dot(matrix, matrix) ** 0.5
