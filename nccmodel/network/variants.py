"""Changed copies of a game: other values, or fewer rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.removal import without_rows
from nccmodel.network.resolve import resolve
from nccmodel.tables.addresses import Address, cells_named, known_table, rows_named, rows_or_members
from nccmodel.tables.cells import as_name
from nccmodel.tables.headers import known_name, names_a_cell, suggestion
from nccmodel.tables.reading import read_column
from nccmodel.tables.schema import SCHEMAS, SETTINGS
from nccmodel.tables.table import Faults, Table


def table_named(game: Game, name: str) -> Table:
    return game.tables[known_table(name)]


def with_values(game: Game, name: str, names: Any, values: Mapping[str, Any]) -> Game:
    table = table_named(game, name)
    if name == "settings":
        if names is not None:
            raise InputError('settings take no rows; write with_values("settings", arbitrage=True)')
        faults = Faults()
        return resolve(game.tables | {name: with_settings(table, values, faults)}, faults)
    return with_changes(
        game,
        [
            change
            for column, value in values.items()
            for change in _changes(game, table, names, column, value)
        ],
    )


def _changes(game: Game, table: Table, names: Any, column: str, value: Any) -> Iterator[Change]:
    free = SCHEMAS[table.name].changeable
    if table.name == "periods" and names_a_cell(column):
        raise InputError(
            f"{column} is changed in its own table; call with_values on that table and row, with a "
            "dictionary of periods and values"
        )
    if column not in free:
        raise InputError(
            f"{table.name} has no column {column!r} to change{suggestion(column, free)}; use "
            f"{', '.join(free)}"
        )
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        if names is None and not table.size:
            raise InputError(
                f"the network has no {table.name}, so {column} would change nothing; add some first"
            )
        yield from _in_rows(cells_named(game.tables, table.name, names, column), value)
    elif names is not None and game.has_periods and not isinstance(value, pd.DataFrame):
        periods = rows_named(game.tables["periods"], list(value.keys()))
        for at in _by_table(cells_named(game.tables, table.name, names, column)):
            cells, rows = [cell for _, cell in value.items() for _ in at.rows], np.tile(at.rows, len(periods))
            yield Change(at.table, column, rows, cells, periods.repeat(len(at.rows)))
    elif names is not None:
        raise InputError(f"{column} is given by name, so leave out the rows argument")
    elif isinstance(value, pd.DataFrame):
        yield from _by_period_and_row(game, table, column, value)
    else:
        cells = [cell for _, cell in value.items()]
        for at, item in _by_name(game, table, column, list(value.keys())):
            yield Change(at.table, column, at.rows, [cells[k] for k in item])


def _by_table(named: list[Address]) -> Iterator[Address]:
    """One address for each table, as merged firms have tables of their own."""
    for table in dict.fromkeys(at.table for at in named):
        yield Address(table, np.concatenate([at.rows for at in named if at.table == table]), named[0].column)


def _in_rows(named: list[Address], value: Any) -> Iterator[Change]:
    """`value` is one for all rows, or one for each row or each name."""
    parts, sizes = list(_by_table(named)), [len(at.rows) for at in named]
    if not np.ndim(value) or (len(parts) == 1 and (len(named) == 1 or len(value) != len(named))):
        yield from (Change(at.table, at.column, at.rows, value) for at in parts)
        return
    if len(value) != len(named):
        raise InputError(
            f"{named[0].column} has {len(value)} values for {len(named)} rows; give one for each"
        )
    for part in parts:
        cells = [
            cell for at, cell, size in zip(named, value, sizes) if at.table == part.table for _ in range(size)
        ]
        yield Change(part.table, part.column, part.rows, cells)


def _by_name(game: Game, table: Table, column: str, names: list[Any]) -> Iterator[tuple[Address, Array]]:
    """The cells that these names stand for, and for each cell which name it is."""
    named = [
        (k, at) for k, name in enumerate(names) for at in cells_named(game.tables, table.name, name, column)
    ]
    for part in _by_table([at for _, at in named]):
        yield part, np.array([k for k, at in named if at.table == part.table for _ in at.rows], int)


def _by_period_and_row(game: Game, table: Table, column: str, frame: pd.DataFrame) -> Iterator[Change]:
    """A blank in the frame changes nothing."""
    if not game.has_periods:
        raise InputError(f"{column} is given by period, but the network has none; call with_periods first")
    periods = rows_named(game.tables["periods"], list(frame.index))
    for at, item in _by_name(game, table, column, [[name] for name in frame.columns]):
        cells = frame.to_numpy()[:, item]
        when, which = np.nonzero(pd.notna(cells))
        yield Change(at.table, column, at.rows[which], cells[when, which], periods[when])


def with_settings(table: Table, values: Mapping[str, Any], faults: Faults) -> Table:
    pairs = [*zip(table.labels("key").expand(), table.labels("value").expand()), *values.items()]
    spelling = {known_name(key, SETTINGS) or key: key for key, _ in reversed(pairs)}
    merged = {spelling[known_name(key, SETTINGS) or key]: value for key, value in pairs}
    changed = Table("settings", len(merged), notes=table.notes)
    read_column(changed, "key", pd.Series(list(merged), dtype=object), faults)
    read_column(
        changed, "value", pd.Series([as_name(value) for value in merged.values()], dtype=object), faults
    )
    return changed


def without(game: Game, names: Mapping[str, Any]) -> Game:
    return without_rows(
        game, {name: rows_or_members(game.tables, known_table(name), rows) for name, rows in names.items()}
    )
