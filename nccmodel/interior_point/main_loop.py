"""The loop of the interior-point method. It takes steps until one of four checkpoints ends it.

1. Out of time.
2. Solved: near the end, polishing puts variables exactly on their bounds, and the judge accepts the point.
3. Insufficient progress: too many iterations, too many short steps in a row, or mu lost in rounding.
4. No step: the line search finds none that stays in the neighbourhood and lowers the merit.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nccmodel.interior_point.pairs import Pairs
from nccmodel.interior_point.predictor_corrector import Iterate, PredictorCorrector
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.natural_residual import Assessment, lowest_residual
from nccmodel.mcp.polish import ActiveSet, polish


class Goal(NamedTuple):
    tol: float = 1e-8  # a residual that will do
    target: float = 1e-10  # and the one at which polishing stops
    deadline: float = math.inf  # on the clock of time.perf_counter
    log: Callable[..., None] = lambda **row: None

    @property
    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline


def solve_from(method: PredictorCorrector, start: Point, goal: Goal) -> tuple[Assessment, Point]:
    """The best point found from any `start`, and where the iterates ended. All are the problem's own."""
    system = method.system
    start = method.inside(system.restrict(start))
    if not method.has_bounds:  # a system of equations, for Newton's method alone
        found, _ = polish(
            system, start, goal.target, 2 * method.settings.polish_steps, deadline=goal.deadline
        )
        return found, found.point
    found, last = follow_path(method, method.start(start), goal)
    return found, system.expand(last.point) if found.residual > goal.tol else found.point


def follow_path(method: PredictorCorrector, now: Iterate, goal: Goal) -> tuple[Assessment, Iterate]:
    """The best point found, and the last iterate."""
    settings, finish = method.settings, _Finish(method, goal)
    before, length, stalled = None, 0.0, 0
    for iteration in range(settings.max_iterations + 1):
        goal.log(mu=now.mu, step=length, residual=method.residual(now), form=method.name)

        if goal.out_of_time:
            break

        polished, before = finish.is_due(before, now), None  # which frees the last iterate
        if polished and (finish.solves(now) or goal.out_of_time):
            break

        stalled = stalled + 1 if length < settings.stalled_step else 0
        insufficient_progress = (
            iteration == settings.max_iterations
            or stalled > settings.most_stalled_steps
            or now.mu < settings.least_mu * method.resolution
        )
        if insufficient_progress or (step := method.step(now)) is None:
            if not (polished or goal.out_of_time):
                finish.solves(now)
            break
        before, (now, length) = now.pairs, step
    return finish.best_with(now), now


class _Finish:
    """Decides when to polish, and keeps the best point."""

    def __init__(self, method: PredictorCorrector, goal: Goal) -> None:
        self.method, self.system, self.settings, self.goal = method, method.system, method.settings, goal
        self.best: Assessment | None = None
        self.active_set: ActiveSet | None = None
        self.again_below = np.inf

    def is_due(self, before: Pairs | None, now: Iterate) -> bool:
        settings, error, self.active_set = self.settings, self._error(now), None
        if error >= self.again_below:
            return False
        if not settings.doubts_allowed:
            return error < settings.polish_below * self.method.resolution
        allowed = [count for below, count in settings.doubts_allowed if error < below]
        if before is None or not allowed:
            return False
        indicators, clear = now.pairs.indicators(before), settings.clear_indicator
        if sum(np.count_nonzero((block < clear) & (block > 1 / clear)) for block in indicators) > max(
            allowed
        ):
            return False
        self.active_set = self._active_set(now, [block < 1 for block in indicators])
        return True

    def _active_set(self, now: Iterate, active: list[Array]) -> ActiveSet:
        at_lower, at_upper = now.pairs.by_side(active)
        at_lower &= (~at_upper | (now.gap > 0)) & ~self.system.implied_lower
        return ActiveSet(at_lower, at_upper & ~at_lower, now.pairs.barrier([~block for block in active]))

    def solves(self, now: Iterate) -> bool:
        goal, self.again_below = self.goal, self._error(now) / self.settings.polish_again_after
        polished, steps = polish(
            self.system,
            now.point,
            goal.target,
            self.settings.polish_steps,
            0.0,
            goal.deadline,
            self.active_set,
        )
        self.best = lowest_residual(self.best, polished)
        if polished.residual <= goal.tol:
            goal.log(mu=0.0, step=1.0, residual=polished.residual, form=f"newton x{steps}")
            return True
        return self.best_with(now).residual <= goal.target

    def best_with(self, now: Iterate) -> Assessment:
        """The best point so far. Until one is good enough, the iterate itself is a candidate."""
        if self.best is None or self.best.residual > self.goal.tol:
            self.best = lowest_residual(self.best, self.system.assess(now.point))
        return self.best

    def _error(self, now: Iterate) -> float:
        return now.mu + self.settings.infeasibility_weight * now.infeasibility_above_noise
