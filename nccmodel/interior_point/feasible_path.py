"""The paper's system of the path, for games with no capacities or rows of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from nccmodel.interior_point.central_path import GAMMA, Iterate, Path
from nccmodel.interior_point.pairs import Pairs
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem

_DOUBLINGS = 40  # of the sales, in search of a feasible start
_CLEAR_LOSS = 0.1  # the share of its price that every edge must lose at that start


class FeasiblePath(Path):
    """Every iterate is feasible: z = F(x) after each step."""

    name = "feasible"
    patience = 4

    def __init__(self, system: KKTSystem, completed: Callable[[Array], Point], curved: bool) -> None:
        super().__init__(system, 0.0, curved, True)
        self.completed = completed

    def _floored(self) -> Array:
        return np.isfinite(self.system.lower) & ~self.system.implied_lower

    def _row_scale(self) -> Array:
        return np.ones(len(self.system.problem.b))

    def _allowed_merit(self, now: Iterate) -> float:
        return now.mu

    def feasible_start(self, point: Point) -> Iterate | None:
        """Equal sales so large that every edge loses at the margin, if there are such."""
        floors = self._floored() & ~self.held
        for doubling in range(1, _DOUBLINGS):
            x = point.x * 2.0**doubling
            first = self.at(x, point.y, ((s, s) for s in self._distances(x)))
            if (first.gap > _CLEAR_LOSS * self.system.dual_scale)[
                floors
            ].all() and first.pairs.centrality > 0:
                self.gamma = min(GAMMA, first.pairs.centrality / 2)
                return first
        return None

    def at(self, x: Array, y: Array, s_and_z: Iterable[tuple[Array, Array]]) -> Iterate:
        x, y = self.completed(x)
        gap = self.system.gap(Point(x, y))
        with_gaps = ((s, gap[run.span][run.bounds.floors]) for run, (s, _) in zip(self.runs, s_and_z))
        return Iterate(x, y, Pairs(self.runs, with_gaps), gap, np.zeros(len(y)), 0.0)
