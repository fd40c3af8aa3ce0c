"""The natural residual of a point, free of units.

A variable's error is the smaller of its gap F + A'y, over its dual scale, and its distance from the bound
that the gap points to, over its primal scale. The residual is the largest error of any variable or row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import MCP, Point
from nccmodel.mcp.scaling import Scales

ROUNDING = 1e-11  # the relative error that a long sum of floats may have
_NEGLIGIBLE_DOUBT = 1e-13  # of a dual scale: rounding below this is far from any tolerance


@dataclass(frozen=True)
class Assessment:
    point: Point
    gap: Array
    price_scale: Array
    quantity_scale: Array
    errors: Array
    row_errors: Array
    residual: float
    integer: bool = False


Judge = Callable[[Point], Assessment]


def lowest_residual(*assessments: Assessment | None) -> Assessment:
    """The best of those that exist, and the earliest among equals."""
    return min(filter(None, assessments), key=lambda assessment: assessment.residual)


def judge_in(problem: MCP, scales: Scales) -> Judge:
    """Assesses points against fixed scales, once they are clipped to their bounds."""

    def judge(point: Point) -> Assessment:
        x = point.x.clip(problem.lower, problem.upper)
        with np.errstate(all="ignore"):
            return assessed(problem, Point(x, point.y), problem.F(x), scales, scales.of_rows(problem)[0])

    return judge


def assessed(problem: MCP, point: Point, F: Array, scales: Scales, row_scale: Array | None) -> Assessment:
    """The errors of a point between its bounds. With no `row_scale`, its rows hold by construction."""
    x, y = point
    gap = F + problem.charges(y)
    gap[problem.closed] = 0
    clear = gap
    if problem.has_pole.any():
        clear = np.copysign((np.abs(gap) - rounding_at_poles(problem, x)).clip(0), gap)
    errors = natural_errors(problem.lower, problem.upper, x, clear / scales.price, scales.quantity)
    row_errors = np.zeros(len(y))
    if row_scale is not None:
        _count_hidden_gaps(problem, point, clear, scales, errors)
        row_errors = np.abs(problem.row_errors(x)) / row_scale
    errors[~np.isfinite(gap)] = np.inf
    residual = np.max([errors.max(), row_errors.max(initial=0)])
    residual = np.inf if np.isnan(residual) else float(residual)
    return Assessment(point, gap, scales.price, scales.quantity, errors, row_errors, residual)


def _count_hidden_gaps(problem: MCP, point: Point, gap: Array, scales: Scales, errors: Array) -> None:
    """Huge duals that cancel round a gap away. Raise `errors` to the worst that this could hide."""
    doubt = np.finfo(float).eps * (problem.transpose_magnitudes @ np.abs(point.y))
    at = np.flatnonzero(doubt > _NEGLIGIBLE_DOUBT * scales.price)
    bounded = problem.lower[at], problem.upper[at], point.x[at]
    for side in (-1, 1):
        worst = natural_errors(*bounded, (gap[at] + side * doubt[at]) / scales.price[at], scales.quantity[at])
        errors[at] = np.maximum(errors[at], worst)


def natural_errors(lower: Array, upper: Array, x: Array, gap: Array, size: Array) -> Array:
    """|x - project(x - gap size)| / size, for a gap that is already scaled."""
    step = gap * size
    np.maximum(step, x - upper, out=step)
    np.minimum(step, x - lower, out=step)
    step /= size
    return np.abs(step, out=step)


def rounding_at_poles(problem: MCP, x: Array) -> Array:
    """How far rounding x moves F, which matters only next to a pole."""
    with np.errstate(all="ignore"):
        return np.where(x > 0, ROUNDING * x * problem.pole_slopes(x), 0.0)
