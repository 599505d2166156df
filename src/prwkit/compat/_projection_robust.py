"""A stand-in for POT's `ot.dr.projection_robust_wasserstein`."""

from __future__ import annotations

from typing import Any

from .._distances.prw import prw
from .._utils.backend import Array, cast, namespace
from .._utils.modes import eager
from .._utils.settings import check_count, check_number
from .._utils.validation import as_numbers, check_measures
from .._utils.warnings import warn_unconverged
from .._utils.weightless import has_weight, restore_weightless
from ..engine import Iterate
from ..inner import Sinkhorn
from ..interfaces import Problem
from ..methods._solver import Solver
from ..stopping import GradientNorm, MaxIterations, Stationary


@eager
def projection_robust_wasserstein(
    X: Any,
    Y: Any,
    a: Any,
    b: Any,
    tau: float,
    U0: Any = None,
    reg: float = 0.1,
    k: int = 2,
    stopThr: float = 1e-3,
    maxiter: int = 100,
    verbose: int = 0,
    random_state: Any = None,
) -> tuple[Array, Array]:
    """Entropic PRW at the given `reg`, with POT's signature and return values.

    Parameters
    ----------
    X : array, n × d
        The first cloud, with a row for each point.
    Y : array, m × d
        The second cloud, with the same columns.
    a : array of length n
        The weights of X.
    b : array of length m
        The weights of Y.
    tau : float
        Not used: a line search chooses each step.
    U0 : array, optional
        The start, whose width overrides `k`. By default it comes from the covariances, where POT's is random.
    reg : float
        The strength of the entropy, in the data's squared units.
    k : int
        The dimension of the subspace, from 1 to d.
    stopThr : float
        The norm of the gradient at which to stop. It must also fall below 0.1% of the value, whatever the units.
    maxiter : int
        The most steps. A run that reaches it warns.
    verbose : int
        If true, print each iteration.
    random_state : int, RandomState or None
        The `seed` of `prw`. The default start does not depend on it.

    Returns
    -------
    pi : array, n × m
        The entropic plan at U. It has the total mass of `a`.
    U : array, d × k
        The subspace, as orthonormal columns.

    Raises
    ------
    ValueError
        If the clouds, the weights or `U0` are invalid.

    Examples
    --------
    >>> import numpy as np, prwkit
    >>> X, Y = prwkit.datasets.fragmented_hypercube(50, 10)
    >>> weights = np.full(50, 1 / 50)
    >>> pi, U = projection_robust_wasserstein(X, Y, weights, weights, tau=0.002, reg=0.2, k=2)
    >>> pi.shape, U.shape
    ((50, 50), (10, 2))
    """
    check_number("reg", reg)
    check_number("stopThr", stopThr, zero=True)
    check_count("maxiter", maxiter, least=0)
    measures = check_measures(X, Y, a, b)
    inner = Sinkhorn(reg=reg)
    is_flat = Stationary(gradient=stopThr, marginal_error=2) & GradientNorm()  # any plan has an error of at most 2
    solver = Solver(inner=inner, stop=is_flat | MaxIterations(maxiter))
    if U0 is not None:
        start = as_numbers(U0, "U0", measures.X)
        if start.ndim == 2:  # prw refuses any other
            k = start.shape[1]
    seed = 0 if random_state is None else random_state
    U = prw(X, Y, a, b, k=k, method=solver, init=U0, seed=seed, callback=_report if verbose else None).U

    clouds = Problem.from_measures(measures).project(cast(U, measures.a.dtype))
    coupling = inner.solve(clouds, tol=1e-9)
    if coupling.warning:
        warn_unconverged(f"The plan did not converge: {coupling.warning}.")
    plan = restore_weightless(coupling.to_dense(), has_weight(measures.a), has_weight(measures.b))
    mass = 1.0 if a is None else float(namespace(U).sum(cast(as_numbers(a, "a", U), plan.dtype)))
    return cast(mass * plan, U.dtype), U


def _report(iterate: Iterate) -> None:
    print(f"iteration {iterate.iteration}: gradient {iterate.gradient_norm:.3g}, objective {iterate.value:.6g}")
