"""Rough sizes of quantities and prices, from the data alone, and a starting point of those sizes.

Solvers work relative to these, so a change of units changes none of their steps. They need only be
right to an order of magnitude or two, and play no part in the verdict.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import settle

_EXPONENT_RANGE = 128.0


@dataclass(frozen=True)
class Scales:
    quantity: Array
    price: Array

    def of_rows(self, problem: Problem) -> tuple[Array, Array]:
        """Each row's size, and its multiplier's."""
        entries, rows = problem.magnitudes.tocoo(), len(problem.b)
        kept = ~problem.closed[entries.col] & (entries.data > 0)
        row, column, value = entries.row[kept], entries.col[kept], entries.data[kept]
        terms = value * self.quantity[column]
        size = greatest_by(row, terms, rows, 0.0)
        money = greatest_by(row, self.price[column] * self.quantity[column], rows, 0.0)
        idle = size == 0
        size[idle], money[idle] = 1.0, 1.0
        return size, money / size


def _crossing(below: Callable[[Array], Array], size: int) -> Array:
    """The power of 2 at which `below` stops holding; infinite if it never does."""
    exponent, step = np.full(size, -_EXPONENT_RANGE), _EXPONENT_RANGE
    while step >= 1:
        exponent += step * below(np.exp2(exponent + step))
        step /= 2
    return np.where(exponent >= _EXPONENT_RANGE - 1, np.inf, np.exp2(exponent + 1))


def _filled(values: Array, valid: Array) -> Array:
    valid = valid & np.isfinite(values) & (values > 0)
    return (
        values if valid.all() else np.where(valid, values, np.median(values[valid]) if valid.any() else 1.0)
    )


def _firm_supply(game: Game) -> Callable[[Array], Array]:
    """A firm's marginal cost at a total, taking its cheapest plant's cost for all its plants."""
    firms, plants, count = game.costs["firms"], game.costs["plants"], game.count("firms")
    upper = firms.upper
    if game.count("plants"):
        upper = np.minimum(
            upper, np.where(game.has_plants, sum_by(game.plant_firm, plants.upper, count), np.inf)
        )
        share = 1 / np.bincount(game.plant_firm, minlength=count)[game.plant_firm]

    def marginal(total: Array) -> Array:
        cost = firms.function(total, 1)
        if game.count("plants"):
            own = plants.function(np.minimum(total[game.plant_firm] * share, plants.upper / 2), 1)
            cost += np.where(game.has_plants, least_by(game.plant_firm, own, count), 0)
        return np.where(total <= upper, cost, np.inf)

    return marginal


def market_sizes(problem: Problem, rents: Array | float) -> tuple[Array, Array, Array]:
    """Each market's quantity and price, and each edge's quantity."""
    game = problem.game
    markets, firms, market, firm = (
        game.count("markets"),
        game.count("firms"),
        game.edge_market,
        game.edge_firm,
    )
    edges, supply, closed = game.costs["edges"], _firm_supply(game), problem.closed[problem["sales"]]
    sellers = game.by_market(~closed).clip(1)
    top, at_zero = game.prices(np.zeros(markets)), supply(np.zeros(firms))
    base = np.where(closed, np.inf, edges.function(np.zeros(len(firm)), 1) + (at_zero + rents)[firm])
    cheapest = least_by(market, base, markets)
    served = np.isfinite(cheapest) & ~problem.closed[problem["demand"]]
    bounded = np.isfinite(top)
    if not bounded.all():  # a free seller would push the price of such a market to no floor at all
        floor = least_by(market, np.where(base > 0, base, np.inf), markets) / 100
        cheapest = np.where(bounded | np.isinf(floor), cheapest, np.maximum(cheapest, floor))
    margin = np.maximum(np.abs(top - cheapest), 0.05 * np.maximum(np.abs(top), np.abs(cheapest)))
    margin = np.where(margin == 0, 1.0, margin)
    least_gain = np.where(bounded, top - cheapest - 0.95 * margin, 0)  # a curve may only approach the cost

    def reach(level: Array) -> tuple[Array, Array]:
        """What each edge and each firm can sell before marginal cost has risen by `level`."""
        highest = greatest_by(firm, level[market], firms, 0.0)
        of_firm = _crossing(lambda total: supply(total) - at_zero <= highest, firms)
        own = edges.upper
        if edges.function.has("quadratic_cost").any() or edges.is_curved:
            start, rise = edges.function(np.zeros(len(firm)), 1), level[market]
            own = np.minimum(own, _crossing(lambda q: edges.function(q, 1) - start <= rise, len(firm)))
        return np.where(closed, 0, np.minimum(own, of_firm[firm])), of_firm

    level = margin
    if not bounded.all():  # the price at which demand meets supply, found by bisection too

        def short(price: Array) -> Array:
            offered = game.by_market(reach(np.where(bounded, margin, price - cheapest))[0])
            return (price <= cheapest) | (game.prices(offered) > price)

        level = np.where(bounded, margin, _crossing(short, markets))
    edge_size, firm_reach = reach(level)
    floor = np.where(bounded, cheapest + least_gain, level / 2)
    wanted = _crossing(lambda demand: game.prices(demand) > floor, markets)
    size = _filled(np.minimum(wanted, game.by_market(edge_size)), served)
    markup = greatest_by(market, game.conduct, markets, 0.0) * -game.prices(size, 1) * size / sellers
    price = np.fmax(np.fmax(np.abs(cheapest), game.prices(size)), np.fmin(markup, level))
    if game.count("plants"):
        plant_costs = game.costs["plants"].function(np.zeros(game.count("plants")), 1)
        price = np.fmax(price, np.abs(plant_costs).mean())
    price = _filled(np.where(price > 0, price, level), served)
    edge_size = np.minimum(edge_size, (size / sellers)[market])
    edge_size *= np.fmin(1, firm_reach / game.by_firm(edge_size))[firm]
    if game.contract.any():  # a firm sells about what it has sold forward, even at a loss
        hedged = np.where(
            closed | (game.conduct == 0),
            0,
            np.minimum(game.contract, np.minimum(edges.upper, firm_reach[firm])),
        )
        excess = game.by_market(hedged.clip(0)) / size
        edge_size, size = np.maximum(edge_size, hedged), size * np.maximum(excess, 1)
        price = np.where(excess > 1, np.fmax(price, np.abs(game.prices(size))), price)
    return size, price, np.where(closed, size[market], edge_size)


def estimate_scales(problem: Problem, reached: Point | None = None) -> Scales:
    """A point `reached` by a failed attempt corrects for firms that competition makes small or dear."""
    game, markups = problem.game, problem.markups
    with np.errstate(all="ignore"):
        rents: Array | float = 0.0
        if reached is not None:
            at_zero = problem.own_costs(0 * reached.x, 1)[problem["total"]]
            rents = np.nan_to_num(reached.y[problem["firm_balance"]] - at_zero, posinf=0).clip(0)
        size, market_price, edge_size = market_sizes(problem, rents)
        if reached is not None:
            least = least_by(game.edge_firm, edge_size, game.count("firms"))
            edge_size = np.fmin(
                edge_size, np.maximum(10 * reached.x[problem["total"]], least)[game.edge_firm]
            )
    firms, level = game.count("firms"), float(market_price @ size / size.sum())
    sold = np.where(problem.closed[problem["sales"]], 0, edge_size)
    firm_size = _filled(game.by_firm(sold), np.ones(firms, bool))
    quantity, price = (
        np.full(len(problem.lower), size.sum() / np.sqrt(len(size))),
        np.full(len(problem.lower), level),
    )
    quantity[problem["sales"]], price[problem["sales"]] = edge_size, market_price[game.edge_market]
    quantity[problem["demand"]], price[problem["demand"]] = size, market_price
    quantity[problem["total"]] = firm_size
    price[problem["total"]] = _filled(
        game.by_firm(sold * price[problem["sales"]]) / firm_size, np.ones(firms, bool)
    )
    if game.merged:
        quantity[markups.span] = sum_by(markups.of_edge, edge_size, len(markups.market))
        price[markups.span] = market_price[markups.market]
    if not problem.only_totals:
        plants = np.bincount(game.plant_firm, minlength=firms).clip(1)
        quantity[problem["output"]] = (firm_size / np.sqrt(plants))[game.plant_firm]
        quantity[problem["shipment"]] = (firm_size / np.sqrt(len(size)))[
            problem.columns["shipment"].index[0][1]
        ]
        quantity[problem["slack"]] = 0
        used = (problem.magnitudes @ np.minimum(quantity, problem.upper))[problem["limit"]]
        weight = greatest_by(game.limit_terms.limit, np.abs(game.limit_terms.weight), len(used))
        slack = np.maximum(used, np.abs(problem.b[problem["limit"]]))
        quantity[problem["slack"]] = np.where(slack > 0, slack, 1.0)
        price[problem["slack"]] = level / np.where(weight > 0, weight, 1.0)
    width = problem.upper - problem.lower
    return Scales(np.where(width > 0, np.minimum(quantity, width), quantity), price)


def interior_point(problem: Problem, scales: Scales) -> Point:
    """A point strictly between the bounds, on which the rows that add up sales already hold."""
    game, lower, upper = problem.game, problem.lower, problem.upper
    margin = np.minimum(scales.quantity, upper - lower) / 2
    x = np.clip(0.0, lower + margin, upper - margin)
    sales, total = x[problem["sales"]], problem["total"]
    with np.errstate(all="ignore"):
        sales *= np.fmin(1, upper[total] / 2 / game.by_firm(sales))[game.edge_firm]
        settled, y = settle(problem, Point(x, np.zeros(len(problem.b))))
    settled = np.where((settled > lower) & (settled < upper), settled, x)
    y[problem["firm_balance"]] = problem.own_costs(settled, 1)[total]
    if game.settings.arbitrage:
        y[problem["market_balance"]] = problem.price(settled)
    return Point(settled, np.nan_to_num(y, posinf=0, neginf=0))
