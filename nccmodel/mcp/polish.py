"""Polishing: active-set Newton steps, which put variables exactly on their bounds and solve for the rest.

They converge only from near a solution, where they give its last digits. Every method finishes with them.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import Point
from nccmodel.mcp.kkt import KKTSystem
from nccmodel.mcp.natural_residual import Assessment


class PolishSettings(NamedTuple):
    accuracy: float = 1e-8  # of each linear solve: two steps then reach the limit of rounding
    barrier_decay: float = 1e-6  # barriers keep ties off their bounds, but must vanish for an exact step
    # The others are relative to the variable's scale.
    longest_step: float = 1.0  # near a solution, a longer step shows that a bound was missed
    ignored_gap: float = 1e-9  # it passes, yet makes a variable with no slope drift
    release: float = 1e-13  # a variable leaves its bound if a projection step would move it further
    near_pole: float = 1e-4  # within this of a pole, F is far from straight
    cancelled: float = 1e-11  # of a step: a variable that ends this near 0 is only rounding noise
    negligible: float = 1e-22  # smaller values are 0
    negligible_if_free: float = 1e-15  # the same for variables that no bound holds at 0
    negligible_dual: float = 1e-20


SETTINGS = PolishSettings()


class ActiveSet(NamedTuple):
    """What an interior point says of the solution."""

    at_lower: Array
    at_upper: Array
    barrier: Array  # the slope of the other bounds' barriers


def _active_bounds(
    system: KKTSystem, x: Array, move: Array, near: Array | float = 0.0
) -> tuple[Array, Array]:
    """Which variables x - move would take `near` their lower bound, and which their upper."""
    at_lower = (x - system.lower <= move + near) & ~system.implied_lower
    return at_lower, (system.upper - x <= near - move) & ~at_lower


def polish(
    system: KKTSystem,
    point: Point,
    target: float,
    steps: int,
    near: float = 0.0,
    deadline: float = math.inf,
    guess: ActiveSet | None = None,
) -> tuple[Assessment, int]:
    """The best point that the steps reach, and how many it took. Stops at the `target` residual.

    Variables within `near` of a bound, as a share of their scale, start on it unless their gaps point away.
    """
    lower, upper, size = system.lower, system.upper, system.primal_scale
    best, taken, drifting = None, 0, False
    with np.errstate(all="ignore"):
        x, y = point.x.clip(lower, upper), np.nan_to_num(point.y, posinf=0, neginf=0)
        _move_redundant_duals(system, x, y)
        at_lower, at_upper, barrier = guess or (
            *_active_bounds(system, x, _gap_steps(system, x, y), np.where(system.has_pole, 0, near * size)),
            0.0,
        )
        for step in range(1, steps + 1):
            x = np.where(at_lower, lower, np.where(at_upper, upper, x.clip(lower, upper)))
            held = at_lower | at_upper | (lower == upper)
            dual_scale, gap = system.dual_scale_at(y), system.gap(Point(x, y))
            if drifting:
                gap[np.abs(gap) < SETTINGS.ignored_gap * dual_scale] = 0
            solve = system.factor(x, barrier * SETTINGS.barrier_decay**step, held, dual_scale / size)
            dx, dy = solve(-gap, system.row_errors(x), SETTINGS.accuracy)
            del solve  # the judge needs the memory
            if not (np.isfinite(dx).all() and np.isfinite(dy).all()):
                break
            if guess and not np.abs(dx / size).max() < SETTINGS.longest_step:
                break
            x, y = _moved(system, x, dx), y + dy
            y[np.abs(y) < SETTINGS.negligible_dual * system.dual_scale.min(initial=np.inf)] = 0
            reached = system.assess(Point(x, y))
            drifting = bool(guess and best and reached.residual > best.residual / 2)
            if best is None or reached.residual < best.residual:
                best, taken = reached, step
            if best.residual <= target or time.perf_counter() >= deadline:
                break
            moves = np.where(held, _gap_steps(system, x, y), 0)
            at_lower, at_upper = _active_bounds(system, x, moves, held * SETTINGS.release * size)
    return best or system.assess(point), taken


def _gap_steps(system: KKTSystem, x: Array, y: Array) -> Array:
    """Each gap over its variable's natural slope: the projection method's step, with its sign turned."""
    inside, slope = x.clip(system.lower, system.upper), system.dual_scale_at(y) / system.primal_scale
    if system.has_poles:
        slope = np.maximum(slope, np.where(inside > system.primal_scale / 2, system.pole_slopes(inside), 0))
    return system.gap(Point(inside, y)) / slope


def _move_redundant_duals(system: KKTSystem, x: Array, y: Array) -> None:
    """Move the dual of a redundant bound, which is never made active, onto the row that defines its sum."""
    sums, rows = system.sums()
    if len(sums):
        move = _gap_steps(system, x, y)[sums]
        at_zero = (x[sums] < move) & (system.lower[sums] == 0)
        y[rows] += np.where(at_zero, move * system.slope_scale[sums], 0)


def along_logarithm(system: KKTSystem, x: Array, dx: Array, widest: float = 0.0) -> Array:
    """The step bent along the logarithm of each pole, so that F changes as the linear model predicts.

    Steps away from a pole are bent only while the distance to it stays below the share `widest`.
    """
    pole = system.upper / system.problem.pole_share
    spare = pole - x
    bent = -spare * np.expm1(-dx / spare)
    retreat = np.minimum(dx, spare - widest * pole) if widest else dx
    return np.where(system.has_pole, np.where(dx > 0, bent, np.maximum(bent, retreat)), dx)


def _moved(system: KKTSystem, x: Array, dx: Array) -> Array:
    if system.has_poles:
        near_pole = system.upper - x < np.maximum(2 * dx, SETTINGS.near_pole * system.upper)
        dx = np.where(near_pole, along_logarithm(system, x, dx, SETTINGS.near_pole), dx)
    moved = x + dx
    noise = np.where(system.lower < 0, SETTINGS.negligible_if_free, SETTINGS.negligible) * system.primal_scale
    moved[np.abs(moved) < SETTINGS.cancelled * np.abs(dx) + noise] = 0
    return moved
