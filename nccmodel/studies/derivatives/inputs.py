"""A game whose numbers carry their derivatives by some parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nccmodel.game.game import Costs, Game
from nccmodel.game.periods import period_numbers
from nccmodel.maths.dual import Dual, Rates
from nccmodel.maths.functions import Array, Functions
from nccmodel.network.merged_values import MergedColumn
from nccmodel.network.table_changes import cell_values
from nccmodel.network.values import read_costs, read_prices
from nccmodel.problem.problem import Problem
from nccmodel.problem.scales import estimate_scales
from nccmodel.tables.addresses import Address
from nccmodel.tables.merged_rows import MEMBERS
from nccmodel.tables.schema import COSTS_AND_CAPACITY, REFERENCE_POINT, SCHEMAS
from nccmodel.tables.table import Faults, Table

Moves = Mapping[tuple[str, str], Rates]  # by table and column: how fast each cell changes with each parameter
BARELY = 1e-100  # adds the terms and variables that a cell of 0 leaves out, and changes no other number

# The powers of a price and of a quantity in each column's unit. Other columns are pure numbers.
_DIMENSIONS = {
    (1, 0): "intercept ref_price price_cap linear_cost scarcity_cost withdrawal_cost tax contract_price",
    (0, 1): "capacity reverse_capacity injection_capacity withdrawal_capacity minimum bound contract ramp "
    "inflow initial ref_quantity",
    (1, 1): "fixed_cost",
    (1, -1): "slope quadratic_cost power_cost",
    (1, -2): "quadratic",
    (1, -3): "cubic",
}


def positions_of(game: Game, cells: Address) -> Array:
    if not SCHEMAS[cells.table].timed:
        return cells.rows
    periods = np.arange(game.periods.count) if cells.period is None else np.array([cells.period])
    return (periods[:, None] * game.tables[cells.table].size + cells.rows).ravel()


def moving_together(game: Game, cells: Address, rate: float) -> Moves:
    positions = positions_of(game, cells)
    entries = np.full(len(positions), rate), (positions, np.zeros(len(positions), int))
    return {(cells.table, cells.column): sparse.csr_array(entries, (game.count(cells.table), 1))}


def _of_stated_cells(game: Game, moves: Moves) -> Moves:
    """A merged firm's total moves its own cell, or else its members'."""
    stated = {cells: rates for cells, rates in moves.items() if cells[0] not in MEMBERS}
    for table, column in moves.keys() - stated.keys():
        for name, derivative in MergedColumn(game, table, column).derivatives():
            rates = derivative @ moves[table, column]
            rates.eliminate_zeros()
            if rates.nnz:
                stated[name, column] = stated[name, column] + rates if (name, column) in stated else rates
    return stated


def natural_size(problem: Problem, column: str) -> float:
    """A value of this column that would matter in the game, whatever its units."""
    if "typical" not in problem.memo:
        scales, demand = estimate_scales(problem), problem["demand"]
        problem.memo["typical"] = [float(np.median(size[demand])) for size in (scales.price, scales.quantity)]
    price, quantity = problem.memo["typical"]
    powers = next((powers for powers, columns in _DIMENSIONS.items() if column in columns.split()), (0, 0))
    return price ** powers[0] * quantity ** powers[1]


class MovingGame:
    """Stands in for the game. Numbers that no parameter moves stay plain arrays."""

    def __init__(self, game: Game, moves: Moves) -> None:
        self.plain, self.moves = game, _of_stated_cells(game, moves)
        self.periods = game.periods
        if game.has_periods:
            self.periods = replace(game.periods, **period_numbers(lambda name: self.numbers("periods", name)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)

    def numbers(self, table: str, column: str) -> Any:
        if (table, column) == ("edges", "conduct") and ("firms", "conduct") in self.moves:
            inherited = self.numbers("firms", "conduct")[self.plain.edge_firm]
            own = self.plain.timed["edges"].given("conduct")
            if (table, column) in self.moves:
                own = own | self._is_moved(table, column)
            return np.where(own, self._stated(table, column), inherited)
        return self._stated(table, column)

    @cached_property
    def parts(self) -> list[Any]:
        """With any part that only a moving cell brings in."""
        return self.for_declaring().parts

    def uses(self, table: str, column: str) -> bool:
        return (table, column) in self.moves or self.plain.uses(table, column)

    def _stated(self, table: str, column: str) -> Any:
        if (table, column) not in self.moves:
            return self.plain.numbers(table, column)
        return Dual(self._values(table, column), lambda: self.moves[table, column])

    def _values(self, table: str, column: str) -> Array:
        return cell_values(self.plain, self.plain.tables[table], column).astype(float, copy=False)

    def _is_moved(self, table: str, column: str) -> Array:
        return np.diff(self.moves[table, column].indptr) > 0

    def for_declaring(self) -> Game:
        """The game with every moving cell filled in, as a blank one may follow another or not be read."""
        game, timed = self.plain, dict(self.plain.timed)
        for table, column in self.moves:
            stated = timed[table].numbers(column)
            filled = np.where(self._is_moved(table, column), self._values(table, column), stated)
            timed[table] = timed[table].with_columns({column: filled})
        return replace(game, timed=timed)

    def cost_parameters(self, table: str) -> tuple[Costs, dict[str, Dual]]:
        """The table's costs with a term for each moving cell, and their moving parameters."""
        columns = [column for column in (*COSTS_AND_CAPACITY, "tax") if (table, column) in self.moves]
        # A linear_cost or a tax has a term in every row, but only if the table has that column.
        present = {"capacity"} | ({"linear_cost", "tax"} & self.plain.timed[table].columns.keys())
        opened = self._without_zeros(table, [column for column in columns if column not in present])
        costs = self.plain.costs[table] if opened is None else read_costs(opened, Faults())
        return costs, {column: self.numbers(table, column) for column in columns}

    def price_parameters(self) -> tuple[Functions, dict[str, Any]]:
        """Likewise. A line through a reference point has its intercept and slope moved by that point."""
        game = self.plain
        moving = {column: self.numbers(table, column) for table, column in self.moves if table == "markets"}
        if moving.keys() & set(REFERENCE_POINT):
            price, quantity, elasticity = (self.numbers("markets", column) for column in REFERENCE_POINT)
            through_point = game.prices.has("linear") & game.timed["markets"].given("ref_price")
            markup = price / np.abs(elasticity)
            for column, implied in (("intercept", price + markup), ("slope", markup / quantity)):
                moving[column] = np.where(through_point, implied, moving.get(column, 0.0))
        opened = self._without_zeros("markets", [c for c in ("slope", "quadratic", "cubic") if c in moving])
        return game.prices if opened is None else read_prices(
            opened, Faults(), game.at("consumers", "market")
        ), moving

    def _without_zeros(self, name: str, columns: list[str]) -> Table | None:
        """The table with BARELY in the moving cells that are 0, if there are any."""
        table, changed = self.plain.timed[name], {}
        for column in (column for column in columns if (name, column) in self.moves):
            if (zero := self._is_moved(name, column) & (self._values(name, column) == 0)).any():
                changed[column] = np.where(zero, BARELY, table.numbers(column))
        return table.with_columns(changed) if changed else None
