"""A game's residual: our own verdict on a point, free of units.

It is the natural residual of mcp/natural_residual.py, in prices and quantities that are taken from the point
itself. Such local scales keep a large market from hiding a small one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import least_by, sum_by
from nccmodel.mcp.natural_residual import ROUNDING as ROUNDING
from nccmodel.mcp.natural_residual import Assessment as Assessment
from nccmodel.mcp.natural_residual import assessed
from nccmodel.mcp.scaling import Scales
from nccmodel.problem.problem import Point, Problem

# Floors under the scales, as shares of a typical size, so that rounding noise at a true zero passes.
PRICE_FLOOR = 1e-5
QUANTITY_FLOOR = 1e-5
# Flows that circle for free can be of any size, and must not make real errors look small. So no quantity's
# scale is more than this many times what the whole network consumes in its busiest period.
LARGEST_FLOW = 10.0
_TINY = 1e-150


def settle(problem: Problem, point: Point) -> Point:
    """The point with all that follows from its decisions recomputed: totals, prices and markups."""
    game, demand, price = problem.game, problem["demand"], problem["market_balance"]
    x, y = point.x.clip(problem.lower, problem.upper), point.y.copy()
    sales = x[problem["sales"]]
    if game.has_buyers and not game.settings.arbitrage:
        _drop_noise_in_outbid_markets(problem, Point(x, y))
    x[problem["total"]] = game.by_firm(sales)
    if game.settings.arbitrage:  # a trader's price may lie above the curve's top, where nothing is consumed
        y[price] = np.where(problem.closed[demand], problem.price(x), y[price])
    elif game.has_buyers:  # and so may that of firms which buy all that is sold
        consumed, noise = game.by_market(sales), ROUNDING * game.by_market(np.abs(sales))
        x[demand] = np.where(np.abs(consumed) > noise, consumed, 0)
        outbid = game.market_has_buyer & (consumed <= noise)
        curve = problem.clearing_price(x)
        y[price] = np.where(outbid, np.fmax(y[price], curve), curve)
    else:
        x[demand] = game.by_market(sales)
        y[price] = problem.clearing_price(x)
    if problem.layout.kinks:
        _settle_kinks(problem, point, Point(x, y))
    if len(totals := problem.totals[0]):
        x[totals] = 0
        x[totals] = problem.total_rows @ x
    if game.merged:
        y[problem["position_balance"]] = problem.F(x)[problem.markups.span]
    return Point(x, y)


def _settle_kinks(problem: Problem, given: Point, settled: Point) -> None:
    """Where demand has kinks, its segments' own conditions judge the price as it was given."""
    game, (x, y), demand, price = problem.game, settled, problem["demand"], problem["market_balance"]
    kinked = game.demand.has_kinks
    if not game.settings.arbitrage:  # so far it is the firms' sales alone
        supplied = game.by_market(x[problem["sales"]]) + x[demand] - problem.residual_demand(x)
        x[demand] = np.where(
            kinked, supplied * (np.abs(supplied) > ROUNDING * np.abs(x[demand] - supplied)), x[demand]
        )
    at_top = kinked & problem.closed[demand]
    y[price] = np.where(at_top, game.demand.top, np.where(kinked, given.y[price], y[price]))
    if shared := problem.rows.get("demand_balance"):
        market = shared.index[0][1]
        own = problem["own_demand"]
        rest = (x[own] - problem.matrix[shared.span] @ x).clip(0)
        x[own] = np.where(game.demand.has_groups[market], x[own], rest)
        y[shared.span] = np.where(at_top[market], game.demand.top[market], y[shared.span])
    for name in ("price_reading", "price_offset"):
        block = problem.columns[name]
        x[block.span] = y[price][block.index[0][1]].clip(problem.lower[block.span], problem.upper[block.span])


def _drop_noise_in_outbid_markets(problem: Problem, point: Point) -> None:
    """No bound holds a buyer at 0, and with nothing else traded its rounding would pass for consumption."""
    game, sales, price = problem.game, problem["sales"], point.y[problem["market_balance"]]
    traded, none = game.by_market(np.abs(point.x[sales])), np.zeros(len(price))
    size = np.fmax(
        traded.max(), np.nan_to_num(np.abs(price / game.demand.consumer_prices(none, 1)), posinf=0)
    )
    silent = (price - game.demand.top > ROUNDING * np.abs(price)) & (traded <= ROUNDING * size)
    edges = np.flatnonzero(silent[game.edge_market])
    point.x[edges] = np.clip(0.0, problem.lower[edges], problem.upper[edges])


def assess(problem: Problem, point: Point) -> Assessment:
    with np.errstate(all="ignore"):
        point = settle(problem, point)
        own = problem.F(point.x)
        price, quantity, row_scale = _local_scales(problem, point, own)
        return assessed(
            problem, point, own, Scales(quantity, price), None if problem.only_totals else row_scale
        )


def in_whole_units(problem: Problem, assessment: Assessment, sales: Array, gains: Array) -> Assessment:
    """The verdict on whole `sales`, given each edge's exact gain from one unit more or less."""
    game, x = problem.game, np.zeros(len(assessment.errors))
    x[problem["sales"]] = sales
    x[problem["demand"]], x[problem["total"]] = game.by_market(sales), game.by_firm(sales)
    y, errors = assessment.point.y.copy(), np.zeros(len(x))
    y[problem["market_balance"]] = problem.price(x)
    with np.errstate(all="ignore"):
        errors[problem["sales"]] = gains / assessment.price_scale[problem["sales"]]
    return replace(assessment, point=Point(x, y), errors=errors, residual=float(errors.max()), integer=True)


def _size(values: Array) -> Array:
    size = np.abs(values)
    size[~np.isfinite(size)] = 0
    return size


def _local_scales(problem: Problem, point: Point, own: Array) -> tuple[Array, Array, Array]:
    """Each variable's price and quantity, and each row's size, from the point and in its own period."""
    game, x = problem.game, point.x
    sales, demand, total = problem["sales"], problem["demand"], problem["total"]
    size, largest = x[demand], np.inf
    if game.has_buyers or not problem.only_totals:
        largest = LARGEST_FLOW * _peak_volume(problem, x)
    if game.settings.arbitrage or game.has_buyers:
        size = np.maximum(size, np.minimum(game.by_market(np.abs(x[sales])), largest))
    volume = size.reshape(game.periods.count, -1).sum(axis=1)
    market_price, level = _market_prices(problem, point, size, volume)
    firm_size = np.minimum(_firm_sizes(problem, x, size), largest)

    prices, quantities = np.empty(len(x)), np.empty(len(x))
    prices[sales], prices[demand] = market_price[game.edge_market], market_price
    prices[total] = least_by(game.edge_firm, prices[sales], game.count("firms"))
    quantities[sales] = np.minimum(size[game.edge_market], firm_size[game.edge_firm])
    quantities[demand], quantities[total] = size, np.minimum(firm_size, _width(problem, total))
    row_scale = np.empty(0)
    if problem.game.extensions:
        volume = np.maximum(volume, QUANTITY_FLOOR * (volume.max() or np.nan_to_num(largest, posinf=0)))
        fill_natural_sizes(problem, quantities, prices, firm_size, volume, level)
        row_scale = _row_sizes(problem, x, volume, largest)
        slacks, rows = problem.slacks
        quantities[slacks] = row_scale[rows]
    if game.has_periods and not problem.only_totals:
        prices = np.maximum(prices, PRICE_FLOOR * _magnified_prices(problem, point.y, level))
    width = problem.upper - problem.lower
    quantities = np.minimum(quantities, width, where=width > 0, out=quantities)
    return np.maximum(prices, _size(own)), np.maximum(quantities, _TINY), row_scale


def _peak_volume(problem: Problem, x: Array) -> float:
    """What is consumed in the busiest period, or what the data forces to flow, or what capacities hold."""
    consumed = x[problem["demand"]].reshape(problem.game.periods.count, -1).sum(axis=1).max()
    rates = [block.span for block in problem.columns.values() if not block.is_stock]
    forced = max(problem.lower[span].max(initial=0) for span in rates)
    if consumed > 0 or forced > 0:
        return float(max(consumed, forced))
    held = np.abs(x[np.isfinite(problem.upper - problem.lower)])
    return float(max(held.max(initial=0), np.abs(problem.b).max()))


def _magnified_prices(problem: Problem, y: Array, level: Array) -> Array:
    """A light period meets other periods' prices, and their rounding, times the ratio of the weights."""
    justified = level.max() * problem.entry_sums * problem.weight.max() / problem.weight
    return np.minimum(problem.transpose_magnitudes @ _size(y), justified)


def _width(problem: Problem, span: slice) -> Array:
    return problem.upper[span] - np.minimum(problem.lower[span], 0)


def _market_prices(problem: Problem, point: Point, size: Array, volume: Array) -> tuple[Array, Array]:
    """Each market's price scale, and each period's mean price."""
    price = _size(point.y[problem["market_balance"]]).reshape(len(volume), -1)
    consumed = point.x[problem["demand"]]
    fall = _size(problem.game.demand.consumer_prices(consumed.clip(0), 1) * consumed).reshape(price.shape)
    share = size.reshape(price.shape) / np.maximum(volume, _TINY)[:, None]
    level = np.where(volume > 0, (price * share).sum(axis=1), price.max(axis=1))
    level = np.maximum(level, np.maximum(PRICE_FLOOR * (fall * share).sum(axis=1), _TINY))
    if not problem.only_totals:  # stores carry other periods' prices, and their rounding, into this one
        level = np.maximum(level, PRICE_FLOOR * np.median(level))
    return np.maximum(price, PRICE_FLOOR * np.maximum(fall, level[:, None])).ravel(), level


def _firm_sizes(problem: Problem, x: Array, market_size: Array) -> Array:
    """A firm's sales are negligible only if they are so in the smallest market that it can move."""
    game, firms, total = problem.game, problem.game.count("firms"), problem["total"]
    smallest = least_by(
        game.edge_firm, np.where(market_size > 0, market_size, np.inf)[game.edge_market], firms
    )
    size = game.by_firm(np.abs(x[problem["sales"]])) if game.has_buyers else x[total]
    size = np.minimum(np.maximum(size, np.where(np.isfinite(smallest), smallest, 0)), _width(problem, total))
    for injection in problem.layout.injections:
        size = np.maximum(size, sum_by(injection.firm, np.abs(x[injection.columns]), firms))
    if game.has_periods and not problem.only_totals:
        by_period = size.reshape(game.periods.count, -1)
        size = np.maximum(by_period, QUANTITY_FLOOR * by_period.max(axis=0)).ravel()
    return size


def _row_sizes(problem: Problem, x: Array, volume: Array, largest: float) -> Array:
    unit = np.concatenate([np.broadcast_to(rows.unit, rows.size) for rows in problem.rows.values()])
    floor = QUANTITY_FLOOR * np.append(volume, volume.max())[problem.row_period] * unit
    terms = np.minimum(problem.magnitudes @ np.abs(x), largest * unit)
    return np.maximum(terms + np.abs(problem.b), floor) + _TINY


def fill_natural_sizes(
    problem: Problem, quantities: Array, prices: Array, firm_size: Array, volume: Array, level: Array
) -> None:
    """Size the parts' variables as they declare, from firms' quantities and periods' volumes and prices."""
    volume, level = np.append(volume, volume.max()), np.append(level, np.median(level))  # for the horizon
    for block in list(problem.columns.values())[3:]:
        period, natural = problem.period[block.span], block.natural_size
        if (market := natural.market) is not None:
            price = prices[problem["demand"]][market]
            quantity = np.maximum(quantities[problem["demand"]][market], QUANTITY_FLOOR * volume[period])
            of_price, of_quantity = natural.quantity_powers
            quantities[block.span] = natural.quantity * price**of_price * quantity.clip(_TINY) ** of_quantity
            prices[block.span] = price**natural.price_power * (
                1.0 if natural.price is None else natural.price
            )
            continue
        base = volume[period]
        if block.firm is not None and not block.is_investment and block.span != problem.markups.span:
            base = np.where(block.firm >= 0, firm_size[block.firm], base)
        quantities[block.span] = base * natural.quantity
        factor = problem.entry_sums[block.span] if natural.price is None else natural.price
        prices[block.span] = level[period] * factor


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
