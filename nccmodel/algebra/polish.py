"""Active-set Newton steps: put variables exactly on their bounds, and solve for the rest."""

from __future__ import annotations

import numpy as np

from nccmodel.algebra.kkt import NewtonSystem
from nccmodel.maths.families import SCARCITY_CEILING
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess


def active_bounds(problem: Problem, x: Array, push: Array, near: Array | float = 0.0) -> tuple[Array, Array]:
    """Which variables a move of -push would take `near` their lower bound, and which their upper."""
    at_lower = (x - problem.lower <= push + near) & ~problem.implied_lower
    return at_lower, (problem.upper - x <= near - push) & ~at_lower


def polish(
    system: NewtonSystem, point: Point, target: float, steps: int, near: float = 0.0
) -> tuple[Assessment, int]:
    """The best point that the steps reach, and how many it took. Stops at the `target` residual.

    Variables within `near` of a bound, as a share of their scale, start on it unless pushed away.
    """
    problem, size = system.problem, system.scales.quantity
    lower, upper = problem.lower, problem.upper
    best, taken = None, 0

    def pushes(x: Array, y: Array) -> Array:
        inside = x.clip(lower, upper)
        steepness = (
            np.where(problem.scarce & (inside > size / 2), problem.own_costs(inside, 2), 0)
            if problem.scarce.any()
            else 0
        )
        return problem.gap(Point(inside, y)) / np.maximum(system.stiffness, steepness)

    with np.errstate(all="ignore"):
        x, y = point.x.clip(lower, upper), np.nan_to_num(point.y, posinf=0, neginf=0)
        push = pushes(x, y)
        # Totals are never held at 0. What pushes an idle one there must hold its parts down instead.
        for total, row in (("total", "firm_balance"), ("pipeline_flow", "pipeline_total")):
            idle = (x < push)[problem[total]] & (lower == 0)[problem[total]]
            y[problem[row]] += np.where(idle, (push * system.stiffness)[problem[total]], 0)
        at_lower, at_upper = active_bounds(problem, x, pushes(x, y), np.where(problem.scarce, 0, near * size))
        for step in range(1, steps + 1):
            x = np.where(at_lower, lower, np.where(at_upper, upper, x.clip(lower, upper)))
            held = at_lower | at_upper | (lower == upper)
            dx, dy = system.factor(x, 0.0, held)(-problem.gap(Point(x, y)), problem.row_errors(x), 1e-8)
            if not (np.isfinite(dx).all() and np.isfinite(dy).all()):
                break
            x, y = _moved(problem, x, dx, size), y + dy
            y[np.abs(y) < 1e-20 * system.scales.price.min()] = 0
            reached = assess(problem, Point(x, y))
            if best is None or reached.residual < best.residual:
                best, taken = reached, step
            if best.residual <= target:
                break
            at_lower, at_upper = active_bounds(
                problem, x, np.where(held, pushes(x, y), 0), held * 1e-13 * size
            )
    return best or assess(problem, point), taken


def along_scarcity(problem: Problem, x: Array, dx: Array, widest: float = 0.0) -> Array:
    """The step bent along scarcity curves' logarithm, so that marginal costs change as predicted.

    Steps away from capacity are bent only while the spare share stays below `widest`.
    """
    capacity = problem.upper / SCARCITY_CEILING
    spare = capacity - x
    bent = -spare * np.expm1(-dx / spare)
    return np.where(
        problem.scarce,
        np.where(dx > 0, bent, np.maximum(bent, np.minimum(dx, spare - widest * capacity) if widest else dx)),
        dx,
    )


def _moved(problem: Problem, x: Array, dx: Array, size: Array) -> Array:
    if problem.scarce.any():
        near_top = problem.upper - x < np.maximum(2 * dx, 1e-4 * problem.upper)
        dx = np.where(near_top, along_scarcity(problem, x, dx, 1e-4), dx)
    moved = x + dx
    moved[np.abs(moved) < 1e-11 * np.abs(dx) + 1e-22 * size] = (
        0  # what is left of a cancelled variable is rounding noise
    )
    return moved
