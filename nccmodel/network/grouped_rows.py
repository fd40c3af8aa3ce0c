"""Rows that become one, and tables that are stated anew together with their cells in the periods.

Numbers here are arrays of periods by rows, with NaN for a blank. Names are arrays by row, with None.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.period_cells import varying_cells
from nccmodel.tables.addresses import row_address
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Labels, Table


def cells_by_period(game: Game, table: str, column: str) -> Array:
    """As the user stated them."""
    cells = game.timed[table].numbers(column)
    if (table, column) == ("edges", "minimum"):
        cells[game.unfloored] = np.nan
    return cells.reshape(game.periods.count, -1)


def names_of(game: Game, table: str, column: str) -> Array:
    return game.tables[table].labels(column).expand()


class Groups:
    """The rows of a table that have the same keys, in the order in which they first occur."""

    def __init__(self, game: Game, table: str, *keys: Array) -> None:
        self.game, self.table = game, table
        self.of_row = np.zeros(game.tables[table].size, int)
        for key in keys:
            codes, distinct = pd.factorize(key)
            self.of_row = pd.factorize(self.of_row * (len(distinct) + 1) + codes + 1)[0]
        _, self.first, self.sizes = np.unique(self.of_row, return_index=True, return_counts=True)
        self.keys, self.count = [key[self.first] for key in keys], len(self.first)

    def summed(self, values: Array) -> Array:
        sums = np.zeros((self.count, len(values)))
        np.add.at(sums, self.of_row, values.T)
        return sums.T

    def total(self, column: str) -> Array:
        """Blank where the whole group is."""
        if column not in self.game.timed[self.table].columns:
            return np.full((1, self.count), np.nan)
        cells, default = (
            cells_by_period(self.game, self.table, column),
            SCHEMAS[self.table].numbers[column].default,
        )
        sums = self.summed(np.where(np.isnan(cells), default, cells))
        return np.where(self.summed(~np.isnan(cells)) > 0, sums, np.nan)

    def common(self, column: str, wanted: Array | None = None) -> Array:
        """The value that each group's rows share. It is an InputError if those of a `wanted` group differ."""
        is_number, leader = column in SCHEMAS[self.table].numbers, self.first[self.of_row]
        if column not in self.game.timed[self.table].columns:
            return np.full((1, self.count), np.nan) if is_number else np.full(self.count, None)
        if is_number:
            values = self.game.numbers(self.table, column).reshape(self.game.periods.count, -1)
            differs = ((values != values[:, leader]) & ~(np.isnan(values) & np.isnan(values[:, leader]))).any(
                axis=0
            )
            given = self.summed(~np.isnan(cells_by_period(self.game, self.table, column))) > 0
            shared = np.where(given, values[:, self.first], np.nan)
        else:
            values = names_of(self.game, self.table, column)
            differs, shared = values != values[leader], values[self.first]
        for row in np.flatnonzero(differs & (wanted is None or wanted[self.of_row])):
            raise self._refusal(row, f"differ in {column}; give them the same")
        return shared

    def refuse_unless_alone(self, column: str) -> None:
        table = self.game.timed[self.table]
        if column in table.columns:
            used = (
                table.numbers(column, 0.0) != 0
                if column in SCHEMAS[self.table].numbers
                else table.given(column)
            )
            for row in np.flatnonzero(
                used.reshape(self.game.periods.count, -1).any(axis=0) & (self.sizes > 1)[self.of_row]
            ):
                raise self._refusal(row, f"a {column} cannot be added up; clear it")

    def _refusal(self, row: Any, reason: str) -> InputError:
        table, others = self.game.tables[self.table], np.flatnonzero(self.of_row == self.of_row[row])
        pair = sorted((row, others[others != row][0]))
        first, second = (repr(table.row_name(each)) for each in pair)
        return InputError(
            f"the {self.table} {first} and {second} would become one, but {reason}, or change the zones"
        )

    def common_notes(self) -> dict[str, Array]:
        """The user's own columns, blank where a group's rows differ."""
        found = {}
        for header, cells in self.game.tables[self.table].extras.items():
            codes = pd.factorize(pd.Series(cells).astype(str))[0]
            same = np.bincount(self.of_row, codes != codes[self.first[self.of_row]], self.count) == 0
            if same.any():
                found[header] = pd.Series(cells[self.first]).where(same).to_numpy()
        return found


@dataclass(frozen=True)
class Restated:
    cells: Mapping[str, Array] = field(default_factory=dict)
    notes: dict[str, Array] = field(default_factory=dict)


def restated(game: Game, new: Mapping[str, Restated]) -> dict[str, Table]:
    """These tables, and the periods with a column for each of their cells that varies."""
    periods, tables = game.tables["periods"], {}
    gone = {header for header, (at, _) in varying_cells(game.tables, Faults()).items() if at.table in new}
    extras = {header: cells for header, cells in periods.extras.items() if header not in gone}
    for name, rows in new.items():
        size = next((cells.shape[-1] for cells in rows.cells.values()), 0)
        table = tables[name] = Table(name, size, {}, rows.notes, notes=game.tables[name].notes)
        filled = {column: cells for column, cells in rows.cells.items() if pd.notna(cells).any()}
        for column, cells in filled.items():
            if column not in SCHEMAS[name].numbers:
                table.columns[column] = Labels(*pd.factorize(cells))
        for column, cells in filled.items():
            if column in SCHEMAS[name].numbers:
                blank = np.isnan(cells)
                table.columns[column] = np.where(blank.any(axis=0), np.nan, cells[0])
                for row in np.flatnonzero((cells != cells[0]).any(axis=0) & ~blank.all(axis=0)):
                    extras[f"{row_address(table, int(row))}.{column}"] = cells[:, row].copy()
    return tables | {"periods": replace(periods, extras=extras, origin=None)}
