"""Who sells, earns and pays what at a point. The parts make their result tables from these arrays.

Money is for a whole period and unweighted, and arrays by owner hold one entry for each owner in each period.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.accounts.frames import result_frame
from nccmodel.accounts.surplus import gross_benefit, served_groups
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.duals.dual_face import BINDING, DualFace
from nccmodel.problem.layout import NOBODY, spread
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.tables.result_tables import RESULT_TABLES

_NOISE = 1e-13


def _worth(price: Array, quantity: Array) -> Array:
    """Price times quantity, where nothing is worth nothing even at an infinite price."""
    return np.where(quantity != 0, price, 0) * quantity


@dataclass(frozen=True)
class OnDemand:
    """An array whose entries are computed only when they are picked, as each may take a linear programme."""

    size: int
    compute: Callable[[Array], Array]

    def __getitem__(self, where: slice | Array) -> Array:
        return self.compute(np.arange(*where.indices(self.size)) if isinstance(where, slice) else where)


class Accounts:
    """Derivatives run through this class and the parts' tables too, so keep to what `maths.dual` supports."""

    def __init__(self, problem: Problem, assessment: Assessment) -> None:
        self.problem, self.game, self.assessment = problem, problem.game, assessment
        self.x = assessment.point.x
        self.sales, self.demand = self.x[problem["sales"]], self.x[problem["demand"]]

    @cached_property
    def price(self) -> Array:
        rows = self.problem["market_balance"]
        price = self.assessment.point.y[rows]
        return np.where(self._off_curve, self.paid_prices[rows], price) if self._off_curve.any() else price

    @cached_property
    def _off_curve(self) -> Array:
        """The markets that consume nothing, and whose price a trader or buyers may hold above the curve."""
        game, demand = self.game, self.problem["demand"]
        if not (game.settings.arbitrage or game.has_buyers):
            return np.zeros(game.count("markets"), bool)
        idle = self.demand <= BINDING * self.assessment.quantity_scale[demand]
        return idle & ~self.problem.closed[demand] & (game.settings.arbitrage | game.market_has_buyer)

    @cached_property
    def table_names(self) -> list[str]:
        present = {name for part in self.game.parts for name in part.result_names(self.game)}
        return sorted((name for name in RESULT_TABLES if name in present), key=lambda name: name == "periods")

    def table(self, name: str) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            return next(part for part in self.game.parts if name in part.results).result(name, self)

    def notes(self) -> list[str]:
        with np.errstate(all="ignore"):
            return [note for part in self.game.parts for note in part.notes(self)]

    def frame(
        self,
        name: str,
        index: str | Sequence[tuple[str, Array]],
        columns: dict[str, Any],
        notes: str | Mapping[str, Array] | None = None,
    ) -> pd.DataFrame:
        """`index` is a table, or tables and positions; `notes` the user's own columns, or their table."""
        return result_frame(self.game, name, index, columns, notes)

    def as_counted(self, quantities: Array) -> Array:
        return quantities.astype(np.int64) if self.assessment.integer else quantities + 0.0

    @staticmethod
    def without_noise(values: Array, size: float) -> Array:
        return np.where(np.abs(values) > _NOISE * size, values, 0.0)

    @cached_property
    def totals(self) -> dict[str, float]:
        """Weighted over the periods. Welfare is benefit less real costs, not the sum of the other three."""
        problem, weight = self.problem, self.game.periods.weight

        def weighted(by_period_and_row: Array) -> float:
            return float(weight @ by_period_and_row.reshape(len(weight), -1).sum(axis=1))

        with np.errstate(all="ignore"):
            benefit, unbounded = self._benefit
            benefit = np.where(self.demand > 0, np.where(unbounded, np.inf, benefit), 0) * self._duration(
                "markets"
            )
            firms_cost = weighted(self.running_cost) + self.investment.sum()
            operators_cost = fringes_cost = traders_fees = 0.0
            if not problem.only_totals:
                costs = self.own_costs * problem.weight
                fringes_cost = sum(float(costs[problem[name]].sum()) for name in problem.segments)
                operators_cost = float(costs[problem.chooser == NOBODY].sum()) - fringes_cost
                traded = [block.span for block in problem.columns.values() if block.is_traded]
                traders_fees = sum(float(self._payments[span] @ problem.weight[span]) for span in traded)
            return {
                "welfare": float(weighted(benefit) - firms_cost - operators_cost - fringes_cost),
                "consumer_surplus": weighted(self.consumer_surplus),
                "profit": float(weighted(self.revenue - self.charges) - firms_cost),
                "operator_rent": weighted(self.charges) + traders_fees - operators_cost,
            }

    def _duration(self, table: str) -> Array | float:
        game = self.game
        if not game.has_periods:
            return 1.0
        return game.periods.duration[game.period_of(table, np.arange(game.count(table)))]

    @cached_property
    def _benefit(self) -> tuple[Array, Array]:
        area, unbounded = gross_benefit(self.game.prices, self.on_own_curve)
        return area + self._other_benefit, unbounded

    @property
    def _other_benefit(self) -> Array:
        benefit = -self._term_costs[self.problem["demand"]]
        return benefit + self._by_market_of_group(self.groups[1]) if self.game.count("consumers") else benefit

    @property
    def on_own_curve(self) -> Array:
        """By market: what is consumed by others than its groups of consumers."""
        if not self.game.count("consumers"):
            return self.demand
        others = self.demand - self._by_market_of_group(self.groups[0])
        return np.where(self.game.demand.has_cap, others, self.x[self.problem.on_curve]).clip(0)

    def _by_market_of_group(self, values: Array) -> Array:
        return sum_by(self.game.at("consumers", "market"), values, len(self.demand))

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """By group of consumers: what it is served, and its gross benefit."""
        groups, served = self.problem.segments["consumption"], served_groups(self.problem, self.x)
        return served, (groups.threshold - groups.slope / 2 * served) * served

    def by_segment(self, name: str) -> Array:
        """By market: what these segments trade."""
        return sum_by(self.problem.segments[name].market, self.x[self.problem[name]], len(self.demand))

    @cached_property
    def consumer_surplus(self) -> Array:
        benefit, unbounded = self._benefit
        surplus = np.where(unbounded, np.inf, benefit - self.price * self.demand)
        return np.where(self.demand > 0, surplus, 0.0) * self._duration("markets")

    @property
    def relative_surplus(self) -> Array | None:
        """Measured from a reference quantity, if some surplus is unbounded."""
        benefit, unbounded = self._benefit
        return (
            (benefit - _worth(self.price, self.demand)) * self._duration("markets")
            if unbounded.any()
            else None
        )

    @cached_property
    def own_costs(self) -> Array:
        """By variable. What consumers bear counts against their benefit, and not here."""
        costs = self.problem.own_costs(self.x, 0)
        if not any(term.borne_by is not None for term in self.problem.layout.terms):
            return costs
        is_demand = np.isin(np.arange(len(self.x)), self.problem.columns["demand"].positions)
        return costs + np.where(is_demand, 0.0, self._term_costs)

    @cached_property
    def _term_costs(self) -> Array:
        return self.problem.term_costs(self.x)

    @cached_property
    def marginal_costs(self) -> Array:
        return self.problem.marginal_costs(self.x)

    def _by_owner(self, rates: Array) -> Array:
        """From money per unit of duration, by variable, to the money of each owner in each period."""
        game, firms = self.game, self.game.count("firms")
        by_firm = np.zeros(firms)
        for block in self.problem.columns.values():
            if block.firm is not None and not block.is_investment:
                own = sum_by(block.firm + 1, rates[block.span], firms + 1)[1:]
                by_firm = by_firm + (own if block.is_stock else own * self._duration("firms"))
        return sum_by(game.owner, by_firm, game.count("owners"))

    @cached_property
    def revenue(self) -> Array:
        game = self.game
        by_firm = game.by_firm(_worth(self.price[game.edge_market], self.sales)) * self._duration("firms")
        return sum_by(game.owner, by_firm, game.count("owners"))

    @cached_property
    def running_cost(self) -> Array:
        """By owner: all but charges and investment."""
        return self._by_owner(self.own_costs)

    @cached_property
    def investment(self) -> Array:
        """By owner, over the whole horizon and weighted."""
        problem, owners = self.problem, len(self.game.names["owners"])
        if problem.only_totals:
            return np.zeros(owners)
        own = problem.is_investment & (problem.chooser != NOBODY)
        return sum_by(problem.chooser[own], self.own_costs[own] * problem.weight[own], owners)

    def _has_trait(self, trait: str) -> Array:
        """A mask by row."""
        return np.concatenate(
            [np.full(rows.size, getattr(rows, trait)) for rows in self.problem.rows.values()]
        )

    @cached_property
    def paid_prices(self) -> Array:
        """By row: the multipliers, with the least charges that support the point if there is a choice."""
        paid = self._has_trait("is_charged")
        paid[self.problem["market_balance"]] = self._off_curve
        return self.support.with_least(np.flatnonzero(paid)) if paid.any() else self.support.y

    @property
    def delivery_prices(self) -> Array:
        """The same, but where a firm's own supply is at a kink, with the cost of one more unit."""
        charged, y = self._has_trait("is_charged"), self.paid_prices.copy()
        own = np.flatnonzero(self._has_trait("delivers") & ~charged)
        y[own] = self.support.greatest(own, self.paid_prices, np.flatnonzero(charged))
        return y

    @cached_property
    def _payments(self) -> Array:
        return self.problem.charges(np.where(self._has_trait("is_charged"), self.paid_prices, 0.0)) * self.x

    @cached_property
    def charges(self) -> Array:
        """By owner: what it pays the operator."""
        if not any(rows.is_charged for rows in self.problem.rows.values()):
            return np.zeros(self.game.count("owners"))
        return self._by_owner(self._payments)

    @cached_property
    def delivered_cost(self) -> Array:
        """By edge: the cost of making one more unit and getting it there, or NaN if none can be."""
        problem, game, cost = self.problem, self.game, self.marginal_costs
        if problem.layout.injections:
            cost = cost + problem.charges(np.where(self._has_trait("delivers"), self.delivery_prices, 0.0))
        cost = cost[problem["sales"]] + cost[problem["total"]][game.edge_firm]
        for part in game.parts:
            cost = part.with_marginal_costs(self, cost)
        if not problem.layout.injections:
            return cost
        no_route = problem.closed[problem["sales"]] | (cost == np.inf)
        return np.where(no_route & game.is_supplier[game.edge_firm], np.nan, cost)

    @cached_property
    def support(self) -> DualFace:
        return DualFace(self.problem, self.assessment)

    def greatest_worth(self, rows: Array, group: Array, groups: int) -> Array:
        """By group: the most that one more unit on the right of any of its rows would earn."""
        return self.support.greatest_worth(rows, group, groups)

    def worth(self, variables: Array, side: int) -> Array:
        """What one more unit of room above (side 1) or below (side -1) each of these variables would earn."""
        return self.support.worth(variables, side)

    @property
    def upper_rents(self) -> OnDemand:
        return OnDemand(len(self.x), lambda variables: self.worth(variables, 1))

    @property
    def lower_rents(self) -> OnDemand:
        return OnDemand(len(self.x), lambda variables: self.worth(variables, -1))

    @property
    def rents(self) -> OnDemand:
        """By variable: the worth of one more unit of capacity, either way and whether expanded or not."""
        return OnDemand(len(self.x), self._capacity_rents)

    def _capacity_rents(self, variables: Array) -> Array:
        rents = self.worth(variables, 1)
        two_way = [(block.positions,) * 2 for block in self.problem.columns.values() if block.two_way]
        for columns, bearers in (*two_way, *self.problem.layout.stand_ins):
            bearer = spread(len(self.x), columns, bearers)[variables]
            if len(borne := np.flatnonzero(bearer >= 0)):
                rents = rents + sum_by(borne, self.worth(bearer[borne], -1), len(variables))
        return rents
