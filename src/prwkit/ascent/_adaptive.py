from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from .._utils.backend import Array, full, namespace
from .._utils.settings import check_number, one_step
from ..interfaces import Objective, Point
from ..stiefel import projection
from ._sized import Sized


class _Moments(NamedTuple):
    """The paper's p, q and their running maxima, in units of ‖C‖∞², which keeps them from overflowing."""

    p: Array
    q: Array
    p_hat: Array
    q_hat: Array
    size: float


@dataclass(frozen=True, init=False)
class Adaptive(Sized):
    """`adaptive`: scales the gradient's rows and columns by their running mean squares, the step of RAGAS.

    It is Algorithm 2 of Lin et al. (2020). For the Riemannian gradient G::

        p ← β p + (1 − β) diag(G Gᵀ) / k,    p̂ ← max(p̂, p)
        q ← β q + (1 − β) diag(Gᵀ G) / d,    q̂ ← max(q̂, q)
        U ← Retr(γ · the tangent part of diag(p̂)^(−1/4) G diag(q̂)^(−1/4))

    Parameters
    ----------
    beta : float
        The decay of the running means, from 0 to below 1.
    alpha : float
        Their floor, as a share of ‖C‖∞².
    step : float, optional
        γ, which has no unit. By default it is 0.1 / √d, so that a step's length does not grow with d, and it is halved
        should it prove unstable. A given γ is never changed.
    """

    beta: float = 0.8
    alpha: float = 1e-6

    relies_on_columns = False

    def __init__(
        self, step_size: float | None = None, beta: float = 0.8, alpha: float = 1e-6, *, step: float | None = None
    ) -> None:
        object.__setattr__(self, "step_size", one_step(step_size, step))
        object.__setattr__(self, "beta", beta)
        object.__setattr__(self, "alpha", alpha)
        self.__post_init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha)
        check_number("beta", self.beta, zero=True)
        if self.beta >= 1:
            raise ValueError(f"beta must be below 1; got {self.beta!r}.")

    def step_size_at_start(self, objective: Objective, point: Point) -> float:
        return self.step_size or 0.1 / point.U.shape[0] ** 0.5

    def init(self, objective: Objective, point: Point) -> _Moments:
        U = point.U
        d, k = U.shape
        return _Moments(
            p=full(d, 0.0, U),
            q=full(k, 0.0, U),
            p_hat=full(d, self.alpha, U),
            q_hat=full(k, self.alpha, U),
            size=self.step_size_at_start(objective, point),
        )

    def step(self, objective: Objective, point: Point, state: _Moments) -> tuple[Point, _Moments]:
        xp = namespace(point.U)
        G = point.gradient / (objective.max_cost or 1.0)
        p = self.beta * state.p + (1 - self.beta) * xp.mean(G * G, axis=1)
        q = self.beta * state.q + (1 - self.beta) * xp.mean(G * G, axis=0)
        p_hat = xp.maximum(state.p_hat, p)
        q_hat = xp.maximum(state.q_hat, q)
        xi = projection(point.U, p_hat[:, None] ** -0.25 * G * q_hat**-0.25)
        reached = objective.move(point, (self.step_size or state.size) * xi)
        return reached, _Moments(p, q, p_hat, q_hat, self._steadied(state.size, point, reached))
