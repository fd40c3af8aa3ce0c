"""Active-set Newton steps: put variables exactly on their bounds, and solve for the rest."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem
from nccmodel.mcp.natural_residual import Assessment

_ACCURACY = 1e-8  # of each linear solve: two steps then reach the limit of rounding
_FADE = 0.03  # barriers keep ties away from their bounds, but must fade with each step for it to be exact
_WILD_STEP = 1.0  # of a natural size: near a solution, such a step shows that a bound was missed
# A gap this small passes, yet makes a variable without a slope creep on, and drag light periods along.
_IGNORED_GAP = 1e-9
_RELEASE = 1e-13  # a held variable is let go if its push would move it by more than this share of its size
_NEAR_TOP = 1e-4  # the spare share of capacity below which a scarcity curve is far from straight
_CANCELLED = 1e-11  # of a step: a variable that ends this near 0 is only rounding noise
_NEGLIGIBLE = 1e-22  # of a natural size: smaller values are 0
_ADRIFT = 1e-15  # the same for flows that may go either way, which no bound holds at 0 in a silent period


class Guess(NamedTuple):
    """What an interior point says of the solution."""

    at_lower: Array
    at_upper: Array
    barrier: Array  # the slope of the other bounds' barriers


def active_bounds(system: KKTSystem, x: Array, push: Array, near: Array | float = 0.0) -> tuple[Array, Array]:
    """Which variables a move of -push would take `near` their lower bound, and which their upper."""
    at_lower = (x - system.lower <= push + near) & ~system.implied_lower
    return at_lower, (system.upper - x <= near - push) & ~at_lower


def polish(
    system: KKTSystem,
    point: Point,
    target: float,
    steps: int,
    near: float = 0.0,
    deadline: float = math.inf,
    guess: Guess | None = None,
) -> tuple[Assessment, int]:
    """The best point that the steps reach, and how many it took. Stops at the `target` residual.

    Variables within `near` of a bound, as a share of their scale, start on it unless pushed away.
    """
    lower, upper, size = system.lower, system.upper, system.primal_scale
    best, taken, creeping = None, 0, False
    with np.errstate(all="ignore"):
        x, y = point.x.clip(lower, upper), np.nan_to_num(point.y, posinf=0, neginf=0)
        _pass_on_idle_totals(system, x, y)
        at_lower, at_upper, barrier = guess or (
            *active_bounds(system, x, _pushes(system, x, y), np.where(system.has_pole, 0, near * size)),
            0.0,
        )
        for step in range(1, steps + 1):
            x = np.where(at_lower, lower, np.where(at_upper, upper, x.clip(lower, upper)))
            held = at_lower | at_upper | (lower == upper)
            prices, gap = system.dual_scale_at(y), system.gap(Point(x, y))
            if creeping:
                gap[np.abs(gap) < _IGNORED_GAP * prices] = 0
            solve = system.factor(x, barrier * _FADE**step, held, prices / size)
            dx, dy = solve(-gap, system.row_errors(x), _ACCURACY)
            if not (np.isfinite(dx).all() and np.isfinite(dy).all()):
                break
            if guess and not np.abs(dx / size).max() < _WILD_STEP:
                break
            x, y = _moved(system, x, dx), y + dy
            y[np.abs(y) < _NEGLIGIBLE * 100 * system.dual_scale.min(initial=np.inf)] = 0
            reached = system.assess(Point(x, y))
            creeping = bool(guess and best and reached.residual > best.residual / 2)
            if best is None or reached.residual < best.residual:
                best, taken = reached, step
            if best.residual <= target or time.perf_counter() >= deadline:
                break
            pushes = np.where(held, _pushes(system, x, y), 0)
            at_lower, at_upper = active_bounds(system, x, pushes, held * _RELEASE * size)
    return best or system.assess(point), taken


def _pushes(system: KKTSystem, x: Array, y: Array) -> Array:
    """How far each gap would move its variable, by itself."""
    inside, steepness = x.clip(system.lower, system.upper), system.dual_scale_at(y) / system.primal_scale
    if system.has_poles:
        steepness = np.maximum(
            steepness, np.where(inside > system.primal_scale / 2, system.pole_slopes(inside), 0)
        )
    return system.gap(Point(inside, y)) / steepness


def _pass_on_idle_totals(system: KKTSystem, x: Array, y: Array) -> None:
    """Totals are never held at 0. What pushes an idle one there must hold its parts down instead."""
    totals, rows = system.sums()
    if len(totals):
        push = _pushes(system, x, y)[totals]
        idle = (x[totals] < push) & (system.lower[totals] == 0)
        y[rows] += np.where(idle, push * system.slope_scale[totals], 0)


def along_logarithm(system: KKTSystem, x: Array, dx: Array, widest: float = 0.0) -> Array:
    """The step bent along scarcity curves' logarithm, so that marginal costs change as predicted.

    Steps away from capacity are bent only while the spare share stays below `widest`.
    """
    capacity = system.upper / system.problem.pole_share
    spare = capacity - x
    bent = -spare * np.expm1(-dx / spare)
    retreat = np.minimum(dx, spare - widest * capacity) if widest else dx
    return np.where(system.has_pole, np.where(dx > 0, bent, np.maximum(bent, retreat)), dx)


def _moved(system: KKTSystem, x: Array, dx: Array) -> Array:
    if system.has_poles:
        near_top = system.upper - x < np.maximum(2 * dx, _NEAR_TOP * system.upper)
        dx = np.where(near_top, along_logarithm(system, x, dx, _NEAR_TOP), dx)
    moved = x + dx
    noise = np.where(system.lower < 0, _ADRIFT, _NEGLIGIBLE) * system.primal_scale
    moved[np.abs(moved) < _CANCELLED * np.abs(dx) + noise] = 0
    return moved
