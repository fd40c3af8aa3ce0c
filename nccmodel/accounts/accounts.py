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
from nccmodel.accounts.ledger import CONSUMERS, GAINS, OUTSIDE, REVENUES, SALE, Ledger
from nccmodel.accounts.surplus import gross_benefit, served_groups
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.duals.dual_face import BINDING, DualFace
from nccmodel.problem.layout import spread
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.tables.result_tables import RESULT_TABLES

_NOISE = 1e-13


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

    def __getstate__(self) -> dict[str, Any]:
        """The ledger holds functions, which cannot be pickled, and is made again when it is needed."""
        return {name: value for name, value in vars(self).items() if name != "ledger"}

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
            parts = [part for part in self.game.parts if name in part.results]
            own = [
                part.result(name, self)
                for part in parts
                if len(parts) == 1 or name in part.result_names(self.game)
            ]
        if len(own) == 1:
            return own[0]
        periods = self.game.periods.count if RESULT_TABLES[name].timed else 1
        sizes = [len(each[next(iter(each))]) // periods for each in own]
        period = np.concatenate([np.arange(periods).repeat(size) for size in sizes])
        return self.stacked(own, np.argsort(period, kind="stable"))

    @staticmethod
    def stacked(tables: list[Any], order: Array) -> Any:
        """One table from those of several parts, with its rows in this order."""
        return pd.concat(tables).iloc[order]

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

    @staticmethod
    def value_of(price: Array, quantity: Array) -> Array:
        """Price times quantity, where nothing is worth nothing even at an infinite price."""
        return np.where(quantity != 0, price, 0) * quantity

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.game, (each for part in self.game.parts for each in part.payments(self)))

    @cached_property
    def totals(self) -> dict[str, float]:
        """Weighted over the periods. Welfare is benefit less real costs, and not the sum of the others."""
        gains = {name: self.ledger.total(account) for account, name in GAINS.items()}
        return {"welfare": 0.0 - self.ledger.total(OUTSIDE), **gains}

    def duration(self, table: str) -> Array | float:
        """By position in the table."""
        game = self.game
        if not game.has_periods:
            return 1.0
        return game.periods.duration[game.period_of(table, np.arange(game.count(table)))]

    @cached_property
    def benefit(self) -> Array:
        """By market: the area under its demand, over the whole period."""
        return np.where((self.demand > 0) & self._benefit[1], np.inf, self.relative_benefit)

    @property
    def relative_benefit(self) -> Array:
        """The same, but measured from a reference quantity where it is unbounded."""
        return np.where(self.demand > 0, self._benefit[0], 0.0) * self.duration("markets")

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

    @property
    def consumer_surplus(self) -> Array:
        return self.ledger.gains(CONSUMERS, "markets")

    @property
    def relative_surplus(self) -> Array | None:
        """Measured from a reference quantity, if some surplus is unbounded."""
        area, unbounded = self._benefit
        if not unbounded.any():
            return None
        return area * self.duration("markets") + self.ledger.gains(CONSUMERS, "markets", [SALE])

    @cached_property
    def own_costs(self) -> Array:
        """By variable, with its `tax`. What consumers bear counts against their benefit, and not here."""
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

    @cached_property
    def revenue(self) -> Array:
        """By owner."""
        return self.ledger.of_owners(REVENUES)

    def has_trait(self, trait: str) -> Array:
        """A mask by row."""
        return np.concatenate(
            [np.full(rows.size, getattr(rows, trait)) for rows in self.problem.rows.values()]
        )

    @property
    def levied_rows(self) -> Array:
        """A mask of those whose duals are paid to the state."""
        levied = np.zeros(len(self.problem.b), bool)
        for rows in self.problem.layout.levied_rows:
            levied[rows] = True
        return levied

    @cached_property
    def paid_prices(self) -> Array:
        """By row: the multipliers, with the least charges that support the point if there is a choice."""
        paid = self.has_trait("is_charged") | self.levied_rows
        paid[self.problem["market_balance"]] = self._off_curve
        return self.support.with_least(np.flatnonzero(paid)) if paid.any() else self.support.y

    @property
    def delivery_prices(self) -> Array:
        """The same, but where a firm's own supply is at a kink, with the cost of one more unit."""
        charged, y = self.has_trait("is_charged"), self.paid_prices.copy()
        own = np.flatnonzero(self.has_trait("delivers") & ~charged)
        y[own] = self.support.greatest(own, self.paid_prices, np.flatnonzero(charged))
        return y

    @cached_property
    def delivered_cost(self) -> Array:
        """By edge: the cost of making one more unit and getting it there, or NaN if none can be."""
        problem, game, cost = self.problem, self.game, self.marginal_costs
        if problem.layout.injections:
            cost = cost + problem.charges(np.where(self.has_trait("delivers"), self.delivery_prices, 0.0))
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
