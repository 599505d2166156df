"""Methods as a researcher would write them, and a small comparison to enter them in."""

from dataclasses import dataclass

import numpy as np

import prwkit

X, Y = prwkit.datasets.fragmented_hypercube(40, 8)


def landing_step(U, gradient, step):
    """It needs no retraction: it leaves the manifold, and is drawn back over time."""
    gram = U.T @ U
    return U + step * (gradient @ gram - U @ (gradient.T @ U)) - 0.1 * U @ (gram - np.eye(len(gram)))


@dataclass(frozen=True)
class Landing(prwkit.Method):
    reg: float | None = None

    def search(self, problem, k, run):
        U = next(run.starts(problem, k))
        for _ in range(30):
            coupling = prwkit.inner.Sinkhorn(reg=self.reg).solve(problem.project(U), tol=1e-3)
            U = landing_step(U, 2 * problem.pull_back(U, *coupling.displacements()), 0.5 / problem.top_variance)
            run.record(U, coupling.objective)
        yield prwkit.Candidate(U, prwkit.Stop(True, "done"))


class Raises(prwkit.Method):
    def search(self, problem, k, run):
        raise ZeroDivisionError


def compare(methods, **options):
    return prwkit.compare(methods, X, Y, **{"seeds": range(2), "progress": False} | options)
