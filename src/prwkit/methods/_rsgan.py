"""RSGAN, Algorithm 3 of Lin, Fan, Ho, Cuturi and Jordan (2020). Beside each line stands the part that does it::

    for t = 0, 1, 2, …                                      stop, by default GradientNorm | Stagnation
        π ← OT({(xᵢ, rᵢ)}, {(yⱼ, cⱼ)}, U, ε̂)                inner = NetworkSimplex(), which is exact
        ξ ← P_U(2 V_π U)                                    the engine, as Point.gradient
        γ ← γ₀ / √(t + 1)                                   ascent = Diminishing(γ₀)
        U ← Retr_U(γ ξ)                                     the retraction

V_π is Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ, and P_U projects on the tangent space at U.
"""

from __future__ import annotations

from .._utils.settings import check_number
from ..ascent import Diminishing
from ..inner import NetworkSimplex
from ..interfaces import Retraction, StoppingCriterion
from ..retractions import QR
from ..stopping import GradientNorm, Stagnation
from ._solver import Solver

SETTLED = GradientNorm() | Stagnation()  # for exact transport only, whose gradient does not vanish at a maximum


def RSGAN(
    *, step: float | None = None, retraction: Retraction | str = QR(), stop: StoppingCriterion | str = SETTLED
) -> Solver:
    """Riemannian supergradient ascent with the network simplex (Algorithm 3).

    Parameters
    ----------
    step : float, optional
        The first step size γ₀. By default it is derived from the data.
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion
        Decides when a climb ends.

    Returns
    -------
    Solver
        To pass as the `method` of `prw`.

    Raises
    ------
    ValueError
        If a number is out of range, or a name is unknown.
    """
    check_number("step", step, optional=True)
    return Solver(inner=NetworkSimplex(), ascent=Diminishing(step), retraction=retraction, stop=stop)
