"""The complementarity residual: our own verdict on a point, free of units.

A variable's error is the smaller of its gap F + A'y, over a local price, and its distance from the bound
that the gap pushes it to, over a local quantity. Local scales keep a large market from hiding a small one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.problem import Point, Problem

# Floors under the scales, as shares of a typical size, so that rounding noise at a true zero passes.
PRICE_FLOOR = 1e-5
QUANTITY_FLOOR = 1e-5
ROUNDING = 1e-11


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

    def in_whole_units(self, problem: Problem, sales: Array, gains: Array) -> Assessment:
        """The verdict on whole `sales`, given each edge's exact gain from one unit more or less."""
        game, x = problem.game, np.zeros(len(self.errors))
        x[problem["sales"]], x[problem["demand"]], x[problem["total"]] = (
            sales,
            game.by_market(sales),
            game.by_firm(sales),
        )
        y, errors = self.point.y.copy(), np.zeros(len(x))
        y[problem["market_balance"]] = problem.price(x)
        with np.errstate(all="ignore"):
            errors[problem["sales"]] = gains / self.price_scale[problem["sales"]]
        return replace(self, point=Point(x, y), errors=errors, residual=float(errors.max()), integer=True)


def settle(problem: Problem, point: Point) -> Point:
    """The point with all that follows from its decisions recomputed: totals, prices and markups."""
    game, markups = problem.game, problem.markups
    x, y = point.x.clip(problem.lower, problem.upper), point.y.copy()
    sales = x[problem["sales"]]
    x[problem["total"]] = game.by_firm(sales)
    if game.settings.arbitrage:
        x[problem["trade"]] = x[problem["demand"]] - game.by_market(sales)
    else:
        x[problem["demand"]] = game.by_market(sales)
    # A trader's price may lie above the demand curve's top, where nothing is consumed.
    priced = problem.closed[problem["demand"]] | (not game.settings.arbitrage)
    y[problem["market_balance"]] = np.where(priced, problem.price(x), y[problem["market_balance"]])
    if game.merged:
        x[markups.span] = sum_by(markups.of_edge, sales, len(markups.market))
        y[problem["position_balance"]] = problem.F(x)[markups.span]
    if len(shipments := x[problem["shipment"]]):
        x[problem["pipeline_flow"]] = shipments.reshape(-1, game.count("pipelines")).sum(axis=0)
    return Point(x, y)


def assess(problem: Problem, point: Point) -> Assessment:
    with np.errstate(all="ignore"):
        point = x, y = settle(problem, point)
        own = problem.F(x)
        gap = own + problem.charges(y)
        gap[problem.closed] = 0
        price_scale, quantity_scale, row_scale = _local_scales(problem, point, own)
        push = gap
        if problem.scarce.any():
            push = np.copysign((np.abs(gap) - rounding_in_costs(problem, x)).clip(0), gap)
        errors = natural_errors(problem, x, push / price_scale, quantity_scale)
        errors[~np.isfinite(gap)] = np.inf
        row_errors = np.zeros(len(y))
        if not problem.only_totals:
            row_errors = np.abs(problem.row_errors(x)) / row_scale
        residual = np.max([errors.max(), row_errors.max()])
    residual = np.inf if np.isnan(residual) else float(residual)
    return Assessment(point, gap, price_scale, quantity_scale, errors, row_errors, residual)


def natural_errors(problem: Problem, x: Array, push: Array, size: Array) -> Array:
    """How far a step of -push would move x / size before a bound stops it."""
    step = push * size
    np.maximum(step, x - problem.upper, out=step)
    np.minimum(step, x - problem.lower, out=step)
    step /= size
    return np.abs(step, out=step)


def rounding_in_costs(problem: Problem, x: Array) -> Array:
    """How far rounding x moves each marginal cost. It matters only at the top of a scarcity curve."""
    with np.errstate(all="ignore"):
        return np.where(problem.scarce & (x > 0), ROUNDING * x * problem.own_costs(x, 2), 0.0)


def _size(values: Array) -> Array:
    size = np.abs(values)
    size[~np.isfinite(size)] = 0
    return size


def _local_scales(problem: Problem, point: Point, own: Array) -> tuple[Array, Array, Array]:
    game, (x, y) = problem.game, point
    sales, demand, total = problem["sales"], problem["demand"], problem["total"]
    tiny = 1e-150
    sold = game.by_market(x[sales]) if game.settings.arbitrage else 0.0
    size = np.maximum(x[demand], sold)
    volume = size.sum()

    price = _size(y[problem["market_balance"]])
    fall = _size(problem.price(x, 1) * x[demand])
    level = float(price @ size / volume) if volume > 0 else float(price.max())
    level = max(level, PRICE_FLOOR * float(fall @ size / volume) if volume > 0 else 0.0, tiny)
    market_price = np.maximum(price, PRICE_FLOOR * np.maximum(fall, level))
    prices = np.full(len(x), level)
    prices[sales], prices[demand] = market_price[game.edge_market], market_price
    prices[total] = least_by(game.edge_firm, prices[sales], game.count("firms"))
    prices = np.maximum(prices, _size(own))

    # A firm's sales are negligible only if they are so in the smallest market that it can move.
    edge_size = size[game.edge_market]
    smallest = least_by(
        game.edge_firm, np.where(size > 0, size, np.inf)[game.edge_market], game.count("firms")
    )
    firm_size = np.maximum(x[total], np.where(np.isfinite(smallest), smallest, 0))
    firm_size = np.minimum(firm_size, problem.upper[total])
    quantities = np.full(len(x), volume)
    quantities[sales] = np.minimum(edge_size, firm_size[game.edge_firm])
    quantities[demand], quantities[total] = size, firm_size
    row_scale = np.empty(0)
    if not problem.only_totals:
        magnitudes = problem.magnitudes
        weight = np.ones(len(y))
        terms = game.limit_terms
        largest = greatest_by(terms.limit, np.abs(terms.weight), game.count("limits"))
        weight[problem["limit"]] = np.where(largest > 0, largest, 1.0)
        row_scale = (
            np.maximum(magnitudes @ np.abs(x) + np.abs(problem.b), QUANTITY_FLOOR * volume * weight) + tiny
        )
        quantities[problem["output"]] = firm_size[game.plant_firm]
        quantities[problem["shipment"]] = firm_size[problem.columns["shipment"].index[0][1]]
        quantities[problem["slack"]] = row_scale[problem["limit"]]
        prices[problem["slack"]] = level / weight[problem["limit"]]
        prices[problem["angle"]] = level * (magnitudes.T @ np.ones(len(y)))[problem["angle"]]
    width = problem.upper - problem.lower
    quantities = np.minimum(quantities, width, where=width > 0, out=quantities)
    return prices, np.maximum(quantities, tiny), row_scale


def worst_place(problem: Problem, assessment: Assessment) -> str:
    """Where the residual is largest, with the worst firm and market if that is elsewhere."""
    errors, rows = (
        np.nan_to_num(assessment.errors, nan=np.inf),
        np.nan_to_num(assessment.row_errors, nan=np.inf),
    )
    worst, sales = int(errors.argmax()), errors[problem["sales"]]
    if rows.max() > errors[worst]:
        place = problem.describe(problem.rows, int(rows.argmax()))
    elif worst < len(sales):
        return problem.game.edge_name(worst)
    else:
        place = problem.describe(problem.columns, worst)
    return f"the {place}" + (
        f", and among sales {problem.game.edge_name(int(sales.argmax()))}" if len(sales) else ""
    )
