"""A game with some of its values changed, among them the totals of merged firms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import assign
from nccmodel.network.merged_values import ADDED_UP, MergedColumn
from nccmodel.network.period_cells import varying_cells
from nccmodel.network.removal import after_sale
from nccmodel.network.resolve import all_tables, resolve
from nccmodel.network.table_changes import (
    Change,
    as_one,
    changed_tables,
    changes_by_position,
    effective,
    evaluated,
    in_some_rows,
    with_dated_values,
)
from nccmodel.tables.headers import known_name
from nccmodel.tables.merged_rows import MEMBERS, MERGED, membership
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Table

__all__ = ["Change", "effective", "resolve_stated", "with_changes"]


def with_changes(game: Game, changes: Iterable[Change]) -> Game:
    """Of two changes to one cell the narrower holds: one period beats all, and one row beats many."""
    changes = list(changes)
    merged = [change for change in changes if change.table in MEMBERS and change.column != "merged_into"]
    if not merged:
        return _with_stated_cells(game, changes)
    # A merged firm's totals are shared out among its members as those are after their own changes.
    others = [change for change in changes if not any(change is one for one in merged)]
    changed = _with_stated_cells(game, others) if others else game
    if any(list(changed.tables[name].rows_by_key) != list(game.tables[name].rows_by_key) for name in MEMBERS):
        raise InputError("these changes alter who is in a merged firm, and its totals too; make them in turn")
    return _with_stated_cells(changed, list(_for_merged_firms(changed, merged)))


def resolve_stated(tables: Mapping[str, Table], faults: Faults) -> Game:
    """`resolve`, where a column of the periods such as firms.AB.capacity changes the merged firm AB."""
    tables = all_tables(tables)
    periods, unread = tables["periods"], Faults()
    totals = {
        header: cells
        for header, cells in (varying_cells(tables, unread) if tables["merged_firms"].size else {}).items()
        if cells[0].table in MEMBERS and known_name(header.partition(".")[0].strip(), MERGED)
    }
    if not totals or unread.found:
        return resolve(tables, faults)
    others = {header: cells for header, cells in periods.extras.items() if header not in totals}
    changes = [
        Change(at.table, at.column, at.rows, values[period], period)
        for at, values in totals.values()
        for period in np.flatnonzero(~np.isnan(values)).tolist()
    ]
    return with_changes(resolve(tables | {"periods": replace(periods, extras=others)}, faults), changes)


def _with_stated_cells(game: Game, changes: list[Change]) -> Game:
    faults = Faults()
    tables = changed_tables(game, changes, faults)
    if any(change.column == "firm" for change in changes):
        return after_sale(game, tables, faults)
    return resolve(tables, faults)


def _for_merged_firms(game: Game, changes: list[Change]) -> Iterator[Change]:
    """The changes to cells that give merged firms these totals, as `merged_values` describes."""
    for table in MEMBERS:
        own = [change for change in changes if change.table == table]
        # A scarcity curve ends at a capacity in its own row.
        scarce = game.timed[table].numbers("scarcity_cost", 0.0) > 0
        for change in own:
            if change.column not in ADDED_UP:
                for piece in _for_curved_cost(game, change):
                    if (piece.table, piece.column) == (table, "scarcity_cost") and piece.rows.size:
                        scarce.reshape(game.periods.count, -1)[:, piece.rows] = piece.values is not None
                    yield piece
        for column in ADDED_UP:
            given = [change for change in own if change.column == column]
            if not given and not (column == "capacity" and scarce.any()):
                continue
            merged, wanted = MergedColumn(game, table, column), _wanted(game, table, column, given)
            if column == "capacity":
                wanted = np.where(np.isnan(wanted) & scarce, merged.values, wanted)
            for name, cells in merged.cells_for(wanted, scarce):
                yield from changes_by_position(game, name, column, cells)


def _wanted(game: Game, table: str, column: str, changes: list[Change]) -> Array:
    """By position: the numbers that these changes to one column ask for, and NaN where they ask nothing."""
    pieces, faults = [piece for change in changes for piece in evaluated(game, change, {})], Faults()
    grid = np.full((game.periods.count, game.tables[table].size), np.nan)
    default = SCHEMAS[MEMBERS[table]].numbers[column].default
    if general := [piece for piece in pieces if piece.period is None]:
        rows, values = as_one(game.tables[table], general)
        grid[:, rows] = assign(game.tables[table], column, rows, values, faults).numbers(column, default)[
            rows
        ]
    if dated := [piece for piece in pieces if piece.period is not None]:
        values = with_dated_values(game, dated, None, faults)
        for piece in dated:
            grid[piece.period, piece.rows] = np.where(np.isnan(values), default, values)[
                piece.period, piece.rows
            ]
    faults.raise_if_any()
    return grid.ravel()


def _for_curved_cost(game: Game, change: Change) -> Iterator[Change]:
    """A function of the old numbers changes the curves that there are. A value replaces the members'."""
    row, member = membership(game.tables, change.table)
    has_own = game.timed[change.table].given(change.column).reshape(game.periods.count, -1).any(axis=0)
    is_function = callable(change.values) and change.column in SCHEMAS[change.table].numbers
    count = np.bincount(row, minlength=game.tables[change.table].size)
    passed_on = (~has_own & (is_function | (count == 1)))[change.rows]
    yield in_some_rows(change, np.flatnonzero(~passed_on))
    entry, pair = np.nonzero(change.rows[:, None] == row)
    to_members = replace(in_some_rows(change, entry), table=MEMBERS[change.table], rows=member[pair])
    yield in_some_rows(to_members, np.flatnonzero(passed_on[entry]))
    if not is_function and change.column != "power":
        nothing = 0.0 if change.column == "power_cost" or change.period is not None else None
        yield replace(in_some_rows(to_members, np.flatnonzero(~passed_on[entry])), values=nothing)
