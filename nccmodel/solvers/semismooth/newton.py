"""Damped semismooth Newton on the equations of aggregates.py.

Plain steps solve most games. If they stall at a kink, a logarithmic barrier smooths the kinks, and Newton's
method follows the solution as the barrier and the proximal terms shrink.
"""

from __future__ import annotations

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
from nccmodel.solvers.semismooth.newton_settings import SETTINGS, Phase


def obstacle(problem: Problem) -> str | None:
    return extensions_obstacle(problem.game, takes_kinks=False)


def solve(problem: Problem, options: Options) -> Outcome:
    trace, last = Trace(options), None
    with np.errstate(all="ignore"):
        run = _Run(Aggregates(problem, options.start_scales or estimate_scales(problem)), options, trace)
        best = run.unsmoothed()
        for is_restart in (False, True):
            if best.residual <= options.tol or options.seconds_left <= 0:
                break
            if is_restart or options.start_scales:
                run = _Run(Aggregates(problem, estimate_scales(problem, last)), options, trace)
            if is_restart:  # a path with more even weights turns less sharply
                run.system.barrier_weight = np.sqrt(
                    run.system.barrier_weight * run.system.barrier_weight.max()
                )
            reached, last = run.by_continuation()
            best = lowest_residual(best, reached)
    trouble = "the Newton steps stalled"
    return Outcome(best, len(trace.rows), trace=trace.rows, trouble=trouble, scales=run.system.scales)


class _Run:
    def __init__(self, system: Aggregates, options: Options, trace: Trace) -> None:
        self.system, self.options, self.trace = system, options, trace
        self.last_step = len(trace.rows) + SETTINGS.max_steps

    @property
    def exhausted(self) -> bool:
        return len(self.trace.rows) >= self.last_step or self.options.seconds_left <= 0

    def unsmoothed(self) -> Assessment:
        start = self.system.start(self.options.start, SETTINGS.unsmoothed_proximal)
        goal = self.options.target / SETTINGS.scale_error
        return self._finished(self._converge(start, goal, SETTINGS.unsmoothed)[0])

    def by_continuation(self) -> tuple[Assessment, Point]:
        """Follow the smoothed problems as their barrier and their proximal terms shrink together."""
        system = self.system
        system.smoothing = reached = 1.0
        state, _ = self._converge(system.start(None, reached), SETTINGS.first_goal, SETTINGS.first_smoothed)
        best, shrink = assess(system.problem, system.point(state)), SETTINGS.fastest_shrink
        while reached > SETTINGS.least_smoothing and shrink < SETTINGS.slowest_shrink and not self.exhausted:
            system.smoothing = reached * shrink
            system.recentre(state.demand, state.sales, max(system.smoothing, SETTINGS.least_proximal))
            goal = max(system.smoothing * SETTINGS.goal_per_smoothing, SETTINGS.tightest_goal)
            trial, converged = self._converge(self._predicted(state), goal, SETTINGS.smoothed)
            if not converged:
                shrink **= 0.5  # half the stride, on a log scale; a success lengthens it by half
                continue
            state, reached, shrink = trial, system.smoothing, max(shrink**1.5, SETTINGS.fastest_shrink)
            if reached < SETTINGS.polish_below:
                best = lowest_residual(best, self._finished(state))
                if best.residual <= self.options.tol:
                    break
        return best, system.point(state)

    def _predicted(self, solved: State) -> State:
        """A start after the smoothing has changed, from the slopes before it did: the new ones overshoot."""
        system = self.system
        stale = system.at(solved.demand, solved.level)
        moved = system.moved(
            stale, _correction(system.linearised(solved), stale, SETTINGS.smoothed.loosest_solve)
        )
        return moved if np.isfinite(system.errors(moved)).all() else stale

    def _converge(self, state: State, goal: float, phase: Phase) -> tuple[State, bool]:
        """Newton steps until the largest error is below the goal, or too many have gained little."""
        errors, patience = self.system.errors(state), phase.patience
        norms = [float(errors @ errors)]
        while (worst := float(np.abs(errors).max())) > goal:
            if patience < 0 or self.exhausted:
                return state, False
            # A step at best squares the error, and need not pass the goal. Solve one digit better.
            accuracy = min(max(worst, goal / worst) / 10, phase.loosest_solve)
            found = self._line_search(state, accuracy, self._norm_to_beat(norms), phase)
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
        return max(norms[-SETTINGS.merit_memory :]) * (
            SETTINGS.first_steps_growth if len(norms) <= SETTINGS.first_steps else 1.0
        )

    def _line_search(
        self, state: State, accuracy: float, to_beat: float, phase: Phase
    ) -> tuple[State, float] | None:
        """The state after the longest acceptable part of a Newton step, and that length."""
        system, length = self.system, 1.0
        solve = system.linearised(state)
        step = _correction(solve, state, accuracy)
        while length >= phase.shortest_step:
            trial = system.moved(state, step, length)
            errors = system.errors(trial)
            if errors @ errors <= (1 - SETTINGS.sufficient_decrease * length) * to_beat:
                return trial, length
            # Steep edges inflate the errors of a good step. The size of the next correction does not mislead:
            # this is Deuflhard's test of natural monotonicity.
            if system.smoothing:
                remaining = system.size(_correction(solve, trial, accuracy))
                if remaining <= (1 - length / 4) * system.size(step):
                    return trial, length
            length /= 2 if length > SETTINGS.short_step else 4
        return None

    def _finished(self, state: State) -> Assessment:
        """Active-set steps give the last digits, and put a smoothed point exactly on its bounds."""
        system, options, smoothed = self.system, self.options, bool(self.system.smoothing)
        point = system.point(state)
        reached = assess(system.problem, point)
        if (reached.residual > options.target or smoothed) and options.seconds_left > 0:
            steps = newton_system(system.problem, system.scales)
            polished, _ = polish(steps, point, options.target, SETTINGS.polish_steps)
            if polished.residual <= max(reached.residual, options.tol * smoothed):
                return polished
        return reached


def _correction(solve: Solve, state: State, accuracy: float) -> Step:
    return Step(*solve(state.market_excess, state.firm_excess, accuracy))
