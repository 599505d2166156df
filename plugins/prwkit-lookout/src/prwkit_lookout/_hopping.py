from collections.abc import Iterator
from dataclasses import dataclass

import prwkit
from prwkit.initializers import Gaussian, Random


@dataclass(frozen=True)
class Hopping(prwkit.Method):
    """Basin hopping: climb, then kick the best subspace so far in a random direction and climb again."""

    solver: prwkit.Solver = prwkit.Solver()
    hops: int = 4
    kick: float = 0.7

    def search(self, problem: prwkit.Problem, k: int, run: prwkit.Run) -> Iterator[prwkit.Candidate]:
        best = self.solver.climb(problem, next(run.starts(problem, k, Gaussian())), run)
        kicks = Random().starts(problem, k, run.rng)
        for hop in range(1, run.n_starts or 1 + self.hops):
            if run.interrupted:
                break
            U = prwkit.stiefel.orthonormalize(best.best.U + self.kick * next(kicks))
            ascent = self.solver.climb(problem, U, run, start=hop)
            if ascent.best.value > best.best.value:
                best = ascent
        yield prwkit.Candidate(best.best.U, best.stop, best.best.coupling.potential())
