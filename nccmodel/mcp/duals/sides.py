"""Which variables of an equilibrium are on which of their bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import MCP
from nccmodel.mcp.natural_residual import Assessment

BINDING = 1e-7  # of a variable's scale: ten times the default tolerance
_NOISE = 1e-12  # of the largest market. Scales are local, so that of an idle firm may be rounding itself


class Sides(NamedTuple):
    """Masks by variable, of the bounds that the data state or a model's user has set.

    A bound that only follows from others does not count: a total's at 0, or that of a sale with no route.
    """

    on_lower: Array
    on_upper: Array
    lower_is_input: Array  # the variable is on a bound that the data can move
    upper_is_input: Array
    unchecked: Array  # closed, so that the multipliers were not held to its condition


def sides_of(problem: MCP, assessment: Assessment) -> Sides:
    x, lower, upper = assessment.point.x, problem.lower, problem.upper
    if problem.closed.any():
        lower = np.where(problem.closed, problem.stated_lower, lower)
        upper = np.where(problem.closed, problem.stated_upper, upper)
    below: Array | float = BINDING
    above: Array | float = BINDING
    if assessment.residual > BINDING:  # a loosely solved point stops short of the bounds that it is pushed to
        push = np.nan_to_num(assessment.gap / assessment.price_scale)
        below, above = push.clip(BINDING, assessment.residual), (-push).clip(BINDING, assessment.residual)
    noise = _NOISE * problem.largest_quantity(x)
    pinned = problem.pinned(x)
    on_lower = (x - lower <= below * assessment.quantity_scale + noise) & ~(
        problem.implied_lower & (lower == 0)
    )
    on_upper = upper - x <= above * assessment.quantity_scale + noise
    return Sides(
        on_lower | pinned,
        on_upper | pinned,
        on_lower & ~pinned & (lower == problem.stated_lower),
        on_upper & ~pinned & (upper == problem.stated_upper),
        problem.closed,
    )
