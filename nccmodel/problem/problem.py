"""The compiled game: find x between its bounds and y with A x = b, and F(x) + A'y complementary to x.

F is each variable's own marginal cost, -P(D) for a market's demand, and on top of those the markup
-conduct P'(D) (q - contract) and the gradients of joint costs. docs/architecture.md lists the blocks.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.game.game import Costs, Game
from nccmodel.maths.functions import Array
from nccmodel.problem.edge_matrix import EdgeMatrix

TOTALS = ("demand", "total", "position", "pipeline_flow")


class Point(NamedTuple):
    x: Array
    y: Array


@dataclass(frozen=True)
class Block:
    """A named run of variables or rows. `index` gives each one's position in the name tables."""

    name: str
    span: slice
    index: tuple[tuple[str, Array], ...]
    table: str | None = None  # the table that holds its costs and capacities

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start

    @property
    def positions(self) -> Array:
        return np.arange(self.span.start, self.span.stop)

    def keys(self, game: Game) -> list[Any]:
        parts = [game.names[table].to_numpy()[rows].tolist() for table, rows in self.index]
        return parts[0] if len(parts) == 1 else list(zip(*parts))


@dataclass(frozen=True)
class Markups:
    """The variables that carry a markup: the sales, or after a merger each owner's position in a market."""

    span: slice
    of_edge: Array
    owner: Array
    market: Array
    conduct: Array
    contract: Array


@dataclass(frozen=True)
class Jacobian:
    """F'(x): a diagonal, each markup's derivative by its market's demand, and joint costs' Hessians."""

    diagonal: Array
    by_demand: Array | None
    joint: list[Array]


@dataclass(frozen=True)
class Problem:
    game: Game
    columns: dict[str, Block]
    rows: dict[str, Block]
    entries: list[tuple[Array, Array, Array | float]]  # of A: rows, columns, values
    b: Array
    lower: Array
    upper: Array  # 0 where the variable is closed
    closed: Array  # forced to 0 by capacities, limits or the lack of a route
    markups: Markups

    def __getitem__(self, name: str) -> slice:
        """Where a block lies in x or in y."""
        return (self.columns.get(name) or self.rows[name]).span

    @cached_property
    def only_totals(self) -> bool:
        """Whether the only rows are those that add up sales."""
        return len(self.b) == self.rows["position_balance"].span.stop

    @cached_property
    def cost_blocks(self) -> list[tuple[slice, Costs]]:
        costs = self.game.costs
        return [
            (block.span, costs[block.table])
            for block in self.columns.values()
            if block.table in costs and block.size
        ]

    @cached_property
    def implied_lower(self) -> Array:
        """Totals, whose bound at 0 follows from their parts'."""
        implied = np.zeros(len(self.lower), bool)
        for name in TOTALS:
            implied[self[name]] = name != "demand" or not self.game.settings.arbitrage
        return implied

    @cached_property
    def scarce(self) -> Array:
        """Variables on a scarcity curve."""
        scarce = np.zeros(len(self.lower), bool)
        for span, costs in self.cost_blocks:
            scarce[span] = costs.function.has("scarcity_cost")
        return scarce & ~self.closed

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, columns, values = (
            np.concatenate([np.broadcast_to(entry[k], entry[0].shape) for entry in self.entries])
            for k in range(3)
        )
        return sparse.csr_array((values.astype(float), (rows, columns)), shape=(len(self.b), len(self.lower)))

    @cached_property
    def transpose(self) -> sparse.csc_array:
        return self.matrix.T

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    @cached_property
    def idle_rows(self) -> Array:
        """Rows with no open variable. The equilibrium says nothing of their multipliers."""
        return self.magnitudes @ (self.lower < self.upper) == 0

    @cached_property
    def graph(self) -> EdgeMatrix:
        return EdgeMatrix(self.game)

    @cached_property
    def is_affine(self) -> bool:
        """Whether F is: linear prices, and costs that are at most quadratic."""
        costs_curve = any(costs.is_curved for _, costs in self.cost_blocks)
        return (
            self.game.linear_prices
            and not costs_curve
            and all(joint.is_quadratic for joint in self.game.joint)
        )

    def row_errors(self, x: Array) -> Array:
        """b - A x."""
        if self.game.extensions:
            return self.b - self.matrix @ x
        sales = self.graph.matrix(x[self["sales"]])
        return np.concatenate(
            [self.graph.by_market(sales) - x[self["demand"]], x[self["total"]] - self.graph.by_firm(sales)]
        )

    def charges(self, y: Array) -> Array:
        """A'y."""
        if self.game.extensions:
            return self.transpose @ y
        # The largest games have this form, and need not build A at all.
        price, value = y[self["market_balance"]], y[self["firm_balance"]]
        return np.concatenate(
            [value.take(self.game.edge_firm) - price.take(self.game.edge_market), price, -value]
        )

    def price(self, x: Array, order: int = 0) -> Array:
        return self.game.prices(x[self["demand"]].clip(0), order)

    def _price_for_markups(self, x: Array, order: int) -> Array:
        """A price derivative by markup. It may be infinite at D = 0, where it multiplies no sales."""
        values = self.price(x, order)
        unbounded = (x[self["demand"]] <= 0) & ~np.isfinite(values)
        return np.where(unbounded, 0.0, values)[self.markups.market]

    def steepness(self, x: Array) -> Array:
        """-conduct P'(D), by markup."""
        return (
            self._linear_steepness
            if self.game.linear_prices
            else -self.markups.conduct * self._price_for_markups(x, 1)
        )

    @cached_property
    def _linear_steepness(self) -> Array:
        return self.markups.conduct * self.game.prices.parameter("slope").take(self.markups.market)

    def own_costs(self, x: Array, order: int) -> Array:
        """Each variable's own cost, or a derivative of it."""
        values = np.zeros(len(x))
        for span, costs in self.cost_blocks:
            own = x[span].clip(0, costs.upper) if costs.is_curved else x[span]
            values[span] = costs.function(own, order)
        return values

    def marginal_costs(self, x: Array) -> Array:
        values = self.own_costs(x, 1)
        for joint in self.game.joint:
            values[joint.edges] += joint(x[joint.edges], 1)
        return values

    def F(self, x: Array) -> Array:
        values, markups = self.marginal_costs(x), self.markups
        values[self["demand"]] = -self.price(x)
        with np.errstate(all="ignore"):
            values[markups.span] += self.steepness(x) * (x[markups.span] - markups.contract)
        return values

    def gap(self, point: Point) -> Array:
        """F(x) + A'y, taken as 0 for closed variables, whose F may be infinite."""
        with np.errstate(all="ignore"):
            gap = self.F(point.x) + self.charges(point.y)
        gap[self.closed] = 0
        return gap

    def jacobian(self, x: Array) -> Jacobian:
        diagonal, markups, by_demand = self.own_costs(x, 2), self.markups, None
        diagonal[self["demand"]] = -self.price(x, 1)
        with np.errstate(all="ignore"):
            diagonal[markups.span] += self.steepness(x)
            if not self.game.linear_prices:
                exposure = x[markups.span] - markups.contract
                by_demand = -markups.conduct * self._price_for_markups(x, 2) * exposure
        return Jacobian(diagonal, by_demand, [joint(x[joint.edges], 2) for joint in self.game.joint])

    def describe(self, blocks: dict[str, Block], position: int) -> str:
        """A variable or a row in the user's words, such as "sales of firm 'A', market 'north'"."""
        block = next(block for block in blocks.values() if block.span.start <= position < block.span.stop)
        names = (
            f"{table[:-1].replace('owner', 'firm')} "
            f"{self.game.names[table][rows[position - block.span.start]]!r}"
            for table, rows in block.index
        )
        return f"{block.name.replace('_', ' ')} of {', '.join(names)}"
