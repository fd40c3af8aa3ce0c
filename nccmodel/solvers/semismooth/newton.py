"""Damped semismooth Newton on the equations of aggregates.py.

Plain steps solve most games. If they stall at a corner, the corners are rounded by a barrier, which then
shrinks together with the proximal terms while Newton's method follows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.linalg.bipartite import Solve
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.mcp.polish import polish
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import extensions_obstacle
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.semismooth.aggregates import Aggregates, State, Step

MAX_STEPS = 400  # from one start
RESTARTS = 3
_POLISH_STEPS = 4
_SIZE_ERROR = 100  # errors here are shares of estimated sizes, which may be this many times too large

# The line search.
_SUFFICIENT_DECREASE = 1e-4  # Armijo's usual constant
_REMEMBERED_STEPS = 3  # a plain step need only beat the worst of these, as crossing a corner costs a little
_BOLD_STEPS, _BOLD_LEEWAY = 3, 1e4  # the first full steps find which edges sell, even as the errors grow
_SHORT = 0.1  # a step that fails at this length is far too long, so it is quartered and not halved


@dataclass(frozen=True)
class _Tactics:
    patience: int  # how many steps may fail to halve the squared error
    shortest_step: float
    loosest_solve: float  # the relative error allowed in an iterative linear solve


# Plain steps give up soon, since rounding the corners is there to take over. The first rounded problem has
# nothing to fall back on. A later one can be tried again nearer to the last.
_PLAIN = _Tactics(patience=4, shortest_step=1e-3, loosest_solve=3e-2)
_FIRST_ROUNDED = _Tactics(patience=100, shortest_step=1e-6, loosest_solve=1e-4)
_ROUNDED = _Tactics(patience=15, shortest_step=1e-6, loosest_solve=1e-4)

# The least steepness of an edge, as a share of its price over its quantity: enough to keep steps finite.
_PLAIN_PROXIMAL, _LEAST_PROXIMAL = 1e-3, 1e-6

# The barrier's path.
_FIRST_GOAL, _TIGHTEST_GOAL = 1e-2, 1e-8  # a rounded problem is only a stepping stone
_GOAL_PER_SMOOTHING = 1 / 30  # close enough that the next one starts within Newton's reach
_FASTEST_SHRINK, _SLOWEST_SHRINK = 0.3, 0.99
_FINISH_FROM = 1e-3  # with less smoothing the edges that sell can be told from the rest
_LEAST_SMOOTHING = 1e-13  # below this the corners are lost in rounding


def obstacle(problem: Problem) -> str | None:
    return extensions_obstacle(problem.game)


def solve(problem: Problem, options: Options) -> Outcome:
    trace, last = Trace(options), None
    with np.errstate(all="ignore"):
        run = _Run(Aggregates(problem, options.start_scales or estimate_scales(problem)), options, trace)
        best = run.with_corners()
        for attempt in range(1 + RESTARTS):
            if best.residual <= options.tol or options.seconds_left <= 0:
                break
            if last is not None or options.start_scales:
                run = _Run(Aggregates(problem, estimate_scales(problem, last)), options, trace)
            if attempt % 2:  # a path with more even weights turns less sharply
                run.system.money = np.sqrt(run.system.money * run.system.money.max())
            reached, last = run.with_rounded_corners()
            best = lowest_residual(best, reached)
    trouble = "the Newton steps stalled"
    return Outcome(best, len(trace.rows), trace=trace.rows, trouble=trouble, scales=run.system.scales)


class _Run:
    def __init__(self, system: Aggregates, options: Options, trace: Trace) -> None:
        self.system, self.options, self.trace = system, options, trace
        self.last_step = len(trace.rows) + MAX_STEPS

    @property
    def exhausted(self) -> bool:
        return len(self.trace.rows) >= self.last_step or self.options.seconds_left <= 0

    def with_corners(self) -> Assessment:
        start = self.system.start(self.options.start, _PLAIN_PROXIMAL)
        goal = self.options.target / _SIZE_ERROR
        return self._finished(self._converge(start, goal, _PLAIN)[0])

    def with_rounded_corners(self) -> tuple[Assessment, Point]:
        """Follow the rounded problems as their barrier and their proximal terms shrink together."""
        system = self.system
        system.smoothing = reached = 1.0
        state, _ = self._converge(system.start(None, reached), _FIRST_GOAL, _FIRST_ROUNDED)
        best, shrink = assess(system.problem, system.point(state)), _FASTEST_SHRINK
        while reached > _LEAST_SMOOTHING and shrink < _SLOWEST_SHRINK and not self.exhausted:
            system.smoothing = reached * shrink
            system.recentre(state.demand, state.sales, max(system.smoothing, _LEAST_PROXIMAL))
            goal = max(system.smoothing * _GOAL_PER_SMOOTHING, _TIGHTEST_GOAL)
            trial, converged = self._converge(self._predicted(state), goal, _ROUNDED)
            if not converged:
                shrink **= 0.5  # half the stride, on a log scale; a success lengthens it by half
                continue
            state, reached, shrink = trial, system.smoothing, max(shrink**1.5, _FASTEST_SHRINK)
            if reached < _FINISH_FROM:
                best = lowest_residual(best, self._finished(state))
                if best.residual <= self.options.tol:
                    break
        return best, system.point(state)

    def _predicted(self, solved: State) -> State:
        """A start after the smoothing has changed, from the slopes before it did: the new ones overshoot."""
        system = self.system
        stale = system.at(solved.demand, solved.level)
        moved = system.moved(stale, _correction(system.linearised(solved), stale, _ROUNDED.loosest_solve))
        return moved if np.isfinite(system.errors(moved)).all() else stale

    def _converge(self, state: State, goal: float, tactics: _Tactics) -> tuple[State, bool]:
        """Newton steps until the largest error is below the goal, or too many have gained little."""
        errors, patience = self.system.errors(state), tactics.patience
        norms = [float(errors @ errors)]
        while (worst := float(np.abs(errors).max())) > goal:
            if patience < 0 or self.exhausted:
                return state, False
            # A step at best squares the error, and need not pass the goal. Solve one digit better.
            accuracy = min(max(worst, goal / worst) / 10, tactics.loosest_solve)
            found = self._line_search(state, accuracy, self._norm_to_beat(norms), tactics)
            if found is None:
                return state, False
            state, length = found
            errors = self.system.errors(state)
            norms.append(float(errors @ errors))
            patience -= norms[-1] > norms[-2] / 2
            self.trace.add(step=length, residual=float(np.abs(errors).max()), smoothing=self.system.smoothing)
        return state, bool(np.isfinite(worst))

    def _norm_to_beat(self, norms: list[float]) -> float:
        if self.system.smoothing:
            return norms[-1]
        return max(norms[-_REMEMBERED_STEPS:]) * (_BOLD_LEEWAY if len(norms) <= _BOLD_STEPS else 1.0)

    def _line_search(
        self, state: State, accuracy: float, to_beat: float, tactics: _Tactics
    ) -> tuple[State, float] | None:
        """The state after the longest acceptable part of a Newton step, and that length."""
        system, length = self.system, 1.0
        solve = system.linearised(state)
        step = _correction(solve, state, accuracy)
        while length >= tactics.shortest_step:
            trial = system.moved(state, step, length)
            errors = system.errors(trial)
            if errors @ errors <= (1 - _SUFFICIENT_DECREASE * length) * to_beat:
                return trial, length
            # Stiff edges inflate the errors of a good step. The size of the next correction does not mislead:
            # this is Deuflhard's test of natural monotonicity.
            if system.smoothing:
                remaining = system.size(_correction(solve, trial, accuracy))
                if remaining <= (1 - length / 4) * system.size(step):
                    return trial, length
            length /= 2 if length > _SHORT else 4
        return None

    def _finished(self, state: State) -> Assessment:
        """Active-set steps give the last digits, and put a rounded point exactly on its bounds."""
        system, options, rounded = self.system, self.options, bool(self.system.smoothing)
        point = system.point(state)
        reached = assess(system.problem, point)
        if (reached.residual > options.target or rounded) and options.seconds_left > 0:
            steps = newton_system(system.problem, system.scales)
            polished, _ = polish(steps, point, options.target, _POLISH_STEPS)
            if polished.residual <= max(reached.residual, options.tol * rounded):
                return polished
        return reached


def _correction(solve: Solve, state: State, accuracy: float) -> Step:
    return Step(*solve(state.market_excess, state.firm_excess, accuracy))
