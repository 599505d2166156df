"""RAGAS, Algorithm 2 of Lin, Fan, Ho, Cuturi and Jordan (2020). Beside each line stands the part that does it::

    p ← 0,  q ← 0,  p̂ ← α ‖C‖∞²,  q̂ ← α ‖C‖∞²              Adaptive.init
    for t = 0, 1, 2, …                                      stop, by default GradientNorm
        π ← regOT({(xᵢ, rᵢ)}, {(yⱼ, cⱼ)}, U, η, ε̂)          inner = Sinkhorn(reg=η), with inner_tol = ε̂
        G ← P_U(2 V_π U)                                    the engine, as Point.gradient
        p ← β p + (1 − β) diag(G Gᵀ) / k,  p̂ ← max(p̂, p)    ascent = Adaptive(γ, β, α)
        q ← β q + (1 − β) diag(Gᵀ G) / d,  q̂ ← max(q̂, q)
        ξ ← P_U(Diag(p̂)^(−¼) G Diag(q̂)^(−¼))
        U ← Retr_U(γ ξ)                                     the retraction

V_π is Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ, and P_U projects on the tangent space at U.
"""

from __future__ import annotations

from .._utils.settings import check_number
from ..ascent import Adaptive
from ..interfaces import InnerOTSolver, Retraction, StoppingCriterion
from ..retractions import QR
from ._solver import DEFAULT_STOP, PUBLISHED, Solver, entropic_solver, lacks_reg


def RAGAS(
    *,
    reg: float | None = None,
    step: float | None = None,
    beta: float = 0.8,
    alpha: float = 1e-6,
    retraction: Retraction | str = QR(),
    stop: StoppingCriterion | str = DEFAULT_STOP,
    inner: InnerOTSolver | str | None = None,
    inner_tol: float | None = 1e-3,
) -> Solver:
    """Riemannian adaptive gradient ascent with Sinkhorn (Algorithm 2).

    Parameters
    ----------
    reg : float, optional
        The strength η of the entropy, in the data's squared units. By default it is derived from the data.
    step : float, optional
        The step size γ, which has no unit. By default it is 0.1 / √d.
    beta : float
        The decay of the running means of the squared gradient.
    alpha : float
        Their floor, as a share of ‖C‖∞².
    retraction : str or Retraction
        Turns each step into a move on the manifold.
    stop : str or StoppingCriterion
        Decides when a climb ends.
    inner : str or InnerOTSolver, optional
        An entropic solver in place of plain Sinkhorn, whose dense kernel ends at about 10,000 points. "grid" takes any
        number at k ≤ 3, and "quantized" at any k.
    inner_tol : float or None
        The marginal error to which each inner problem is solved. None lets it follow the gradient.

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
    solver = entropic_solver(inner, reg)
    return Solver(
        inner=solver,
        ascent=Adaptive(step, beta, alpha),
        retraction=retraction,
        stop=stop,
        inner_tol=inner_tol,
        smoothing=PUBLISHED if lacks_reg(solver) else None,
    )
