"""Active-set Newton steps: put variables exactly on their bounds, and solve for the rest."""

from __future__ import annotations

import numpy as np

from nccmodel.game.functions import Array
from nccmodel.problem.kkt import NewtonSystem
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess


def active_bounds(problem: Problem, x: Array, push: Array) -> tuple[Array, Array]:
    """Which variables a move of -push would take to their lower bound, and which to their upper."""
    at_lower = (x - problem.lower <= push) & ~problem.implied_lower
    return at_lower, (problem.upper - x <= -push) & ~at_lower


def polish(system: NewtonSystem, point: Point, target: float, steps: int = 6) -> tuple[Assessment, int]:
    """The best point that the steps reach, and how many it took. Stops at the `target` residual."""
    problem = system.problem
    lower, upper = problem.lower, problem.upper
    best, taken = None, 0
    with np.errstate(all="ignore"):
        x, y = point.x.clip(lower, upper), np.nan_to_num(point.y, posinf=0, neginf=0)
        push = problem.gap(Point(x, y)) / system.stiffness
        for step in range(1, steps + 1):
            at_lower, at_upper = active_bounds(problem, x, push)
            x = np.where(at_lower, lower, np.where(at_upper, upper, x.clip(lower, upper)))
            held = at_lower | at_upper | (lower == upper)
            dx, dy = system.factor(x, 0.0, held)(-problem.gap(Point(x, y)), problem.b - problem.matrix @ x)
            if not (np.isfinite(dx).all() and np.isfinite(dy).all()):
                break
            x, y = x + dx, y + dy
            # What is left of a variable that the step cancelled is rounding noise.
            x[np.abs(x) < 1e-11 * np.abs(dx)] = 0
            reached = assess(problem, Point(x, y))
            if best is None or reached.residual < best.residual:
                best, taken = reached, step
            if best.residual <= target:
                break
            push = np.where(held, problem.gap(Point(x.clip(lower, upper), y)) / system.stiffness, 0)
    return best or assess(problem, point), taken
