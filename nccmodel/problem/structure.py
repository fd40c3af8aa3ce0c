"""The compiled game without its F: blocks of variables and rows, their bounds and labels, and A.

mcp/definition.py explains the members that override its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.linalg.bipartite import BipartiteGraph
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import MCP, NO_POSITIONS
from nccmodel.problem.exposures import Exposures
from nccmodel.problem.layout import HORIZON, NOBODY, Block, Layout, Markups, Rows, Variables
from nccmodel.problem.payoffs import Positions

_NO_ROOM = 1e-12  # of a capacity: what rounding leaves when minimums add up to it


class EdgeMatrix(BipartiteGraph):
    """The edges as a matrix of firms by markets."""

    def __init__(self, game: Game) -> None:
        self.firm, self.market = game.edge_firm, game.edge_market
        super().__init__(self.firm, self.market, (game.count("firms"), game.count("markets")))
        self.by_firm, self.by_market = self.row_sums, self.column_sums


@dataclass(frozen=True)
class Structure(MCP):
    game: Game
    layout: Layout
    b: Array
    stated_lower: Array
    stated_upper: Array
    lower: Array  # as stated, but 0 where the variable is closed, and as a model's user holds it
    upper: Array
    closed: Array  # forced to 0 by capacities, limits or the lack of a route
    idle: Array | None = None  # under arbitrage: the markets that are taken to be junctions

    # For what others derive from it once.
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __getitem__(self, name: str) -> slice:
        """Where a block lies in x or in y."""
        return (self.columns.get(name) or self.rows[name]).span

    @property
    def columns(self) -> dict[str, Variables]:
        return self.layout.columns

    @property
    def rows(self) -> dict[str, Rows]:
        return self.layout.rows

    @property
    def markups(self) -> Markups:
        return self.layout.markups

    @cached_property
    def exposures(self) -> Exposures:
        return Exposures(self.game, self.markups)

    @cached_property
    def only_totals(self) -> bool:
        """Whether the only rows are those that add up sales."""
        return all(part.only_adds_up for part in self.game.parts)

    @cached_property
    def totals(self) -> tuple[Array, Array]:
        """The parts' variables that a row defines, in which each has -1, and those rows."""
        return _joined(self.layout.totals)

    @cached_property
    def slacks(self) -> tuple[Array, Array]:
        """The variables that only take up the room in one row, in which each has +1, and those rows."""
        return _joined(self.layout.slacks)

    @cached_property
    def total_rows(self) -> sparse.csr_array:
        return self.matrix[self.totals[1]]

    @cached_property
    def implied_lower(self) -> Array:
        """Totals, whose bound at 0 follows from their parts'."""
        implied = np.zeros(len(self.lower), bool)
        implied[self["total"]] = True
        if len(self.totals[0]):
            implied[self.totals[0]] = abs(self.total_rows) @ (self.lower < 0) == 0
        implied[self["total"].start + self.game.edge_firm[self.game.unfloored]] = False
        implied[self["demand"]] = ~self.game.market_has_buyer & (not self.game.settings.arbitrage)
        demand, on_curve = self.game.demand, implied[self["demand"]].copy()
        if demand.is_shared.any():  # the first to buy does so as soon as anything is consumed
            implied[self.layout.on_curve] |= on_curve & (demand.own_top >= demand.first_buyers_price)
            for name, each in demand.segments.items():
                is_first = each.threshold >= demand.first_buyers_price[each.market]
                implied[self[name]] = (each.sign > 0) & is_first & on_curve[each.market]
        return implied & (self.lower == 0)

    @cached_property
    def committed_firms(self) -> Array:
        """The firms whose edges' minimums fill their capacity."""
        return self.game.by_firm(self.lower[self["sales"]]) >= (1 - _NO_ROOM) * self.upper[self["total"]]

    @cached_property
    def period(self) -> Array:
        """By variable; HORIZON for what belongs to no one period."""
        return np.concatenate([block.periods(self.game) for block in self.columns.values()])

    @cached_property
    def row_period(self) -> Array:
        return np.concatenate([block.periods(self.game) for block in self.rows.values()])

    @cached_property
    def chooser(self) -> Array:
        """By variable: who chooses it, as a position in names["owners"] whatever the period, or NOBODY."""
        return self._owners(self.columns)

    @cached_property
    def row_owner(self) -> Array:
        return self._owners(self.rows)

    def _owners(self, blocks: Mapping[str, Block]) -> Array:
        owner = np.append(self.game.owner % len(self.game.names["owners"]), NOBODY)
        return np.concatenate(
            [
                np.full(block.size, NOBODY) if block.firm is None else owner[block.firm]
                for block in blocks.values()
            ]
        )

    @cached_property
    def is_investment(self) -> Array:
        return np.concatenate([np.full(block.size, block.is_investment) for block in self.columns.values()])

    @cached_property
    def duration(self) -> Array:
        """By variable: what turns its price x quantity into money for its whole period."""
        return self._durations(self.columns, self.period)

    def _durations(self, blocks: Mapping[str, Block], period: Array) -> Array:
        is_rate = np.concatenate([np.full(block.size, not block.is_stock) for block in blocks.values()])
        return np.where(is_rate & (period != HORIZON), self.game.periods.duration[period], 1.0)

    @cached_property
    def weight(self) -> Array:
        """By variable: how much its price x quantity counts in a firm's objective."""
        return np.append(self.game.periods.weight, 1.0)[self.period] * self.duration

    @cached_property
    def row_weight(self) -> Array:
        return np.append(self.game.periods.weight, 1.0)[self.row_period] * self._durations(
            self.rows, self.row_period
        )

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, columns, values = (
            np.concatenate([np.broadcast_to(at[k], at[0].shape) for at in self.layout.entries], dtype=kind)
            for k, kind in enumerate((np.int32, np.int32, float))  # short indices make products quicker
        )
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(self.b), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def entry_sums(self) -> Array:
        """By variable: its charge if every multiplier were 1 and against it; 1 if it is in no row."""
        sums = self.transpose_magnitudes @ np.ones(len(self.b))
        return np.where(sums > 0, sums, 1.0)

    @cached_property
    def graph(self) -> EdgeMatrix:
        return EdgeMatrix(self.game)

    def row_errors(self, x: Array) -> Array:
        """b - A x."""
        if self.game.extensions:
            return super().row_errors(x)
        sales = self.graph.matrix(x[self["sales"]])
        return np.concatenate(
            [self.graph.by_market(sales) - x[self["demand"]], x[self["total"]] - self.graph.by_firm(sales)]
        )

    def charges(self, y: Array) -> Array:
        """A'y."""
        if self.game.extensions:
            return super().charges(y)
        # The largest games have this form, and need not build A at all.
        price, value = y[self["market_balance"]], y[self["firm_balance"]]
        return np.concatenate(
            [value.take(self.game.edge_firm) - price.take(self.game.edge_market), price, -value]
        )

    @cached_property
    def on_curve(self) -> Positions:
        """By market: the variable that holds the quantity on its own curve."""
        return self.layout.on_curve if self.game.demand.is_shared.any() else self["demand"]

    @property
    def segments(self) -> dict[str, Segments]:
        return self.layout.segments

    @property
    def has_periods(self) -> bool:
        return self.game.has_periods

    @cached_property
    def outlasts_period(self) -> Array:
        return self.is_investment

    @cached_property
    def has_exact_slope(self) -> Array:
        exact = np.zeros(len(self.lower), bool)
        if self.layout.kinks:
            exact[self["price_reading"]] = exact[self["price_offset"]] = True
        return exact

    @cached_property
    def free_shares(self) -> Array:
        """The positions in x of the shares at kinks that are not held, and of such excesses."""
        if (kinks := self.layout.kinks) is None:
            return NO_POSITIONS
        columns = np.append(kinks.shares, kinks.excess[kinks.excess >= 0])
        return columns[self.lower[columns] < self.upper[columns]]

    @property
    def is_far_from_symmetric(self) -> bool:
        return self.free_shares.size > 0

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        return _joined([(self.columns["total"].positions, self.rows["firm_balance"].positions), self.totals])

    @cached_property
    def potentials(self) -> Array:
        """One that a model's user holds is not among them."""
        declared = np.concatenate(
            [np.full(block.size, block.is_potential) for block in self.columns.values()]
        )
        return declared & np.isinf(self.lower) & np.isinf(self.upper)

    @cached_property
    def rows_are_independent(self) -> bool:
        return self.only_totals

    @cached_property
    def anchored_rows(self) -> Array:
        """The prices of markets that can be served."""
        return self.rows["market_balance"].positions[~self.closed[self["demand"]]]

    def pinned(self, x: Array) -> Array:
        """Under arbitrage, also the sales in markets that are idle or cut off while others consume."""
        game, demand, pinned = self.game, self["demand"], super().pinned(x)
        if game.settings.arbitrage:
            by_period = (x[demand] > 0).reshape(game.periods.count, -1).any(axis=1)
            junction = self.closed[demand] if self.idle is None else self.closed[demand] | self.idle
            junction = junction & np.repeat(by_period, len(game.names["markets"]))
            pinned[self["sales"]] |= junction[game.edge_market]
        return pinned

    def largest_quantity(self, x: Array) -> float:
        return float(x[self["demand"]].max())

    def undetermined_rows(self, free: Array) -> Array:
        if self.game.extensions or not free[self["demand"]].all():
            return super().undetermined_rows(free)
        valued = free[self["total"]] | (self.game.by_firm(free[self["sales"]] * 1.0) > 0)  # with no need of A
        return np.append(np.zeros(self.game.count("markets"), bool), ~valued)

    def describe(self, blocks: Mapping[str, Block], position: int) -> str:
        """A variable or a row in the user's words, such as "sales of firm 'A', market 'north'"."""
        block = next(block for block in blocks.values() if block.span.start <= position < block.span.stop)
        game, offset = self.game, position - block.span.start
        names = (
            f"{table[:-1].replace('owner', 'firm')} {game.names_at(table, rows[offset])!r}"
            for table, rows in block.index
        )
        when = game.when(block.index[0][0], block.index[0][1][offset]) if block.period is None else ""
        return f"{block.name.replace('_', ' ')} of {', '.join(names)}{when}"


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    columns, rows = zip((NO_POSITIONS, NO_POSITIONS), *pairs)
    return np.concatenate(columns), np.concatenate(rows)
