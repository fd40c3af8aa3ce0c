"""What a firm earns on one sale as it varies that sale alone, and bounds on what it can gain so.

The rest of the firm is priced at its marginal cost at the point. True costs are convex, so they lie above
that line, and the sales' gains add up to at least the firm's. If no sale gains, the firm's whole choice is
its global optimum, even where revenue is not concave.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.intervals import Interval, enclose
from nccmodel.maths.kinked_curves import KinkedCurves
from nccmodel.maths.maxima import Maxima, maximise
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales
from nccmodel.proofs.whole_units import WholeUnits

# In whole units a far jump is sought down to this share of the money at stake, near what floats resolve.
_WHOLE_PRECISION = 1e-11


def deviation_range(problem: Problem, x: Array) -> tuple[Array, Array]:
    """By markup: the quantities open to the firm. On a curve, none may take demand below zero."""
    markups = problem.markups
    lower, upper = problem.lower[markups.span], problem.upper[markups.span]
    if not problem.game.merged:
        offsets = problem.game.by_firm(problem.lower[problem["sales"]] < 0) > 0  # by a sale below 0 elsewhere
        of_firm = np.where(offsets, np.inf, problem.upper[problem["total"]])
        upper = np.minimum(upper, of_firm[problem.game.edge_firm])
    with np.errstate(all="ignore"):
        room = (problem.residual_demand(x) - problem.game.demand.least_residual).clip(0)
        emptying = x[markups.span] - room[markups.market] / problem.conduct_at(x)
    curved = (~problem.game.prices.has("linear") | problem.game.demand.has_kinks)[markups.market]
    return np.where(curved, np.fmax(lower, emptying), lower), upper


@dataclass(frozen=True)
class SaleProfits:
    """For each of some sales, as a function of its quantity q:

    received price(rivals + conduct q) (q - contract) - cost(q) - firm_cost(siblings + q) - charge q

    The share of the price that is `received` is 1 but for ad valorem taxes. The sales of firms that it holds
    stakes in do not move, and so count as a `contract` to buy.
    """

    price: Functions | KinkedCurves
    floor: Array  # the least quantity on that curve
    rivals: Array
    conduct: Array
    received: Array
    contract: Array
    cost: Functions
    firm_cost: Functions
    siblings: Array
    charge: Array
    now: Array
    lower: Array
    upper: Array
    size: Array  # of the market

    def __len__(self) -> int:
        return len(self.now)

    def take(self, rows: Array) -> SaleProfits:
        return SaleProfits(*(getattr(self, field.name).take(rows) for field in fields(self)))

    def prices(self, q: Array) -> Array:
        return self.received * self.price(np.maximum(self.rivals + self.conduct * q, self.floor))

    def __call__(self, q: Array) -> Array:
        """In floats, for q whose last axis runs over the sales. Where undefined it is -inf."""
        with np.errstate(all="ignore"):
            revenue = np.where(q == self.contract, 0, self.prices(q) * (q - self.contract))
            profit = revenue - self.cost(q) - self.firm_cost(self.siblings + q) - self.charge * q
        return np.where(np.isnan(profit), -np.inf, profit)

    def enclose(self, q: Interval, highest: int) -> Sequence[Interval]:
        """Over intervals, with derivatives up to the `highest` order, which is 2 at most."""
        demand = (q * self.conduct + self.rivals).within(self.floor, np.inf)
        price = (
            enclose(self.price, demand, highest)
            if isinstance(self.price, Functions)
            else self.price.enclose(demand, highest)
        )
        if (self.received != 1).any():
            price = [order * self.received for order in price]
        exposure = q - self.contract
        # The charge is netted from the price first, or their ranges would add up where they should cancel.
        margin = price[0] - self.charge
        profit = [margin * exposure - Interval(self.charge) * self.contract]
        if highest >= 1:
            profit.append(margin + price[1] * exposure * self.conduct)
        if highest >= 2:
            profit.append((price[1] * 2.0 + price[2] * exposure * self.conduct) * self.conduct)
        for costs, quantity in ((self.cost, q), (self.firm_cost, q + self.siblings)):
            if costs.terms:
                profit = [part - cost for part, cost in zip(profit, enclose(costs, quantity, highest))]
        return profit

    def with_marginal_cost(self, charge: Array) -> SaleProfits:
        """With all costs replaced by one charge per unit."""
        none = Functions(len(self), [])
        return replace(self, cost=none, firm_cost=none, charge=charge)

    @property
    def marginal_cost(self) -> Array:
        return self.charge + self.cost(self.now, 1) + self.firm_cost(self.siblings + self.now, 1)

    def maxima(self, precision: Array, *, whole: bool = False, seconds: float = np.inf) -> Maxima:
        """Each sale's global best response, and the most that it can gain."""
        return maximise(
            lambda rows, q, highest: self.take(rows).enclose(q, highest),
            self.now,
            (self.lower, self.upper),
            self.size,
            precision,
            whole=whole,
            seconds=seconds,
        )


def sale_profits(
    problem: Problem, point: Point, scales: Scales, rows: Array, *, siblings_held: bool = False
) -> SaleProfits:
    """For these markups. A firm's cost of its total counts in full where it has no other sale.

    With `siblings_held` it always does, and the firm's other sales stay as they are. A gain is then one
    that the firm can really make, if nothing else ties the sale, but is no longer a bound on all its gains.
    """
    game, markups, x = problem.game, problem.markups, point.x
    market, conduct, now = markups.market[rows], problem.conduct_at(x)[rows], x[markups.span][rows]
    demand, price = problem.residual_demand(x)[market], game.demand.residual_prices.take(market)
    floor, consumed = game.demand.least_residual[market], x[problem["demand"]][market]
    lower, upper = (bound[rows] for bound in deviation_range(problem, x))
    cost = firm_cost = Functions(len(rows), [])
    siblings, received = np.zeros(len(rows)), problem.exposures.received[rows]
    with np.errstate(all="ignore"):
        charges = problem.charges(point.y) + problem.marginals_besides_markups(x)
        charge = charges[markups.span][rows] + received * price(np.maximum(demand, floor))
    if not game.merged:
        firm = game.edge_firm[rows]
        total = problem["total"].start + firm
        in_full = siblings_held | (game.by_firm((problem.lower < problem.upper)[markups.span]) == 1)[firm]
        cost = game.costs["edges"].function.take(rows)
        firm_cost = game.costs["firms"].function.take(np.where(in_full, firm, -1))
        siblings = np.where(in_full, x[total] - now, 0)
        charge += np.where(in_full, charges[total], 0)
        lower = np.where(in_full, np.maximum(lower, problem.lower[total] - siblings), lower)
        upper = np.where(in_full, np.minimum(upper, problem.upper[total] - siblings), upper)
    cost, firm_cost, charge = *_curved_parts(cost, firm_cost), charge + _unit_costs(cost, firm_cost)
    return SaleProfits(
        price=price,
        floor=floor,
        rivals=demand - conduct * now,
        conduct=conduct,
        received=received,
        contract=problem.exposures.hedges(x)[rows],
        cost=cost,
        firm_cost=firm_cost,
        siblings=siblings,
        charge=charge,
        now=now,
        lower=np.minimum(lower, now),
        upper=np.maximum(upper, now),
        size=np.where(consumed > 0, consumed, scales.quantity[problem["demand"]][market]),
    )


def whole_jump_gains(
    units: WholeUnits, edges: Array, sales: Array, totals: Array, seconds: float = np.inf
) -> tuple[Array, Array]:
    """For edges, which may repeat, with these sales and market totals: the exact gain of the best whole
    quantity, and whether the search for it was completed."""
    game, zero = units.game, np.zeros(len(edges))
    profits = SaleProfits(
        price=game.prices.take(game.edge_market[edges]),
        floor=zero,
        rivals=totals - sales,
        conduct=zero + 1,
        received=zero + 1,
        contract=game.contract[edges],
        cost=units.costs.take(edges),
        firm_cost=Functions(len(edges), []),
        siblings=zero,
        charge=zero,
        now=sales,
        lower=units.lower[edges],
        upper=units.upper[edges],
        size=np.maximum(totals, 1),
    )
    with np.errstate(all="ignore"):
        price = np.abs(profits.price(profits.size)) - profits.price(profits.size, 1) * profits.size
        precision = _WHOLE_PRECISION * (price * profits.size + np.abs(profits.cost(sales)))
    found, gains = profits.maxima(precision, whole=True, seconds=seconds), zero.copy()
    for row in np.flatnonzero(found.gain > 0).tolist():
        more = int(found.best[row] - sales[row])
        gains[row] = max(0.0, units.gain(int(edges[row]), int(sales[row]), int(totals[row]), more))
    return gains, found.ceiling <= 2 * precision


def _curved_parts(*costs: Functions) -> list[Functions]:
    return [
        Functions(cost.size, [term for term in cost.terms if not term.family.expr(2).is_number(0)])
        for cost in costs
    ]


def _unit_costs(*costs: Functions) -> Array:
    """The slope of the terms that `_curved_parts` leaves out."""
    straight = [term for cost in costs for term in cost.terms if term.family.expr(2).is_number(0)]
    return Functions(costs[0].size, straight)(np.zeros(costs[0].size), 1)
