"""Finds the shares at kinks by solving games in which they are held fixed.

With the slopes that firms foresee held, a game is as well behaved as one without kinks. Each share then moves
the way that its own condition asks, by a safeguarded secant step, and Newton steps on the whole game finish.
It takes many solves, but each is quick and sure. So it serves for large games, and where a method cannot
follow the shares and the rest at once, as when periods' weights differ by many orders.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.mcp.polish import polish
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.solvers.method_interface import Options, Outcome

Solve = Callable[[Problem, Options], Outcome]


class IterationSettings(NamedTuple):
    rounds: int = 60  # bisection alone would reach the last digit in about as many
    least_first_step: float = (
        0.01  # a first step is as long as its relative error, so warm starts still serve
    )
    growth: float = 2.0  # a step is at most this many times the last, while a share keeps its direction
    least_return: float = 0.05  # of the last step, once it has passed the root; and at most 1 less this
    nearly_solved: float = 1e-4  # a round that ends below this residual still shows which way to go
    failures: int = (
        8  # rounds that may miss the tolerance; each takes many times as long as one that does not
    )
    polish_steps: int = 8
    # Newton steps on the whole game need unsymmetric factors, which cost a large game ten rounds or more.
    # So above this many variables the rounds come before the method's own attempt, and polishing is rare.
    large: int = 20_000
    rounds_per_polish: int = 20
    # Where stores tie many periods' shares together, rounds hardly gain. Above this residual when polishing
    # is due, a large game goes to the method itself.
    far: float = 1e-2


SETTINGS = IterationSettings()


def with_shares(solve: Solve, problem: Problem, options: Options) -> Outcome:
    """By the method alone, or by rounds of it, and by the other way if the first fails."""
    if not problem.free_shares.size:
        return solve(problem, options)
    ways: list[Solve] = [solve, partial(_in_rounds, solve)]
    first, second = ways if len(problem.lower) <= SETTINGS.large else ways[::-1]
    outcome = first(problem, options)
    if outcome.assessment.residual <= options.tol or options.seconds_left <= 0:
        return outcome
    other = second(problem, options)
    best = min(outcome, other, key=lambda each: each.assessment.residual)
    return replace(best, iterations=(outcome.iterations or 0) + (other.iterations or 0))


def _in_rounds(solve: Solve, problem: Problem, options: Options) -> Outcome:
    columns, scales = problem.free_shares, estimate_scales(problem)
    system, steps = None, _SecantSteps(len(columns))
    point, best, iterations = interior_point(problem, scales), None, 0
    start, failures = None, 0
    for count in range(SETTINGS.rounds):
        held = _held(problem, point, columns, steps.position)
        outcome = solve(
            held, replace(options, start=start and Point(start.x.clip(held.lower, held.upper), start.y))
        )
        iterations += outcome.iterations or 0
        reached = assess(problem, outcome.assessment.point)
        best, solved = lowest_residual(best, reached), outcome.assessment.residual <= options.tol
        is_large = len(point.x) > SETTINGS.large
        is_due = not is_large or (count + 1) % SETTINGS.rounds_per_polish == 0
        if is_large and is_due and best.residual > SETTINGS.far:
            break
        if is_due and solved and best.residual > options.target:
            system = system or newton_system(problem, scales)
            polished, _ = polish(
                system, reached.point, options.target, SETTINGS.polish_steps, deadline=options.deadline
            )
            best = lowest_residual(best, polished)
        failures += not solved
        if best.residual <= options.tol or options.seconds_left <= 0 or failures > SETTINGS.failures:
            break
        if not outcome.assessment.residual < SETTINGS.nearly_solved:
            steps.retreat()
            continue
        point = start = reached.point
        push = -reached.gap[columns] / reached.price_scale[columns]
        steps.take(np.where(np.abs(push) > options.target, push, 0))
    assert best is not None
    return replace(
        outcome, assessment=best, iterations=iterations, trouble="the shares at kinks did not settle"
    )


def _held(problem: Problem, point: Point, columns: Array, position: Array) -> Problem:
    """The problem with these shares, the slopes that follow on straight curves, and the last prices."""
    kinks, x = problem.layout.kinks, point.x.copy()
    assert kinks
    most = problem.upper[columns]
    is_excess = np.isin(columns, kinks.excess)
    x[columns] = np.where(
        position >= 1, most, np.where(is_excess, position / (1 - position + 1 / most), position)
    )
    slopes = kinks.steepness[kinks.steepness >= 0]
    x[slopes] = 0  # their conditions are linear in them
    with np.errstate(all="ignore"):
        x[slopes] = np.nan_to_num(-problem.F(x)[slopes] / problem.jacobian(x).diagonal[slopes], posinf=0)
    on_lines = kinks.steepness[(kinks.steepness >= 0) & problem.game.prices.has("linear", "none")]
    fixed = np.concatenate([columns, on_lines, np.flatnonzero(problem.has_exact_slope)])
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[fixed] = upper[fixed] = x[fixed].clip(lower[fixed], upper[fixed])
    return replace(problem, lower=lower, upper=upper)


class _SecantSteps:
    """Positions from 0 to 1, each of which seeks the root of its own push."""

    def __init__(self, size: int) -> None:
        self.position, self.step, self.push = np.zeros((3, size))

    def retreat(self) -> None:
        """Halve the last step. Before any, go to the far end, where flat segments leave no markups."""
        self.step /= 2
        self.position = self.position - self.step if self.step.any() else np.ones(len(self.step))

    def take(self, push: Array) -> None:
        last = np.abs(self.step)
        with np.errstate(all="ignore"):
            secant = np.abs(push / (self.push - push))
        passed = push * self.push < 0
        onward = np.where(
            np.abs(push) < np.abs(self.push), np.minimum(secant, SETTINGS.growth), SETTINGS.growth
        )
        length = last * np.where(
            passed, secant.clip(SETTINGS.least_return, 1 - SETTINGS.least_return), onward
        )
        first = np.abs(push).clip(SETTINGS.least_first_step, 1)
        moved = (self.position + np.sign(push) * np.where(last > 0, length, first)).clip(0, 1)
        self.step = np.where(moved != self.position, moved - self.position, self.step)
        self.position, self.push = moved, push
