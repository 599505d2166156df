"""RGAS, Algorithm 1 of Lin, Fan, Ho, Cuturi and Jordan (2020). Beside each line stands the part that does it::

    for t = 0, 1, 2, …                                      stop, by default GradientNorm
        π ← regOT({(xᵢ, rᵢ)}, {(yⱼ, cⱼ)}, U, η, ε̂)          inner = Sinkhorn(reg=η), with inner_tol = ε̂
        ξ ← P_U(2 V_π U)                                    the engine, as Point.gradient
        U ← Retr_U(γ ξ)                                     ascent = Fixed(γ), and the retraction

V_π is Σ πᵢⱼ (xᵢ − yⱼ)(xᵢ − yⱼ)ᵀ, and P_U projects on the tangent space at U.
"""

from __future__ import annotations

from .._utils.settings import check_number
from ..ascent import Fixed
from ..interfaces import InnerOTSolver, Retraction, StoppingCriterion
from ..retractions import QR
from ._solver import DEFAULT_STOP, PUBLISHED, Solver, entropic_solver, lacks_reg


def RGAS(
    *,
    reg: float | None = None,
    step: float | None = None,
    retraction: Retraction | str = QR(),
    stop: StoppingCriterion | str = DEFAULT_STOP,
    inner: InnerOTSolver | str | None = None,
    inner_tol: float | None = 1e-3,
) -> Solver:
    """Riemannian gradient ascent with Sinkhorn (Algorithm 1).

    Parameters
    ----------
    reg : float, optional
        The strength η of the entropy, in the data's squared units. By default it is derived from the data.
    step : float, optional
        The step size γ, in the inverse of the data's squared units. By default it is derived from the data.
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

    Examples
    --------
    >>> import prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(100, 10)
    >>> prwkit.prw(X, Y, k=2, method=prwkit.RGAS(reg=0.2, step=0.01, retraction="cayley")).converged
    True
    """
    check_number("step", step, optional=True)
    solver = entropic_solver(inner, reg)
    return Solver(
        inner=solver,
        ascent=Fixed(step),
        retraction=retraction,
        stop=stop,
        inner_tol=inner_tol,
        smoothing=PUBLISHED if lacks_reg(solver) else None,
    )
