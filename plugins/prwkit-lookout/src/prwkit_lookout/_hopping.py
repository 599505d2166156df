from collections.abc import Iterator
from dataclasses import dataclass

import prwkit
from prwkit.initializers import Gaussian, Random


@dataclass(frozen=True)
class Hopping(prwkit.Method):
    """Basin hopping: climb, then kick the best subspace so far in a random direction and climb again."""

    solver: prwkit.Solver = prwkit.Solver()
    hops: int = 4  # climbs after the first, unless the caller gives n_starts
    kick: float = 0.7  # the length of a hop along each direction; 1 turns it by about 45°

    def search(self, problem: prwkit.Problem, k: int, run: prwkit.Run) -> Iterator[prwkit.Candidate]:
        start = next(run.starts(problem, k, Gaussian()))  # or the caller's own, if there is one
        highest = self.solver.climb(problem, start, run)
        kicks = Random().starts(problem, k, run.rng)
        n_climbs = run.n_starts or 1 + self.hops
        for hop in range(1, n_climbs):
            if run.interrupted:  # by the time limit or the callback
                break
            U = prwkit.stiefel.orthonormalize(highest.U + self.kick * next(kicks))
            ascent = self.solver.climb(problem, U, run, start=hop)
            if ascent.value > highest.value:
                highest = ascent
        yield prwkit.Candidate(highest.U, highest.stop, highest.best.coupling.potential())
