"""What each segment of demand trades, once the price and the firms' sales are known."""

from __future__ import annotations

import numpy as np

from nccmodel.game.demand import Segments
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Point, Problem


def fill_trades(problem: Problem, point: Point, sold: Array, on_curve: Array) -> None:
    """Write them into a point that has its prices. `on_curve` is what own curves take that are not straight.

    Flat segments at the price take up the rest: a flat own curve, or else fringes, and then unserved demand.
    """
    game, (x, y), count = problem.game, point, len(sold)
    demand, price = game.demand, y[problem["market_balance"]]
    paid, slope = np.minimum(price, demand.cap), game.prices.parameter("slope")
    is_straight = game.prices.has("linear")
    own = np.where(is_straight & (slope > 0), ((demand.own_top - paid) / slope).clip(0), on_curve)
    groups, consumed = np.zeros(count), sold.copy()
    for name, each in demand.segments.items():
        if each.sign > 0:
            x[problem[name]] = _beyond_ties(each, paid)
            groups += sum_by(each.market, x[problem[name]], count)
    for name, each in demand.segments.items():
        if not each.is_demand:
            x[problem[name]] = _supplied(each, price, own + groups - consumed)
            consumed += sum_by(each.market, x[problem[name]], count)
    unserved = np.where(price >= demand.cap, own + groups - consumed, 0).clip(0)
    for name, each in demand.segments.items():
        if each.is_demand and each.sign < 0:
            x[problem[name]] = unserved[each.market]
    np.copyto(x[problem["demand"]], consumed, where=demand.has_kinks)
    if shared := problem.rows.get("demand_balance"):
        market = shared.index[0][1]
        takes_rest = is_straight & (slope == 0) & (paid <= demand.own_top)
        x[problem["own_demand"]] = np.where(takes_rest, consumed + unserved - groups, own)[market]
        y[shared.span] = paid[market]


def _beyond_ties(segments: Segments, price: Array) -> Array:
    """What they trade, with nothing for flat ones at the price."""
    margin = segments.sign * (segments.threshold - price[segments.market])
    return np.where(margin > 0, np.fmin(margin / segments.slope, segments.capacity), 0.0)


def _supplied(fringes: Segments, price: Array, missing: Array) -> Array:
    market, count = fringes.market, len(price)
    supplied = _beyond_ties(fringes, price)
    rest = missing - sum_by(market, supplied, count)
    is_tied = (fringes.slope == 0) & (fringes.threshold == price[market])
    room = np.where(is_tied, rest[market].clip(0, fringes.capacity), 0)
    return supplied + room * np.nan_to_num(rest / sum_by(market, room, count)).clip(0, 1)[market]
