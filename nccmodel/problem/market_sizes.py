"""Roughly how much each market takes and at what price, from the curves and costs alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.problem.problem import Problem

_EXPONENT_RANGE = 128.0  # sizes are sought between 2^-128 and 2^128
# Where the cheapest cost is at or near the top of the curve, this share of them stands for the margin.
_LEAST_MARGIN = 0.05
# A curve may only approach the cost, so a market's size is taken where this much of the margin is gone.
_MARGIN_USED = 0.95
# A free seller would push an unbounded curve's price to no floor at all, so it gets this share of
# the next cost.
_FREE_SELLER_COST = 0.01


def _crossing(below: Callable[[Array], Array], size: int) -> Array:
    """The power of 2 at which `below` stops holding; infinite if it never does."""
    exponent, step = np.full(size, -_EXPONENT_RANGE), _EXPONENT_RANGE
    while step >= 1:
        exponent += step * below(np.exp2(exponent + step))
        step /= 2
    return np.where(exponent >= _EXPONENT_RANGE - 1, np.inf, np.exp2(exponent + 1))


def filled(values: Array, valid: Array | bool = True) -> Array:
    """The values, with the median of the good ones in place of those that are no size."""
    good = valid & np.isfinite(values) & (values > 0)
    return values if good.all() else np.where(good, values, np.median(values[good]) if good.any() else 1.0)


class _FirmSupply:
    """A firm's marginal cost at a total, taking its cheapest source's cost for all its sources."""

    def __init__(self, problem: Problem) -> None:
        game = self.game = problem.game
        count = game.count("firms")
        self.upper = np.where(game.firm_may_buy, np.inf, game.costs["firms"].upper)  # it can resell
        sources = [injection for injection in problem.layout.injections if injection.sign > 0]
        self.costs, self.typical_cost = [], 0.0
        if not sources:
            return
        capacity = sum(sum_by(each.firm, problem.stated_upper[each.columns], count) for each in sources)
        self.upper = np.minimum(self.upper, np.where(game.is_supplier & ~game.firm_may_buy, capacity, np.inf))
        starts = {int(each.columns[0]) for each in sources if each.columns.size}
        for block in problem.columns.values():
            if block.span.start in starts and block.table in game.costs and block.firm is not None:
                cost, share = game.costs[block.table].function, 1 / np.bincount(block.firm)[block.firm]
                self.costs.append((block.firm, share, cost, problem.stated_upper[block.span] / 2))
                self.typical_cost = max(self.typical_cost, np.abs(cost(np.zeros(block.size), 1)).mean())

    def __call__(self, total: Array) -> Array:
        cost = self.game.costs["firms"].function(total, 1)
        if self.costs:
            cheapest = np.full(len(total), np.inf)
            for firm, share, function, half_capacity in self.costs:
                np.fmin.at(cheapest, firm, function(np.minimum(total[firm] * share, half_capacity), 1))
            cost += np.where(np.isfinite(cheapest), cheapest, 0)
        return np.where(total <= self.upper, cost, np.inf)


def _pooled_price(problem: Problem) -> float:
    """The price at which all sources would meet all demand over the horizon, if transport were free.

    A market that looks only at its cheapest source overlooks that this may be small, and that other markets
    want it too. A curve with no floor then takes that source's cost, which may be 0, for its price.
    """
    game, firms = problem.game, problem.game.count("firms")
    time = game.periods.duration
    sources = [each for each in problem.layout.injections if each.sign > 0]
    starts = {int(each.columns[0]) for each in sources if each.columns.size}
    plants = [b for b in problem.columns.values() if b.span.start in starts and b.table in game.costs]
    # Stores only move supply in time, but for their inflows and initial levels.
    is_source = np.zeros(len(problem.lower))
    is_source[np.concatenate([each.columns for each in sources])] = 1
    for block in plants:
        is_source[block.span] = 0
    stocks = (problem.magnitudes @ is_source > 0) & (problem.row_period >= 0)
    endowment = problem.b[stocks].clip(0) @ time[problem.row_period[stocks]]
    of_firm, served = game.costs["firms"], ~problem.closed[problem["demand"]]

    def up_to(price: Array, cost: Functions, upper: Array) -> Array:
        return np.minimum(upper, _crossing(lambda q: cost(np.minimum(q, upper), 1) <= price, len(upper)))

    def over_horizon(rates: Array) -> float:
        return rates.reshape(len(time), -1).sum(axis=1) @ time

    def is_short(price: Array) -> Array:
        made = np.where(game.is_supplier, 0, np.inf)
        for block in plants:
            output = up_to(price, game.costs[str(block.table)].function, problem.upper[block.span])
            made += sum_by(cast(Array, block.firm), output, firms)
        made = np.minimum(made, up_to(price, of_firm.function, problem.upper[problem["total"]]))
        wanted = _crossing(lambda demand: game.prices(demand) > price, len(served))
        return np.array([over_horizon(np.where(served, wanted, 0)) > over_horizon(made) + endowment])

    # Free supply may be unlimited, as where it can be built. The costs of links and building then set prices.
    costs = problem.own_costs(np.zeros(len(problem.lower)), 1)
    levels = [
        np.median(known[known > 0])
        for known in (costs, game.prices.parameter("ref_price"))
        if (known > 0).any()
    ]
    return max(
        np.nan_to_num(_crossing(is_short, 1)[0] / 2, posinf=0), _FREE_SELLER_COST * min(levels, default=0)
    )


class MarketSizes:
    """`quantity` and `price` by market, and `sales` by edge. `rents` are added to the firms' costs."""

    def __init__(self, problem: Problem, rents: Array | float) -> None:
        game = self.game = problem.game
        self.closed, self.supply = problem.closed[problem["sales"]], _FirmSupply(problem)
        self.sellers = game.by_market(~self.closed).clip(1)
        self.top = game.demand.top
        self.bounded = np.isfinite(self.top)
        self.first_cost = self.supply(np.zeros(game.count("firms")))
        self.cheapest = self._cheapest_cost(rents)
        if problem.layout.injections and not self.bounded.all():
            self.cheapest = np.where(self.bounded, self.cheapest, self.cheapest.clip(_pooled_price(problem)))
        served = np.isfinite(self.cheapest) & ~problem.closed[problem["demand"]]

        margin = self._margin()
        self.sales, firm_reach = self._offered(margin)
        wanted, offered = self._wanted(margin), game.by_market(self.sales)
        self.quantity = filled(np.minimum(wanted, offered), served)
        # Where supply is ample, a steep curve's price at a rough quantity says nothing.
        self.short = (offered < wanted) | problem.only_totals
        self.price = filled(self._price(margin), served)
        self.sales = np.minimum(self.sales, (self.quantity / self.sellers)[game.edge_market])
        self.sales *= np.fmin(1, firm_reach / game.by_firm(self.sales))[game.edge_firm]
        self._allow_for_commitments(problem, firm_reach)
        self.sales = np.where(self.closed | (self.sales == 0), self.quantity[game.edge_market], self.sales)

    def _cheapest_cost(self, rents: Array | float) -> Array:
        game, markets = self.game, len(self.top)
        first = (
            game.costs["edges"].function(np.zeros(len(self.closed)), 1)
            + (self.first_cost + rents)[game.edge_firm]
        )
        first = np.where(self.closed, np.inf, first)
        cheapest = least_by(game.edge_market, first, markets)
        if self.bounded.all():
            return cheapest
        floor = _FREE_SELLER_COST * least_by(game.edge_market, np.where(first > 0, first, np.inf), markets)
        return np.where(self.bounded | np.isinf(floor), cheapest, np.maximum(cheapest, floor))

    def _margin(self) -> Array:
        """How far the price may lie above the cheapest cost."""
        game, top, cheapest = self.game, self.top, self.cheapest
        margin = np.maximum(np.abs(top - cheapest), _LEAST_MARGIN * np.maximum(np.abs(top), np.abs(cheapest)))
        margin = np.where(margin == 0, 1.0, margin)
        if self.bounded.all():
            return margin

        def is_short(price: Array) -> Array:
            offered = game.by_market(self._offered(np.where(self.bounded, margin, price - cheapest))[0])
            return (price <= cheapest) | (game.demand.consumer_prices(offered) > price)

        return np.where(self.bounded, margin, _crossing(is_short, len(top)))  # where demand meets supply

    def _offered(self, margin: Array) -> tuple[Array, Array]:
        """What each edge and each firm can sell before its marginal cost has risen by the margin."""
        game, edges, rise = self.game, self.game.costs["edges"], margin[self.game.edge_market]
        highest = greatest_by(game.edge_firm, rise, len(self.first_cost), 0.0)
        of_firm = _crossing(lambda total: self.supply(total) - self.first_cost <= highest, len(highest))
        own = edges.upper
        if edges.function.has("quadratic_cost").any() or edges.is_curved:
            start = edges.function(np.zeros(len(rise)), 1)
            own = np.minimum(own, _crossing(lambda q: edges.function(q, 1) - start <= rise, len(rise)))
        return np.where(self.closed, 0, np.minimum(own, of_firm[game.edge_firm])), of_firm

    def _wanted(self, margin: Array) -> Array:
        floor = np.where(self.bounded, self.top - _MARGIN_USED * margin, margin / 2)
        return _crossing(lambda demand: self.game.demand.consumer_prices(demand) > floor, len(floor))

    def _price(self, margin: Array) -> Array:
        game, size = self.game, self.quantity
        conduct = greatest_by(game.edge_market, game.conduct, len(size), 0.0)
        markup = conduct * -game.demand.consumer_prices(size, 1) * size / self.sellers
        cleared = np.where(self.short | ~self.bounded, game.demand.consumer_prices(size), 0)
        price = np.fmax(np.fmax(np.abs(self.cheapest), cleared), np.fmin(markup, margin))
        price = np.fmax(price, self.supply.typical_cost)
        return np.where(price > 0, price, margin)

    def _allow_for_commitments(self, problem: Problem, firm_reach: Array) -> None:
        """A firm sells its minimum, and about what it has sold forward, even at a loss."""
        game, least = self.game, problem.lower[problem["sales"]]
        if not (game.contract.any() or "minimum" in game.timed["edges"].columns):
            return
        possible = np.minimum(game.costs["edges"].upper, firm_reach[game.edge_firm])
        committed = np.where(self.closed | (game.conduct == 0), 0, np.minimum(game.contract, possible))
        committed = np.maximum(committed, least.clip(0))
        # No markup holds back a price taker that buys, so it may take all that its minimum allows.
        takes_price = game.conduct == 0
        bought = game.by_market(np.where(takes_price & np.isfinite(least), -least, 0).clip(0))
        traded = np.minimum((bought / self.sellers)[game.edge_market], possible)
        self.sales = np.maximum(self.sales, np.where(takes_price, traded, 0))
        excess = (game.by_market(committed) - bought) / self.quantity
        self.sales, self.quantity = np.maximum(self.sales, committed), self.quantity * np.maximum(excess, 1)
        self.price = np.where(
            excess > 1, np.fmax(self.price, np.abs(game.demand.consumer_prices(self.quantity))), self.price
        )
