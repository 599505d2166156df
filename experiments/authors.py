"""RAGAS as the authors' code (github.com/fanchenyou/PRW) runs it, and quick solves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import prwkit
from prwkit.ascent import Adaptive
from prwkit.inner import Sinkhorn


@dataclass(frozen=True)
class Shrinking(prwkit.AscentRule):
    """Step t is γ / √(t + 1), where Algorithm 2 keeps γ."""

    first: Adaptive

    def init(self, objective: prwkit.Objective, point: prwkit.Point) -> Any:
        return 0, self.first.init(objective, point)

    def step(self, objective: prwkit.Objective, point: prwkit.Point, state: Any) -> tuple[prwkit.Point, Any]:
        t, moments = state
        rule = replace(self.first, step_size=self.first.step_size / (t + 1) ** 0.5)
        point, moments = rule.step(objective, point, moments)
        return point, (t + 1, moments)


def shrinking_ragas(*, reg: float, step: float, stop: prwkit.StoppingCriterion) -> prwkit.Solver:
    """Their floor α is not multiplied by ‖C‖∞², so here it is negligible."""
    return prwkit.Solver(inner=Sinkhorn(reg=reg), ascent=Shrinking(Adaptive(step, alpha=1e-14)), stop=stop)


def with_quick_solves(build: Callable[..., prwkit.Solver], **settings: Any) -> prwkit.Solver:
    """With over-relaxed Sinkhorn, to a tolerance that follows the gradient, so that many trials are cheap."""
    solver = build(inner_tol=None, **settings)
    return replace(solver, inner=Sinkhorn(reg=settings["reg"]))
