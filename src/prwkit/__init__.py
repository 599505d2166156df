"""The projection robust Wasserstein distance: fast, free of tuning, and bracketed."""

import importlib as _importlib
import sys as _sys
import typing as _typing

from . import (
    ascent,
    costs,
    datasets,
    engine,
    initializers,
    inner,
    interfaces,
    methods,
    penalties,
    regularizers,
    retractions,
    stiefel,
    stopping,
)
from ._distances.maximize import maximize
from ._distances.maximum import Maximum
from ._distances.profile import Profile, k_profile
from ._distances.projected_cost import projected_cost
from ._distances.prw import prw
from ._distances.result import Result, load_result
from ._distances.shares import CostShares, cost_shares
from ._distances.srw import SRWResult, srw
from ._distances.wasserstein import WassersteinResult, wasserstein
from ._stored.old_paths import OldPaths as _OldPaths
from ._stored.paths import _blank as _blank
from ._stored.paths import publish as _publish
from ._utils.warnings import ConvergenceWarning, PluginError
from ._version import __version__
from .engine import Ascent, Climb, Function, FunctionValue, Iterate, Multistart, Run, Stage, Step, TransportFunction
from .interfaces import (
    AscentRule,
    Candidate,
    Cost,
    Coupling,
    DenseCoupling,
    Initializer,
    InnerOTSolver,
    Method,
    Objective,
    Part,
    Penalty,
    PlanRegularizer,
    Point,
    Problem,
    Progress,
    ProjectedClouds,
    Regularizer,
    Retraction,
    SparseCoupling,
    Stop,
    StoppingCriterion,
    StopReason,
    available,
    get_part,
    register,
)
from .methods import IRBBS, RABCD, RAGAS, RBCD, RGAS, RSGAN, ReALM, Search, Solver, theoretical_solver
from .methods._warm_start import WarmStart as _WarmStart

__all__ = [
    "IRBBS",
    "RABCD",
    "RAGAS",
    "RBCD",
    "RGAS",
    "RSGAN",
    "Ascent",
    "AscentRule",
    "Candidate",
    "Climb",
    "Comparison",
    "ConvergenceWarning",
    "Cost",
    "CostShares",
    "Coupling",
    "DenseCoupling",
    "Diagnosis",
    "Document",
    "Function",
    "FunctionValue",
    "Initializer",
    "InnerOTSolver",
    "Iterate",
    "Maximum",
    "Method",
    "Multistart",
    "NoiseFloor",
    "Objective",
    "Part",
    "Penalty",
    "PlanRegularizer",
    "PluginError",
    "Point",
    "Problem",
    "Profile",
    "Progress",
    "ProjectedClouds",
    "ReALM",
    "Regularizer",
    "Result",
    "Retraction",
    "Run",
    "SRWResult",
    "Search",
    "Solver",
    "SparseCoupling",
    "Stage",
    "Step",
    "Stop",
    "StopReason",
    "StoppingCriterion",
    "TransportFunction",
    "TwoSampleResult",
    "WarmStart",
    "WassersteinResult",
    "__version__",
    "ascent",
    "available",
    "compare",
    "cost_shares",
    "costs",
    "datasets",
    "diagnose",
    "engine",
    "get_part",
    "held_out_value",
    "initializers",
    "inner",
    "interfaces",
    "k_profile",
    "load_result",
    "maximize",
    "methods",
    "noise_floor",
    "pairwise",
    "penalties",
    "projected_cost",
    "prw",
    "prw_loss",
    "read_documents",
    "register",
    "regularizers",
    "retractions",
    "srw",
    "stiefel",
    "stopping",
    "theoretical_solver",
    "two_sample_test",
    "wasserstein",
]


# torch.load(weights_only=True) admits a class by its true path alone, and checkpoints name this one.
class WarmStart(_WarmStart):
    """Carries the subspace from one call of `prw_loss` to the next.

    Attributes
    ----------
    U : tensor or None
        The subspace that the last call's value was taken in, outside the autograd graph. It is d × k, or for a batch B
        × d × k. Set it to None to start afresh.
    steps : int, optional
        By default each call searches fully. With `steps`, it makes that many exact solves, and the last plan gives the
        next call its start. Fresh starts take over when they are better. Every 60th call also tries starts from
        projection pursuit.
    """


_publish(__name__, *(each.__name__ for each in (ascent, initializers, inner, methods, retractions, stopping)))
_sys.meta_path.append(_OldPaths())

# The applications load on first use, and so do the modules that need an extra.
_LAZY_MODULES = "compat", "estimator", "plot", "testing"
_APPLICATIONS = {
    "Comparison": "compare.comparison",
    "Diagnosis": "statistics.diagnose",
    "Document": "readers.documents",
    "NoiseFloor": "statistics.noise_floor",
    "TwoSampleResult": "statistics.two_sample",
    "compare": "compare.runs",
    "diagnose": "statistics.diagnose",
    "held_out_value": "statistics.held_out",
    "noise_floor": "statistics.noise_floor",
    "pairwise": "pairwise.matrix",
    "prw_loss": "loss.loss",
    "read_documents": "readers.documents",
    "two_sample_test": "statistics.two_sample",
}
if _typing.TYPE_CHECKING:
    from . import compat as compat
    from . import estimator as estimator
    from . import plot as plot
    from . import testing as testing
    from ._tools.compare.comparison import Comparison
    from ._tools.compare.runs import compare
    from ._tools.loss.loss import prw_loss
    from ._tools.pairwise.matrix import pairwise
    from ._tools.readers.documents import Document, read_documents
    from ._tools.statistics.diagnose import Diagnosis, diagnose
    from ._tools.statistics.held_out import held_out_value
    from ._tools.statistics.noise_floor import NoiseFloor, noise_floor
    from ._tools.statistics.two_sample import TwoSampleResult, two_sample_test
else:

    def __getattr__(name: str) -> object:
        if name in _LAZY_MODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _APPLICATIONS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        _importlib.import_module(f"{__name__}._tools.{_APPLICATIONS[name]}")
        for loaded, path in _APPLICATIONS.items():  # a function's result may be pickled before its class is asked for
            module = _sys.modules.get(f"{__name__}._tools.{path}")
            if hasattr(module, loaded):
                globals().setdefault(loaded, getattr(module, loaded))
        _publish(__name__)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_APPLICATIONS})
