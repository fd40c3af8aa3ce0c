"""Multipliers for a point that came without them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.mcp.natural_residual import rounding_at_poles
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import settle
from nccmodel.problem.scales import Scales

AT_BOUND = 1e-8


def _best_margins(problem: Problem, point: Point, near: float) -> Array:
    """The most that each firm would earn on one more unit, before the cost of its total."""
    game, sales = problem.game, problem["sales"]
    with np.errstate(all="ignore"):
        margin = (
            point.y[problem["firm_balance"]][game.edge_firm]
            - (problem.F(point.x) + problem.charges(point.y))[sales]
        )
    upper = np.where(problem.closed[sales], problem.stated_upper[sales], problem.upper[sales])
    has_room = point.x[sales] < upper * (1 - near)
    return greatest_by(game.edge_firm, np.where(has_room, margin, -np.inf), game.count("firms"))


def infer_multipliers(
    problem: Problem, x: Array, scales: Scales | None = None, near: float = AT_BOUND
) -> Point:
    """The multipliers that best explain x.

    Games with rows of their own need `scales`, and solve an LP. So does a market whose buyers take all that
    is sold, or its price stays at the top of its curve.
    """
    with np.errstate(all="ignore"):
        point = settle(problem, Point(x, np.zeros(len(problem.b))))
    total = problem["total"]
    cost, noise = problem.own_costs(point.x, 1)[total], rounding_at_poles(problem, point.x)[total]
    outbid = (
        problem.game.has_buyers and (problem.game.market_has_buyer & (point.x[problem["demand"]] <= 0)).any()
    )
    if problem.only_totals and not (outbid and scales is not None):
        full = point.x[total] >= problem.upper[total] * (1 - near)
        forced = (problem.lower[total] > 0) & (point.x[total] <= problem.lower[total] * (1 + near))
        value = _best_margins(problem, point, near)
        value = value.clip(
            np.where(forced & np.isfinite(value), -np.inf, cost - noise), np.where(full, np.inf, cost + noise)
        )
        point.y[problem["firm_balance"]] = np.where(problem.closed[total], cost, value)
        return point
    assert scales is not None
    return Point(point.x, _least_violation(problem, point, scales))


def _least_violation(problem: Problem, point: Point, scales: Scales) -> Array:
    """Minimise the duality gap: each gap's size times its variable's distance from the bound it favours."""
    from scipy.optimize import linprog

    x, free = point.x, np.flatnonzero(problem.lower < problem.upper)
    price, quantity, (_, unit) = scales.price[free], scales.quantity[free], scales.of_rows(problem)
    own = problem.F(x)[free] / price
    if not np.isfinite(own).all():
        return point.y
    charges = sparse.diags_array(1 / price) @ problem.transpose.tocsr()[free] @ sparse.diags_array(unit)
    distances = [((x - problem.lower)[free] / quantity), ((problem.upper - x)[free] / quantity)]
    weights = np.concatenate(distances).clip(1e-6, 1)
    identity = sparse.eye_array(len(free))
    bounds = [(None, None)] * len(unit) + [(0, None)] * len(weights)
    fit = linprog(
        np.append(np.zeros(len(unit)), weights),
        A_eq=sparse.hstack([charges, -identity, identity]),
        b_eq=-own,
        bounds=bounds,
    )
    return point.y if fit.x is None else fit.x[: len(unit)] * unit
