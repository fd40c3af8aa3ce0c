"""The feasible form of the method, as in Zhao and Han (1999): z = F(x) + A'y after every step.

It takes a problem with lower bounds alone, in which y and the sums that rows define follow from the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from nccmodel.interior_point.pairs import Pairs
from nccmodel.interior_point.predictor_corrector import Iterate, PredictorCorrector
from nccmodel.interior_point.tuning import Settings
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem


class FeasiblePath(PredictorCorrector):
    name = "feasible"

    def __init__(self, system: KKTSystem, settings: Settings, completed: Callable[[Array], Point]) -> None:
        """`completed` recomputes from x all that follows from it."""
        super().__init__(system, settings)
        self.completed = completed

    def _has_lower(self) -> Array:
        return np.isfinite(self.system.lower) & ~self.system.implied_lower

    def _row_scale(self) -> Array:
        return np.ones(len(self.system.problem.b))

    def feasible_start(self, point: Point) -> Iterate | None:
        """A multiple of x so large that every gap is clearly positive, if there is one."""
        bounded = self._has_lower() & ~self.fixed
        least_gap = self.settings.feasible_start_gap * self.system.dual_scale
        for doubling in range(1, self.settings.feasible_start_doublings):
            x = point.x * 2.0**doubling
            first = self.iterate(x, point.y, ((s, s) for s in self._slacks(x)))
            if (first.gap > least_gap)[bounded].all() and first.pairs.centrality > 0:
                self.gamma = min(self.gamma, first.pairs.centrality / 2)
                return first
        return None

    def iterate(self, x: Array, y: Array, s_and_z: Iterable[tuple[Array, Array]]) -> Iterate:
        x, y = self.completed(x)
        gap = self.system.gap(Point(x, y))
        with_gaps = ((s, gap[run.span][run.bounds.lower]) for run, (s, _) in zip(self.runs, s_and_z))
        return Iterate(x, y, Pairs(self.runs, with_gaps), gap, np.zeros(len(y)))
