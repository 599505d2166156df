"""Where a climb begins."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from .._utils.backend import Array
from ._part import Part
from ._problem import Problem


class Initializer(Part, ABC):
    """Proposes subspaces to start from."""

    @abstractmethod
    def starts(self, problem: Problem, k: int, rng: np.random.Generator) -> Iterator[Array]:
        """Propose starts, the most promising first.

        The sequence may be endless, and only as much of it is drawn as is needed.

        Parameters
        ----------
        problem : Problem
            The two centred clouds.
        k : int
            The dimension of the subspace, from 1 to d.
        rng : numpy.random.Generator
            The source of all random numbers.

        Returns
        -------
        iterator of arrays, d × k
            At least one matrix of full rank. Only its span counts.
        """
