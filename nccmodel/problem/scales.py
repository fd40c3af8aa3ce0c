"""Rough sizes of quantities and prices, from the data alone, and a starting point of those sizes.

Solvers work relative to these, so a change of units changes none of their steps. They need only be
right to an order of magnitude or two, and play no part in the verdict.
"""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import least_by, sum_by
from nccmodel.mcp.scaling import Scales as Scales
from nccmodel.problem.market_sizes import MarketSizes, filled
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import ROUNDING, fill_natural_sizes, settle

_ROOM_TO_GROW = 10  # times what a firm sold in a failed attempt


def estimate_scales(problem: Problem, reached: Point | None = None) -> Scales:
    """A point `reached` by a failed attempt corrects for firms that competition makes small or dear."""
    with np.errstate(all="ignore"):
        if reached is not None:
            return _estimated(problem, _corrected_sizes(problem, reached))
        if "scales" not in problem.memo:
            problem.memo["scales"] = _estimated(problem, MarketSizes(problem, 0.0))
    return problem.memo["scales"]


def _corrected_sizes(problem: Problem, reached: Point) -> MarketSizes:
    game, total = problem.game, problem["total"]
    first_cost = problem.own_costs(0 * reached.x, 1)[total]
    sizes = MarketSizes(
        problem, np.nan_to_num(reached.y[problem["firm_balance"]] - first_cost, posinf=0).clip(0)
    )
    least = least_by(game.edge_firm, sizes.sales, game.count("firms"))
    sizes.sales = np.fmin(
        sizes.sales, np.maximum(_ROOM_TO_GROW * np.abs(reached.x[total]), least)[game.edge_firm]
    )
    return sizes


def _estimated(problem: Problem, markets: MarketSizes) -> Scales:
    game, sales, total = problem.game, problem["sales"], problem["total"]
    quantity, price = np.empty(len(problem.lower)), np.empty(len(problem.lower))
    quantity[sales], price[sales] = markets.sales, markets.price[game.edge_market]
    quantity[problem["demand"]], price[problem["demand"]] = markets.quantity, markets.price
    sold = np.where(problem.closed[sales], 0, markets.sales)
    quantity[total] = filled(game.by_firm(sold))
    price[total] = filled(game.by_firm(sold * price[sales]) / quantity[total])
    width = problem.upper - problem.lower
    if len(quantity) > total.stop:
        _size_the_parts(problem, markets, quantity, price)
    return Scales(np.where(width > 0, np.minimum(quantity, width), quantity), price)


def _size_the_parts(problem: Problem, markets: MarketSizes, quantity: Array, price: Array) -> None:
    game, markups = problem.game, problem.markups
    by_period = markets.quantity.reshape(game.periods.count, -1)
    volume = by_period.sum(axis=1)
    level = (markets.price.reshape(by_period.shape) * by_period).sum(axis=1) / volume
    typical_flow = volume / np.sqrt(by_period.shape[1])
    fill_natural_sizes(problem, quantity, price, quantity[problem["total"]], typical_flow, level)
    for block in problem.columns.values():
        quantity[block.span] *= block.natural_size.typical
    if game.merged:
        quantity[markups.span] = sum_by(markups.of_edge, markets.sales, len(markups.market))
        price[markups.span] = markets.price[markups.market]
    if len(slacks := problem.slacks[0]):
        rows, quantity[slacks] = problem.slacks[1], 0
        used = problem.magnitudes[rows] @ np.minimum(quantity, np.maximum(problem.upper, -problem.lower))
        room = np.maximum(used, np.abs(problem.b[rows]))
        quantity[slacks] = np.where(room > 0, room, 1.0)


def interior_point(problem: Problem, scales: Scales) -> Point:
    """A point strictly between the bounds, on which the rows that add up sales already hold."""
    game, lower, upper = problem.game, problem.lower, problem.upper
    margin = np.minimum(scales.quantity, upper - lower) / 2
    x = np.clip(0.0, lower + margin, upper - margin)
    sales, total = problem["sales"], problem["total"]
    with np.errstate(all="ignore"):
        least = lower[sales].clip(0)  # what lies above it shrinks, to leave each firm half its spare capacity
        spare = (upper[total] - game.by_firm(least)) / 2
        spare[spare <= ROUNDING * upper[total]] = np.nan  # with no room, the start cannot meet the capacity
        shrink = np.fmin(1, spare / game.by_firm((x[sales] - least).clip(0)))
        x[sales] = np.where(x[sales] > least, least + (x[sales] - least) * shrink[game.edge_firm], x[sales])
        settled, y = settle(problem, Point(x, np.zeros(len(problem.b))))
    settled = np.where((settled > lower) & (settled < upper), settled, x)
    y[problem["firm_balance"]] = problem.own_costs(settled, 1)[total]
    if game.settings.arbitrage:
        y[problem["market_balance"]] = problem.price(settled)
    if problem.layout.kinks:
        kinked, price = game.demand.has_kinks, problem["market_balance"]
        y[price] = np.where(kinked, scales.price[problem["demand"]], y[price])
    return Point(settled, np.nan_to_num(y, posinf=0, neginf=0))
