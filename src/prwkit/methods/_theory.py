"""The three methods of Lin et al. (2020), with the settings of their convergence theorems."""

from __future__ import annotations

import math
from typing import Any

from .._utils.modes import eager
from .._utils.settings import check_number
from .._utils.validation import check_k, check_measures
from ..ascent import Adaptive, Fixed
from ..inner import Sinkhorn
from ..interfaces import Problem, Retraction, StoppingCriterion
from ..interfaces._registry import resolve
from ..retractions import QR
from ..stopping import MaxIterations
from ._rsgan import RSGAN
from ._solver import Solver


@eager
def theoretical_solver(
    method: str,
    X: Any,
    Y: Any,
    *,
    k: int = 2,
    epsilon: float,
    hoffman: float = 1.0,
    alpha: float = 1e-6,
    retraction: Retraction | str = QR(),
    stop: StoppingCriterion | str = MaxIterations(),
) -> Solver:
    """One of the paper's methods with the η, γ and inner tolerance of its convergence theorems.

    These steps are tiny, so they serve to study the theory and not to compute a distance.

    Parameters
    ----------
    method : {"rgas", "ragas", "rsgan"}
        The algorithm whose theorem gives the settings.
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud. The two give ‖C‖∞ and n, which is the larger of their sizes.
    k : int
        The dimension of the subspace, from 1 to d.
    epsilon : float
        The accuracy ε, in the data's squared units.
    hoffman : float
        The Hoffman constant θ̄, which cannot be computed in practice.
    alpha : float
        The α of RAGAS.
    retraction : str or Retraction
        It must state its `bounds`.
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
    if method not in ("rgas", "ragas", "rsgan"):
        raise ValueError(f"method must be one of rgas, ragas, rsgan; got {method!r}.")
    for name, number in (("epsilon", epsilon), ("hoffman", hoffman), ("alpha", alpha)):
        check_number(name, number)
    problem = Problem.from_measures(check_measures(X, Y))
    k = check_k(k, problem.d)
    C = problem.max_cost or 1.0  # ‖C‖∞
    if method == "rsgan":
        return RSGAN(step=1 / (k * C), retraction=retraction, stop=stop)
    bounds = resolve("retractions", retraction, "retraction").bounds
    if bounds is None:
        raise ValueError(f"retraction={retraction!r} does not state its constants L₁ and L₂. Give it `bounds`.")

    # These are the lines "Initialize" of Algorithms 1 and 2.
    L1, L2 = bounds
    eta = epsilon * min(1, 1 / hoffman) / (40 * math.log(max(*problem.shape, 2)))
    ascent: Fixed | Adaptive
    if method == "rgas":
        ascent = Fixed(1 / ((8 * L1**2 + 16 * L2) * C + 16 * L1**2 * C**2 / eta))
        tol = epsilon / (10 * C)
    else:
        ascent = Adaptive(alpha / (16 * L1**2 + 32 * L2 + 32 * L1**2 * C / eta), alpha=alpha)
        tol = epsilon * math.sqrt(alpha) / (20 * C)
    return Solver(
        inner=Sinkhorn(reg=eta, accelerate=False), ascent=ascent, retraction=retraction, stop=stop, inner_tol=tol
    )
