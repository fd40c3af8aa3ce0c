"""A row of MATPOWER's gencost table as plants: one for a polynomial, and one a segment otherwise."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from nccmodel.maths.functions import Array

_PIECEWISE, _POLYNOMIAL = 1, 2
# How far above convex a cost may lie, as a share of its whole rise. Points of a straight cost that are
# written to four or five digits stray about a third as far.
_ROUNDING = 1e-4
_FITTING_NOISE = 1e-7  # the same for a polynomial, whose curvature no rounding turns below 0
_FLOAT_NOISE = 1e-12


class UnfitCost(Exception):
    """The message says what is wrong with the row, and what to do."""


def cost_blocks(row: Array, least: float, most: float) -> tuple[list[dict[str, Any]], bool]:
    """Plants that together span `least` <= 0 to `most` >= 0, and whether the cost had to be made convex."""
    model, count = row[0], row[3]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise UnfitCost(f"MODEL is {model:g}; give 1 for a piecewise linear cost, or 2 for a polynomial")
    needed = count * (2 if model == _PIECEWISE else 1)
    if count != round(count) or not 0 <= needed <= len(row) - 4:
        raise UnfitCost(f"NCOST is {count:g}, and {len(row) - 4} numbers follow it; correct one of the two")
    numbers = row[4 : 4 + int(needed)]
    if not np.isfinite(numbers).all():
        raise UnfitCost("this cost holds Inf or NaN; give finite numbers")
    return (_segments if model == _PIECEWISE else _polynomial)(numbers, least, most)


def _polynomial(coefficients: Array, least: float, most: float) -> tuple[list[dict[str, Any]], bool]:
    fixed, linear, quadratic, *higher = [*map(float, coefficients[::-1]), 0.0, 0.0, 0.0]
    formula = " + ".join(f"{c!r}*x^{power}" for power, c in enumerate(higher, 3) if c)
    concave = quadratic < 0 and not formula
    if concave and -quadratic * (most - least) / 4 > _FITTING_NOISE * abs(linear):
        raise UnfitCost(f"the quadratic term {quadratic:g} makes this cost concave; give 0 or more")
    block = {
        "capacity": most,
        "minimum": least or None,
        "fixed_cost": fixed,
        "linear_cost": linear,
        "quadratic_cost": 0.0 if concave else quadratic,
        "cost_formula": formula or None,
    }
    return [block], concave


def _segments(points: Array, least: float, most: float) -> tuple[list[dict[str, Any]], bool]:
    """Segments fill outwards from 0, as the cost is convex. The first and last run on to the bounds."""
    pairs = points.reshape(-1, 2)
    output, total = pairs[np.diff(pairs, axis=0, prepend=np.nan).any(axis=1)].T  # a point may be repeated
    widths = np.diff(output)
    if not len(widths) or (widths <= 0).any():
        raise UnfitCost("a piecewise linear cost needs two or more points of rising output; correct them")
    slopes = isotonic_regression(np.diff(total) / widths, weights=widths).x  # those of the convex hull
    hull = total[0] + np.cumsum([0, *(slopes * widths)])
    excess, rise = (total - hull).max(), np.abs(np.diff(total)).sum()
    if excess > _ROUNDING * rise:
        raise UnfitCost("this piecewise cost is not convex; give rising slopes")
    ends = np.concatenate([[least], output[1:-1], [most]]).clip(least, most)
    above, below = np.diff(ends.clip(min=0)), np.diff(ends.clip(max=0))
    at_zero = (hull[:-1] - slopes * output[:-1]).max()
    blocks = [
        {
            "capacity": above[k],
            "minimum": -below[k] or None,
            "fixed_cost": 0.0 if k else at_zero,
            "linear_cost": slope,
        }
        for k, slope in enumerate(slopes)
    ]
    return blocks, bool(excess > _FLOAT_NOISE * rise)
