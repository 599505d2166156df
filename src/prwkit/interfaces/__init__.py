"""The parts of a solver, and the values that pass between them. Each name here is also one of `prwkit` itself.

Every method maximises f(U) = min over plans π of Σ πᵢⱼ |Uᵀxᵢ − Uᵀyⱼ|², which is equation (2.4) of Lin et al. (2020).
All run one loop, in which four interfaces meet::

    point = evaluate(U)                                        # InnerOTSolver, perhaps with a Regularizer
    while not stop.check(progress):                            # StoppingCriterion
        point, state = ascent.step(objective, point, state)    # AscentRule, moving by a Retraction

A part is a frozen dataclass of settings. What changes during a run is a value that is passed in and returned, so one
part can serve many solves and threads, and can be pickled.
"""

from .._transport.clouds import ProjectedClouds
from ._ascent_rule import AscentRule, Objective
from ._cost import Cost, Penalty
from ._coupling import Coupling, DenseCoupling, SparseCoupling
from ._initializer import Initializer
from ._inner_solver import InnerOTSolver
from ._method import Candidate, Method
from ._part import Part
from ._point import Point
from ._problem import Problem
from ._registry import available, get_part, register
from ._regularizer import PlanRegularizer, Regularizer
from ._retraction import Retraction
from ._stop import Stop, StopReason
from ._stopping_criterion import Progress, StoppingCriterion

__all__ = [
    "AscentRule",
    "Candidate",
    "Cost",
    "Coupling",
    "DenseCoupling",
    "Initializer",
    "InnerOTSolver",
    "Method",
    "Objective",
    "Part",
    "Penalty",
    "PlanRegularizer",
    "Point",
    "Problem",
    "Progress",
    "ProjectedClouds",
    "Regularizer",
    "Retraction",
    "SparseCoupling",
    "Stop",
    "StopReason",
    "StoppingCriterion",
    "available",
    "get_part",
    "register",
]
