"""RBCD and RABCD of Huang, Ma and Lai (2021), and iRBBS of Jiang and Liu (2023), as their authors' code runs them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .._utils.backend import Array, cast, largest
from .._utils.settings import check_number
from ..ascent import Adaptive, BarzilaiBorwein, Fixed
from ..engine import Ascent, Run
from ..initializers import Gaussian, Principal
from ..inner import Sweeps
from ..interfaces import AscentRule, Candidate, Method, Problem, Retraction, StoppingCriterion
from ..interfaces._registry import resolve_fields
from ..retractions import QR, Polar
from ..stopping import MaxIterations, Stationary
from ._solver import Solver, published_reg

DEFAULT_TOL = 1e-3  # one object, by which `compare` tells it from a caller's equal number
ONE_SWEEP = 2.0  # a tolerance that any plan meets


@dataclass(frozen=True, kw_only=True)
class CarriedPotentials(Method):
    """What these methods share. They carry potentials from step to step, so the clouds are not centred."""

    reg: float | None = None
    step: float | None = None
    tol: float = DEFAULT_TOL
    retraction: Retraction | str = QR()
    stop: StoppingCriterion | str | None = None

    def __post_init__(self) -> None:
        check_number("reg", self.reg, optional=True)
        check_number("step", self.step, optional=True)
        check_number("tol", self.tol)
        resolve_fields(self, "retraction", *(() if self.stop is None else ("stop",)))

    @abstractmethod
    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent: ...

    def search(self, problem: Problem, k: int, run: Run) -> Iterator[Candidate]:
        X = problem.X + cast(problem.shift, problem.X.dtype)
        as_given = replace(problem, X=X, shift=0 * problem.shift)
        reg = self.reg or published_reg(problem, k)
        for start, U in run.numbered(run.starts(problem, k, Gaussian(), Principal())):
            ascent = self._climb(as_given, U, run, start, reg)
            yield Candidate(ascent.U, ascent.stop)

    def _after_one_sweep(self, problem: Problem, reg: float, rule: AscentRule, limit: int) -> Solver:
        inner = Sweeps(reg=reg, max_iter=1, rows_first=False)
        return Solver(inner=inner, ascent=rule, retraction=self.retraction, stop=self._stop(problem, limit))

    def _marginal_tol(self, problem: Problem) -> float:
        return self.tol * max(largest(problem.a), largest(problem.b))

    def _stop(self, problem: Problem, limit: int, looser: float = 1.0) -> StoppingCriterion | str:
        error = looser * self._marginal_tol(problem)
        return self.stop or Stationary(2 * problem.max_cost * error, error) | MaxIterations(limit)


@dataclass(frozen=True, kw_only=True)
class RBCD(CarriedPotentials):
    """Riemannian block coordinate descent: one Sinkhorn sweep, and then one gradient step. POT implements this method.

    Parameters
    ----------
    reg : float, optional
        η, in the data's squared units. By default it is derived from the data.
    step : float, optional
        γ, the multiple of the gradient that is taken. It is POT's `tau / reg`. By default it is derived from the data.
    tol : float
        The run ends at a marginal error of ε = tol times the largest weight, and a gradient of 2 ‖C‖∞ ε. Jiang and Liu
        use 10⁻⁶.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion, optional
        It replaces that test, and the limit of 5,000 steps.

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(100, 10)
    >>> round(prwkit.prw(X, Y, k=2, method=prwkit.RBCD(reg=0.2, step=0.02)).value)
    8
    """

    relies_on_columns = False

    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent:
        return self._after_one_sweep(problem, reg, Fixed(self.step), limit=5000).climb(problem, U, run, start=start)


@dataclass(frozen=True, kw_only=True)
class RABCD(CarriedPotentials):
    """`RBCD` with the step of `prwkit.ascent.Adaptive`.

    Parameters
    ----------
    reg : float, optional
        The strength η of the entropy, in the data's squared units. By default it is derived from the data.
    step : float, optional
        γ, which has no unit. By default it is 0.1 / √d.
    tol : float
        The run ends at a marginal error of ε = tol times the largest weight, and a gradient of 2 ‖C‖∞ ε. Jiang and Liu
        use 10⁻⁶.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion, optional
        It replaces the test that `tol` sets, and the limit on the steps.
    """

    relies_on_columns = False

    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent:
        return self._after_one_sweep(problem, reg, Adaptive(self.step), limit=20_000).climb(
            problem, U, run, start=start
        )


@dataclass(frozen=True, kw_only=True)
class IRBBS(CarriedPotentials):
    """Inexact Riemannian Barzilai-Borwein steps with Sinkhorn iterations, at one `reg`.

    Parameters
    ----------
    reg : float, optional
        The strength η of the entropy, in the data's squared units. By default it is derived from the data.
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
    """

    theta: float = 0.1
    retraction: Retraction | str = Polar()

    relies_on_columns = False

    def __post_init__(self) -> None:
        super().__post_init__()
        BarzilaiBorwein(theta=self.theta)  # checks theta

    def _climb(self, problem: Problem, U: Array, run: Run, start: int, reg: float) -> Ascent:
        return Solver(
            inner=Sweeps(reg=reg, max_iter=1000),
            ascent=BarzilaiBorwein(self.step, theta=self.theta, least_tol=self._marginal_tol(problem)),
            retraction=self.retraction,
            stop=self._stop(problem, 20_000),
            inner_tol=ONE_SWEEP,
        ).climb(problem, U, run, start=start)
