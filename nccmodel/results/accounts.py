"""Who sells, earns and pays what at a point. The parts make their result tables from these arrays.

Money is for a whole period and unweighted, and arrays by owner hold one entry for each owner in each period.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.algebra.multipliers import best_margins, price_idle_rows
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.parts import NAME_COLUMNS, RESULT_TABLES
from nccmodel.parts.layout import NOBODY
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment
from nccmodel.results.frames import result_frame, with_inputs
from nccmodel.results.surplus import gross_benefit

__all__ = ["NAME_COLUMNS", "Accounts", "with_inputs"]  # TEMPORARY

_BINDING = 1e-7  # of a variable's scale: ten times the default tolerance
_NOISE = 1e-13


def _worth(price: Array, quantity: Array) -> Array:
    """Price times quantity, where nothing is worth nothing even at an infinite price."""
    return np.where(quantity != 0, price, 0) * quantity


class Accounts:
    def __init__(self, problem: Problem, assessment: Assessment) -> None:
        self.problem, self.game, self.assessment = problem, problem.game, assessment
        self.x = assessment.point.x
        self.sales, self.demand = self.x[problem["sales"]], self.x[problem["demand"]]
        self.price = assessment.point.y[problem["market_balance"]]

    @cached_property
    def point(self) -> Point:
        return price_idle_rows(self.problem, self.assessment.point)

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
        """A result table. `index` is a table, or tables and positions; `notes` the user's own columns, or their table."""
        return result_frame(self.game, name, index, columns, notes)

    def as_counted(self, quantities: Array) -> Array:
        return quantities.astype(np.int64) if self.assessment.integer else quantities + 0.0

    @staticmethod
    def without_noise(values: Array, size: float) -> Array:
        return np.where(np.abs(values) > _NOISE * size, values, 0.0)

    @cached_property
    def totals(self) -> dict[str, float]:
        """Weighted over the periods. Welfare is benefit less real costs, and is not derived from the other three."""
        problem, weight = self.problem, self.game.periods.weight

        def weighted(by_period_and_row: Array) -> float:
            return float(weight @ by_period_and_row.reshape(len(weight), -1).sum(axis=1))

        with np.errstate(all="ignore"):
            benefit, unbounded = self._benefit
            benefit = np.where(self.demand > 0, np.where(unbounded, np.inf, benefit), 0) * self._duration(
                "markets"
            )
            firms_cost = weighted(self.running_cost) + self.investment.sum()
            operators_cost = traders_fees = 0.0
            if not problem.only_totals:
                operators_cost = float((self.own_costs * problem.weight)[problem.chooser == NOBODY].sum())
                traded = [block.span for block in problem.columns.values() if block.is_traded]
                traders_fees = sum(float(self._payments[span] @ problem.weight[span]) for span in traded)
            return {
                "welfare": float(weighted(benefit) - firms_cost - operators_cost),
                "consumer_surplus": weighted(self.consumer_surplus),
                "profit": float(weighted(self.revenue - self.charges) - firms_cost),
                "operator_rent": weighted(self.charges) + traders_fees - operators_cost,
            }

    def _duration(self, table: str) -> Array | float:
        game = self.game
        return np.repeat(game.periods.duration, game.rows_in_a_period(table)) if game.has_periods else 1.0

    @cached_property
    def _benefit(self) -> tuple[Array, Array]:
        return gross_benefit(self.game.prices, self.demand)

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
        return self.problem.own_costs(self.x, 0)

    @cached_property
    def marginal_costs(self) -> Array:
        return self.problem.marginal_costs(self.x)

    def _by_owner(self, rates: Array) -> Array:
        """Add up money per unit of duration, which is by variable, over what each owner chooses in each period."""
        game, firms = self.game, self.game.count("firms")
        by_firm = np.zeros(firms)
        for block in self.problem.columns.values():
            if block.firm is not None and not block.is_investment:
                own = sum_by(block.firm + 1, rates[block.span], firms + 1)[1:]
                by_firm += own if block.is_stock else own * self._duration("firms")
        return sum_by(game.owner, by_firm, game.count("owners"))

    @cached_property
    def revenue(self) -> Array:
        game = self.game
        by_firm = game.by_firm(_worth(self.price[game.edge_market], self.sales)) * self._duration("firms")
        return sum_by(game.owner, by_firm, game.count("owners"))

    @cached_property
    def running_cost(self) -> Array:
        """By owner: all but charges and investment."""
        costs, total = self.own_costs, self.problem["total"]
        if self.game.joint:
            costs = costs.copy()
            for joint in self.game.joint:
                costs[total][joint.firm :: len(self.game.names["firms"])] += joint(self.x[joint.edges])
        return self._by_owner(costs)

    @cached_property
    def investment(self) -> Array:
        """By owner, over the whole horizon and weighted."""
        problem, owners = self.problem, len(self.game.names["owners"])
        if problem.only_totals:
            return np.zeros(owners)
        own = problem.is_investment & (problem.chooser != NOBODY)
        return sum_by(problem.chooser[own], (self.own_costs * problem.weight)[own], owners)

    @cached_property
    def paid_prices(self) -> Array:
        """By row: multipliers that support the equilibrium, and so the charges that are really paid."""
        return self.point.y

    def _charges_of(self, kind: str) -> Array:
        """By variable: the charge per unit from the rows that have this trait."""
        y = np.zeros(len(self.problem.b))
        for rows in self.problem.rows.values():
            if getattr(rows, kind):
                y[rows.span] = self.paid_prices[rows.span]
        return self.problem.charges(y)

    @cached_property
    def _payments(self) -> Array:
        return self._charges_of("is_charged") * self.x

    @cached_property
    def charges(self) -> Array:
        """By owner: what it pays the operator."""
        if not any(rows.is_charged for rows in self.problem.rows.values()):
            return np.zeros(self.game.count("owners"))
        return self._by_owner(self._payments)

    @cached_property
    def delivered_cost(self) -> Array:
        """By edge: the marginal cost of making one more unit and getting it there."""
        problem, game, cost = self.problem, self.game, self.marginal_costs
        if problem.layout.injections:
            cost = cost + self._charges_of("delivers")
        cost = cost[problem["sales"]] + cost[problem["total"]][game.edge_firm]
        if not problem.layout.injections:
            return cost
        return np.where(problem.closed[problem["sales"]] & game.is_supplier[game.edge_firm], np.nan, cost)

    def row_worth(self, rows: Array) -> Array:
        """What one more unit on the right of each of these rows would earn."""
        return self.point.y[rows]

    @cached_property
    def _gap(self) -> Array:
        problem, point = self.problem, Point(self.x, self.point.y.copy())
        if problem.only_totals:  # of the rents that fit, the least is the worth of more capacity
            total, cost = problem["total"], self.marginal_costs[problem["total"]]
            full = self._is_at(problem.stated_upper)[total]
            point.y[problem["firm_balance"]] = np.where(
                full, np.maximum(best_margins(problem, point), cost), cost
            )
        return np.nan_to_num(problem.F(self.x) + problem.charges(point.y), posinf=np.inf, neginf=-np.inf)

    def _is_at(self, bound: Array) -> Array:
        return np.abs(self.x - bound) <= _BINDING * self.assessment.quantity_scale

    @cached_property
    def upper_rents(self) -> Array:
        """By variable: what one more unit of room above it would earn."""
        full = self._is_at(self.problem.stated_upper)
        return np.where(full, (-self._gap).clip(0), 0) if full.any() else np.zeros(len(full))

    @cached_property
    def lower_rents(self) -> Array:
        return np.where(self._is_at(self.problem.stated_lower), self._gap.clip(0), 0)

    @cached_property
    def rents(self) -> Array:
        """By variable: the worth of one more unit of capacity, in either direction and whether built or not."""
        rents = self.upper_rents.copy()
        for block in self.problem.columns.values():
            if block.two_way:
                rents[block.span] += self.lower_rents[block.span]
        for columns, headroom in self.problem.layout.stand_ins:
            rents[columns] += self.lower_rents[headroom]
        return rents
