"""ReALM of Jiang and Liu (2023): rounds of iRBBS, each of which replaces the reference plan or lowers reg."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._utils.backend import Array, at_most, dot
from .._utils.settings import check_count, check_number
from ..ascent import BarzilaiBorwein
from ..engine import Ascent, Run
from ..inner import Sweeps
from ..interfaces import Problem, Stop, StopReason
from ._block_coordinate import IRBBS
from ._solver import Solver

# The constants are those of the authors' scripts.
_ROUNDS = 30
_FIRST_TOL = 0.1  # times the largest weight
_FIRST_REG = 64  # times the lowest
_SHRINK = 4  # the factor by which a round lowers the tolerance, and perhaps reg
_REQUIRED_FALL = 0.9  # of the complementarity residual, for the plan to become the reference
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
    step : float, optional
        The first step size. By default it is derived from the data.
    tol : float
        The run ends at a marginal error of ε = tol times the largest weight, and a gradient of 2 ‖C‖∞ ε. Jiang and Liu
        use 10⁻⁶.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion, optional
        It replaces the test that `tol` sets, and the limit on the steps.
    theta : float
        How roughly the inner problems are solved: 0 solves each fully, and infinity makes one sweep.
    first_reg : float, optional
        The first η. By default it is 64 times `reg`.
    replacements : int
        How often the plan may become the reference. 0 gives the authors' penalty variant.
    """

    first_reg: float | None = None
    replacements: int = 8

    relies_on_columns = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("first_reg", self.first_reg, optional=True)
        if self.reg and self.first_reg and self.first_reg < self.reg:
            raise ValueError(f"first_reg must be at least reg, the lowest; got {self.first_reg!r} and {self.reg!r}.")
        check_count("replacements", self.replacements, least=0)

    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent:
        xp = problem.xp
        lowest_reg = reg
        if self.reg is None and self.first_reg is not None:
            lowest_reg = min(reg, self.first_reg)
        reg = self.first_reg or _FIRST_REG * lowest_reg
        looseness = max(_FIRST_TOL / self.tol, 1.0)  # the factor on the final tolerances
        replacements_left = self.replacements
        residual = _norm(at_most(problem.project(U).cost_matrix(), reg))
        log_reference = None  # log K, the multiplier
        potentials = None

        for stage in range(_ROUNDS):
            is_last = reg <= 1.001 * lowest_reg
            if is_last:
                looseness = 1.0
            step_limit = 5000 if reg <= 1.2 * lowest_reg else 150
            least_tol = looseness * self._marginal_tol(problem)
            solver = Solver(
                inner=Sweeps(reg=reg, max_iter=1000, log_reference=log_reference),
                ascent=BarzilaiBorwein(self.step, theta=self.theta, least_tol=least_tol, shrink=0.2),
                retraction=self.retraction,
                stop=self._stop(problem, step_limit, looseness),
                inner_tol=1.0,
            )
            ascent = solver.climb(problem, U, run, warm_start=potentials, start=start, stage=stage)
            U = ascent.last.U
            potentials = ascent.last.coupling.warm_start

            # At the optimum of exact OT, the slack Z = C − f − g vanishes wherever the plan has mass.
            f, g = potentials
            slack = ascent.last.coupling.clouds.cost_matrix() - f[:, None] - g
            log_plan = slack / -reg if log_reference is None else log_reference - slack / reg
            plan = xp.exp(log_plan)
            gap = float(xp.max(xp.sum(plan * (slack - xp.min(slack)), axis=1)))
            is_solved = gap <= _GAP * abs(ascent.last.value) and looseness == 1 and ascent.stop.converged
            if run.interrupted or is_last or is_solved:
                return ascent

            previous_residual = residual
            residual = _norm(xp.minimum(reg * plan, slack))
            has_progressed = residual <= _REQUIRED_FALL * previous_residual
            if has_progressed and replacements_left and float(xp.min(log_plan)) > _LOWEST_LOG:
                log_reference = log_plan
                replacements_left -= 1
            else:
                reg = max(reg / _SHRINK, lowest_reg)
            looseness = max(looseness / _SHRINK, 1.0)
        return replace(
            ascent,
            stop=Stop(False, f"reached {_ROUNDS} rounds; lower first_reg, or raise reg", reason=StopReason.ITERATIONS),
        )


def _norm(matrix: Array) -> float:
    return dot(matrix, matrix) ** 0.5
