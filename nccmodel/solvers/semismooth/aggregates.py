"""The equilibrium as equations in the aggregates: one unknown per market and one per firm.

Given the market totals D and the firms' marginal costs m, each edge's first-order condition gives its
sales q(D, m) as a clipped closed form or a scalar root. What is left to solve is

    D_i = sum of q in market i,        Q_j = sum of firm j's q,   with m_j its marginal cost at Q_j.

A firm's unknown is t = Q + m / kappa, which moves smoothly along flat costs and at a capacity alike.
Likewise, where firms may buy, a D below 0 stands for no consumption and a price above the demand curve.
Price takers and flat prices leave q undetermined, so those edges get a proximal term.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nccmodel.linalg.bipartite import Side, Solve, factor_sides
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales
from nccmodel.solvers.offer_curves import OfferCurves
from nccmodel.solvers.semismooth.newton_settings import SETTINGS


class Step(NamedTuple):
    demand: Array
    level: Array


@dataclass(frozen=True)
class State:
    demand: Array  # D
    level: Array  # t
    outbid: Array  # the markets whose D stands for a price above the curve
    price: Array
    price_slope: Array  # by D
    value: Array  # m
    total: Array
    total_slope: Array
    sales: Array
    sales_slope: Array
    market_excess: Array
    firm_excess: Array


class Aggregates:
    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, self.scales = problem, scales
        self.game = game = problem.game
        sales, demand, total = problem["sales"], problem["demand"], problem["total"]
        self.committed, lower, upper = _without_empty_room(problem)
        self.edges = OfferCurves(game.costs["edges"].function, lower[sales], upper[sales])
        self.firms = OfferCurves(game.costs["firms"].function, lower[total], upper[total])
        self.market_size, self.firm_size = scales.quantity[demand], scales.quantity[total]
        self.kappa = scales.price[total] / self.firm_size
        self.premium_slope = -scales.price[demand] / self.market_size
        self.closed = problem.closed[demand]
        self.unbounded = ~np.isfinite(game.prices(np.zeros(len(self.closed)))) & ~self.closed
        self.may_be_outbid = game.market_has_buyer & ~self.unbounded
        self.hedged = bool(game.contract.any())
        self.slope_scale = scales.price[sales] / scales.quantity[sales]
        self.fixed_steepness: Array | None = None
        self.proximal: Array | None = None
        self.centre = np.zeros(len(self.slope_scale))
        self.smoothing = 0.0  # above 0, a barrier of its square times its weight smooths the kinks
        self.barrier_weight = scales.price * scales.quantity

    def start(self, point: Point | None, strength: float) -> State:
        problem = self.problem
        if point is None:
            demand = SETTINGS.first_demand * self.market_size
            total = np.minimum(SETTINGS.first_total * self.firm_size, problem.upper[problem["total"]] / 2)
            sales, value = np.zeros(len(self.centre)), self.game.costs["firms"].function(total, 1)
        else:
            sales, demand, total = (point.x[problem[name]] for name in ("sales", "demand", "total"))
            demand = np.where(self.unbounded & (demand <= 0), self.market_size, demand)
            value = point.y[problem["firm_balance"]]
        demand = np.where(self.closed, 0, demand)
        self.recentre(demand, sales, strength)
        return self.at(demand, total + value / self.kappa)

    def recentre(self, demand: Array, sales: Array, strength: float) -> None:
        """Add to each edge what it lacks of the least steepness, as a pull towards these sales."""
        game = self.game
        steepness = game.conduct * -self._curve(demand, 1)[game.edge_market]
        lacking = (strength * self.slope_scale - steepness - self.edges.curvature).clip(0)
        self.proximal, self.centre = (lacking if lacking.any() else None), sales
        self.fixed_steepness = steepness if game.linear_prices else None

    def _curve(self, demand: Array, order: int) -> Array:
        """The demand curves or a derivative. Straight ones go on below 0, which steps may pass through."""
        if not self.game.linear_prices:
            demand = np.maximum(demand, order * SETTINGS.nearly_empty * self.market_size * ~self.unbounded)
        values = self.game.prices(demand, order)
        values[self.closed] = 0
        return values

    def at(self, demand: Array, level: Array) -> State:
        graph = self.problem.graph
        total, total_slope = self.firms(self.kappa * level, self.kappa, self._barrier("total"))
        value = self.kappa * (level - total)
        outbid = self.may_be_outbid & (demand < 0)
        consumed = np.where(outbid, 0, demand)
        price = self._curve(consumed, 0) + self.premium_slope * (demand - consumed)
        slope = self._curve(consumed, 1)
        sales, sales_slope = self._sales(price, slope, value)
        sold = graph.matrix(sales)
        return State(
            demand=demand,
            level=level,
            outbid=outbid,
            price=price,
            price_slope=np.where(outbid, self.premium_slope, slope),
            value=value,
            total=total,
            total_slope=total_slope,
            sales=sales,
            sales_slope=sales_slope,
            market_excess=graph.by_market(sold) - consumed,
            firm_excess=graph.by_firm(sold) - total,
        )

    def _sales(self, price: Array, slope: Array, value: Array) -> tuple[Array, Array]:
        game, steepness = self.game, self.fixed_steepness
        if steepness is None:
            steepness = game.conduct * -slope[game.edge_market]
        offer = price.take(game.edge_market)
        offer -= value.take(game.edge_firm)
        if self.hedged:
            offer += steepness * game.contract
        if self.proximal is not None:
            offer += self.proximal * self.centre
            steepness = steepness + self.proximal
        return self.edges(offer, steepness, self._barrier("sales"))

    def _barrier(self, block: str) -> Array | None:
        return self.smoothing**2 * self.barrier_weight[self.problem[block]] if self.smoothing else None

    def errors(self, state: State) -> Array:
        # Where the price is infinite at D = 0, sales vanish with D, and only their share of it tells.
        size = np.where(self.unbounded, state.demand, self.market_size)
        return np.concatenate([state.market_excess / size, state.firm_excess / self.firm_size])

    def size(self, step: Step) -> float:
        by_markets, by_firms = step.demand / self.market_size, step.level / self.firm_size
        return float(np.hypot(np.linalg.norm(by_markets), np.linalg.norm(by_firms)))

    def linearised(self, state: State) -> Solve:
        game, graph = self.game, self.problem.graph
        with_value = with_demand = (graph.thinned if game.linear_prices else graph.matrix)(state.sales_slope)
        fall: Array | float = -state.price_slope
        if not game.linear_prices:
            curvature = np.where(state.outbid, 0, self._curve(state.demand, 2))[game.edge_market]
            bend = game.conduct * curvature * (state.sales - game.contract)
            with_demand = graph.matrix(state.sales_slope * (-state.price_slope[game.edge_market] - bend))
            fall = 1.0
        value_slope = self.kappa * (1 - self.kappa * state.total_slope)
        consumption_slope = np.where(self.unbounded, 1 + state.market_excess / state.demand, ~state.outbid)
        market_diagonal = consumption_slope + fall * graph.by_market(with_demand)
        firm_diagonal = self.kappa * state.total_slope + value_slope * graph.by_firm(with_value)
        # A firm at its capacity with every edge at a bound has no slope at all, yet must move.
        return factor_sides(
            graph,
            Side(np.where(market_diagonal > 0, market_diagonal, 1.0), with_value.T, fall, self.market_size),
            Side(np.where(firm_diagonal > 0, firm_diagonal, 1.0), with_demand, value_slope, self.firm_size),
        )

    def moved(self, state: State, step: Step, length: float = 1.0) -> State:
        demand = state.demand + length * step.demand
        if self.smoothing or not self.game.linear_prices:
            stays_positive = self.unbounded | bool(self.smoothing)  # under a barrier every edge sells
            least = np.where(stays_positive, state.demand / SETTINGS.steepest_fall, 0)
            demand = np.where(self.may_be_outbid, demand, np.maximum(demand, least))
        return self.at(demand, state.level + length * step.level)

    def point(self, state: State) -> Point:
        x = np.concatenate([state.sales, np.where(state.outbid, 0, state.demand), state.total])
        point = Point(x, np.concatenate([state.price, state.value]))
        if self.committed.any():
            self._value_committed_firms(point)
        return point

    def _value_committed_firms(self, point: Point) -> None:
        """One more unit is worth to them its best margin, or its cost if that is more."""
        problem, firm = self.problem, self.game.edge_firm
        gap, sales = problem.gap(point), problem["sales"]
        unmet = np.where(problem.lower[sales] < problem.upper[sales], -gap[sales], -np.inf)
        rise = np.fmax(greatest_by(firm, unmet, len(self.committed)), gap[problem["total"]])
        point.y[problem["firm_balance"]] += np.where(self.committed, rise, 0)


def _without_empty_room(problem: Problem) -> tuple[Array, Array, Array]:
    """The firms whose minimums fill their capacity, and bounds that fix them there: a barrier needs room."""
    game, lower, upper, total = problem.game, problem.lower, problem.upper, problem["total"]
    if not (least := lower[problem["sales"]]).any():
        return np.zeros(game.count("firms"), bool), lower, upper
    committed = problem.committed_firms & ~problem.closed[total]
    lower, upper = lower.copy(), upper.copy()
    np.copyto(upper[problem["sales"]], least, where=committed[game.edge_firm])
    for bounds in (lower, upper):
        np.copyto(bounds[total], game.by_firm(least), where=committed)
    return committed, lower, upper
