"""New numbers for cells that a model knows by their positions in all periods."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.changes import Change, with_changes
from nccmodel.tables.schema import SCHEMAS

CellValues = Mapping[tuple[str, str], tuple[Array, Array]]  # by table and column: positions, and numbers


def with_cell_values(game: Game, cells: CellValues) -> Game:
    changes = [change for cell, given in cells.items() for change in _changes(game, *cell, *given)]
    return with_changes(game, changes) if changes else game


def _changes(game: Game, table: str, column: str, positions: Array, values: Array) -> Iterator[Change]:
    """A row with one value in every period gets it in its table, and the others in the periods table."""
    if not len(positions):
        return
    size = game.tables[table].size
    grid = np.full((game.periods.count if SCHEMAS[table].timed else 1, size), np.nan)
    period, row = np.divmod(positions, size)
    grid[period, row] = values
    constant = (grid == grid[0]).all(axis=0)
    if constant.any():
        yield Change(table, column, np.flatnonzero(constant), grid[0, constant])
    if (dated := ~constant[row]).any():
        yield Change(table, column, row[dated], values[dated], period[dated])
