"""Each retraction against its textbook d × d formula."""

import numpy as np
import pytest
import scipy.linalg
from truth import random_frame, tangent

import prwkit
from prwkit.stiefel import projection


def skew_generator(U, xi):
    P = np.eye(len(U)) - U @ U.T / 2
    return P @ xi @ U.T - U @ xi.T @ P


def by_cholesky(U, xi):
    return (U + xi) @ np.linalg.inv(scipy.linalg.cholesky((U + xi).T @ (U + xi)))


def by_cayley(U, xi):
    W, identity = skew_generator(U, xi), np.eye(len(U))
    return np.linalg.solve(identity - W / 2, (identity + W / 2) @ U)


TEXTBOOK = {
    "qr": by_cholesky,
    "polar": lambda U, xi: scipy.linalg.polar(U + xi)[0],
    "cayley": by_cayley,
    "exp": lambda U, xi: scipy.linalg.expm(skew_generator(U, xi)) @ U,
}


@pytest.mark.parametrize("name", TEXTBOOK)
@pytest.mark.parametrize(("d", "k"), [(7, 1), (7, 3), (5, 4), (3, 3)])
def test_matches_the_textbook(backend, rng, name, d, k):
    U = random_frame(rng, d, k)
    xi = tangent(U, rng.standard_normal((d, k)))
    moved = prwkit.get_part("retractions", name).retract(backend(U), backend(xi))
    np.testing.assert_allclose(backend.host(moved), TEXTBOOK[name](U, xi), atol=backend.tol)


@pytest.mark.parametrize("name", TEXTBOOK)
def test_forms_no_square_matrix(rng, name):
    U = random_frame(rng, 300_000, 2)  # d × d would take 720 GB
    moved = prwkit.get_part("retractions", name).retract(U, tangent(U, rng.standard_normal(U.shape)))
    np.testing.assert_allclose(moved.T @ moved, np.eye(2), atol=1e-10)


@pytest.mark.parametrize("name", ["qr", "polar", "cayley", "exp"])
@pytest.mark.parametrize("length", [1e4, 1e8])
def test_a_long_step_stays_on_the_manifold(rng, name, length):
    U = np.linalg.qr(rng.standard_normal((20, 4)))[0].astype("f4")
    xi = projection(U, np.outer(rng.standard_normal(20), rng.standard_normal(4)).astype("f4"))
    moved = prwkit.get_part("retractions", name).retract(U, xi * np.float32(length / np.linalg.norm(xi)))
    np.testing.assert_allclose(moved.T @ moved, np.eye(4), atol=1e-4)
