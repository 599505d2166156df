"""Pictures of results. Each function draws where it is told to, or on a new figure, and returns the Axes.

Examples
--------
>>> import prwkit
>>> from matplotlib.figure import Figure
>>> X, Y = prwkit.datasets.fragmented_hypercube(100, 10)
>>> prwkit.plot.clouds(prwkit.prw(X, Y), X, Y, ax=Figure().subplots()).get_xlabel()
'direction 1 (54% of the cost)'
"""

from importlib.util import find_spec as _find_spec

from .._utils.extras import missing_extra as _missing_extra

if _find_spec("matplotlib") is None:
    raise _missing_extra("Plotting", "matplotlib", "plot")

from ._charts import convergence, distance_matrix, feature_shares, profile
from ._clouds import clouds
from ._columns import columns
from ._diagnosis import diagnosis
from ._noise_floor import noise_floor
from ._solvers import comparison, performance_profile
from ._words import word_map

__all__ = [
    "clouds",
    "columns",
    "comparison",
    "convergence",
    "diagnosis",
    "distance_matrix",
    "feature_shares",
    "noise_floor",
    "performance_profile",
    "profile",
    "word_map",
]
