"""The synthetic problems of Lin et al. (2020), after Paty and Cuturi (2019)."""

from __future__ import annotations

import numpy as np

from ._utils.settings import check_count, check_number
from ._utils.validation import check_seed

__all__ = ["fragmented_hypercube", "wishart_gaussians"]


def fragmented_hypercube(
    n: int = 100, d: int = 30, k_star: int = 2, *, seed: int | np.random.Generator | None = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Samples of the uniform law on [−1, 1]ᵈ, and of that law split apart along its first `k_star` axes.

    The split is x ↦ x + 2 sign(x). The squared PRW distance between the two laws is 4 · min(k, k_star).

    Parameters
    ----------
    n : int
        The points of each cloud.
    d : int
        Their dimension.
    k_star : int
        The dimension of the planted structure.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.

    Returns
    -------
    X : ndarray, n × d
        A sample of the first law.
    Y : ndarray, n × d
        An independent sample of the second.

    Raises
    ------
    ValueError
        If `k_star` exceeds d.

    Examples
    --------
    >>> X, Y = fragmented_hypercube(100, 30)
    >>> X.shape, bool(abs(Y[:, :2]).min() >= 2)
    ((100, 30), True)
    """
    _check_sizes(n, d, k_star)
    X, Y = check_seed(seed).uniform(-1, 1, (2, n, d))
    Y[:, :k_star] += 2 * np.sign(Y[:, :k_star])
    return X, Y


def wishart_gaussians(
    n: int = 100, d: int = 20, k_star: int = 5, *, noise: float = 0.0, seed: int | np.random.Generator | None = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Samples of two centred Gaussians, whose covariances are Wishart with `k_star` degrees of freedom.

    Each cloud spans `k_star` dimensions, before white noise of standard deviation `noise` is added. One seed gives the
    same clouds under every level of noise.

    Parameters
    ----------
    n : int
        The points of each cloud.
    d : int
        Their dimension.
    k_star : int
        The dimension of the planted structure.
    noise : float
        The standard deviation of the white noise.
    seed : int, numpy.random.Generator or None
        The same seed gives the same result.

    Returns
    -------
    X : ndarray, n × d
        A sample of the first law.
    Y : ndarray, n × d
        An independent sample of the second.

    Raises
    ------
    ValueError
        If `k_star` exceeds d.

    Examples
    --------
    >>> X, Y = wishart_gaussians(100, 20, 5)
    >>> int(np.linalg.matrix_rank(X))
    5
    """
    _check_sizes(n, d, k_star)
    check_number("noise", noise, zero=True)
    rng = check_seed(seed)
    clean = rng.standard_normal((2, n, k_star)) @ rng.standard_normal((2, k_star, d))
    X, Y = clean + noise * rng.standard_normal((2, n, d))
    return X, Y


def _check_sizes(n: int, d: int, k_star: int) -> None:
    check_count("n", n)
    check_count("d", d)
    check_count("k_star", k_star, least=0)
    if k_star > d:
        raise ValueError(f"k_star must be at most d={d}; got {k_star}.")
