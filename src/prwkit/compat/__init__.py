"""Stand-ins for two functions of POT, with their signatures."""

from .._stored.paths import publish as _publish
from ._max_sliced import max_sliced_wasserstein_distance
from ._projection_robust import projection_robust_wasserstein

__all__ = ["max_sliced_wasserstein_distance", "projection_robust_wasserstein"]

_publish(__name__)
