"""Changes to the cells of a game's tables, in every period or in one, made together so that none is lost."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nccmodel.errors import InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import LINE, OTHER_WAYS_TO_STATE_A_LINE, Cells, assign, with_cells
from nccmodel.network.merged_values import MergedColumn
from nccmodel.network.period_cells import overrides, varying_cells
from nccmodel.network.values import lines_of
from nccmodel.tables.addresses import can_vary, row_address
from nccmodel.tables.merged_rows import MEMBERS, MERGED, is_total, members_by_key
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Table


@dataclass(frozen=True)
class Change:
    """`values` is one for all rows, one for each, None for the default, or a function of the old numbers."""

    table: str
    column: str
    rows: Array  # positions in the user's table
    values: Any
    period: Array | int | None = None  # one for all rows, or one for each; None is every period


def effective(game: Game, table: Table, column: str) -> Array:
    """The numbers that addresses name: those of `cell_values`, but for a merged firm its totals."""
    if table.name in MEMBERS and column in SCHEMAS[table.name].numbers:
        return MergedColumn(game, table.name, column).values
    return cell_values(game, table, column)


def cell_values(game: Game, table: Table, column: str) -> Array:
    """A column's numbers as the game uses them, defaults included, for one period after another."""
    if column not in SCHEMAS[table.name].numbers:
        raise InputError(f"{column} of {table.name} holds no numbers; name a column that does")
    if table.name == "markets" and column in LINE:
        return game.prices.parameter(column, np.nan)
    if table.name == "consumers" and column in LINE:
        return lines_of(game.timed["consumers"])[column]
    if column == "reverse_capacity":
        return game.timed[table.name].numbers(column, game.numbers(table.name, "capacity"))
    return game.numbers(table.name, column)


def in_some_rows(change: Change, entries: Array) -> Change:
    if np.ndim(change.values) and len(change.values) != len(change.rows):
        raise _miscounted(change)
    values = [list(change.values)[k] for k in entries] if np.ndim(change.values) else change.values
    period = change.period[entries] if isinstance(change.period, np.ndarray) else change.period
    return replace(change, rows=change.rows[entries], values=values, period=period)


def _miscounted(change: Change) -> InputError:
    return InputError(
        f"{change.column} has {len(change.values)} values for {len(change.rows)} rows; give one for each"
    )


def changes_by_position(game: Game, table: str, column: str, cells: Array) -> Iterator[Change]:
    """Set a column where `cells` is not NaN: in the table for a row with one value, or else by period."""
    grid = cells.reshape(game.periods.count, -1)
    constant = (grid == grid[0]).all(axis=0)
    blank = constant & (grid[0] == SCHEMAS[table].numbers[column].default)
    yield Change(table, column, np.flatnonzero(blank), None)
    yield Change(table, column, np.flatnonzero(constant & ~blank), grid[0, constant & ~blank])
    period, row = np.nonzero(~np.isnan(grid) & ~constant)
    if row.size:
        yield Change(table, column, row, grid[period, row], period)


def changed_tables(game: Game, changes: Iterable[Change], faults: Faults) -> dict[str, Table]:
    """Changes for all periods go into the tables themselves, and those for one into the periods table."""
    grids = overrides(game.tables, faults) if game.has_periods else {}
    general: dict[str, dict[str, list[Change]]] = defaultdict(lambda: defaultdict(list))
    dated: dict[tuple[str, str], list[Change]] = defaultdict(list)
    for change in [piece for given in changes for piece in evaluated(game, given, grids)]:
        for note in notes_on_no_effect(game, change.table, change.column, change.rows):
            warnings.warn(note, stacklevel=2)
        members = (
            general[change.table][change.column]
            if change.period is None
            else dated[change.table, change.column]
        )
        members.append(change)

    tables, rewritten = dict(game.tables), {}
    for name, columns in general.items():
        cells = {column: as_one(tables[name], members) for column, members in columns.items()}
        tables[name] = with_cells(tables[name], cells, faults)
        for column, (rows, _) in cells.items():
            if (grid := grids.get((name, column))) is not None and not np.isnan(grid[:, rows]).all():
                grid[:, rows] = np.nan  # the periods' own values would hide the change
                rewritten[name, column] = grid
    for cell, members in dated.items():
        rewritten[cell] = with_dated_values(game, members, grids.get(cell), faults)
    if rewritten:
        tables["periods"] = _with_grids(game, tables["periods"], rewritten)
    return tables


def with_dated_values(game: Game, changes: list[Change], grid: Array | None, faults: Faults) -> Array:
    """One column's values by period and row, after these changes to it."""
    name, column = changes[0].table, changes[0].column
    size = game.tables[name].size
    table = game.timed[name].with_columns(
        {column: np.full(game.count(name), np.nan) if grid is None else grid.ravel()}
    )
    at_positions = [
        replace(change, rows=np.asarray(change.period) * size + change.rows) for change in changes
    ]
    return assign(table, column, *as_one(table, at_positions), faults).numbers(column).reshape(-1, size)


def evaluated(game: Game, change: Change, grids: dict[tuple[str, str], Array]) -> list[Change]:
    """The change with plain values. One that cannot be made in the table itself is made in each period."""
    table, rows = game.tables[change.table], change.rows
    if change.period is not None and not (game.has_periods and can_vary(change.table, change.column)):
        raise InputError(
            f"{change.column} of {change.table} cannot differ between periods; give one value a row"
        )
    is_function = callable(change.values) and change.column in SCHEMAS[change.table].numbers
    if not is_function and np.ndim(change.values) and len(change.values) != len(rows):
        raise _miscounted(change)
    if not len(rows):
        return []
    old = (
        effective(game, table, change.column).reshape(-1, table.size) if is_function and table.size else None
    )
    if change.period is not None:
        return [change if old is None else _applied(game, change, old[change.period, rows])]
    # A line through a reference point that moves with the period has no one intercept and slope.
    moving = change.column in LINE and any(
        not np.isnan(grids[change.table, column][:, rows]).all()
        for column in OTHER_WAYS_TO_STATE_A_LINE
        if (change.table, column) in grids
    )
    if moving or (old is not None and (np.nan_to_num(old[:, rows]) != np.nan_to_num(old[0, rows])).any()):
        return [
            piece
            for period in range(game.periods.count)
            for piece in evaluated(game, replace(change, period=period), grids)
        ]
    if is_function:
        return [] if old is None else [_applied(game, change, old[0, rows])]
    return [change]


def _applied(game: Game, change: Change, old: Array) -> Change:
    with np.errstate(all="ignore"):
        values = change.values(old)
    return evaluated(game, replace(change, values=values), {})[0]


def as_one(table: Table, changes: list[Change]) -> Cells:
    """One column's changes as one."""
    if len(changes) == 1 and (
        not np.ndim(changes[0].values) or len(np.unique(changes[0].rows)) == len(changes[0].rows)
    ):
        return changes[0].rows, changes[0].values
    found: dict[int, tuple[int, Any]] = {}
    for change in sorted(changes, key=lambda change: -len(change.rows)):
        values = list(change.values) if np.ndim(change.values) else [change.values] * len(change.rows)
        for row, value in zip(change.rows.tolist(), values):
            width, earlier = found.get(row, (0, None))
            if width == len(change.rows) and earlier != value:
                raise InputError(
                    f"{row_address(table, row)}.{change.column} is given twice, as {earlier} and "
                    f"{value}; keep one"
                )
            found[row] = len(change.rows), value
    return np.array(list(found), int), [value for _, value in found.values()]


def notes_on_no_effect(game: Game, table: str, column: str, rows: Array) -> list[str]:
    """Where a change does less than it seems to."""
    return _on_hidden_conduct(game, table, column, rows) + _on_namesake(game, table, column, rows)


def _on_namesake(game: Game, table: str, column: str, rows: Array) -> list[str]:
    """A merged firm may have taken the name of one member, whose row that name then still means."""
    if not game.merged or not is_total(table, column):
        return []
    changed, own_rows = set(rows.tolist()), game.tables[table].rows_by_key
    return [
        f"{'.'.join([table, *key, column])} is that of one member of the merged firm of the same name; for "
        f"the merged firm, write {MERGED[table]} in place of {table}."
        for key, members in members_by_key(game.tables, table).items()
        if own_rows.get(key) in changed and not changed.issuperset(members)
    ][:1]


def _on_hidden_conduct(game: Game, table: str, column: str, rows: Array) -> list[str]:
    """A change to a firm's conduct is hidden by conducts on all its edges."""
    if (table, column) != ("firms", "conduct") or "conduct" not in game.timed["edges"].columns:
        return []
    inheriting = game.edge_firm[~game.timed["edges"].given("conduct")] % game.tables["firms"].size
    hidden = rows[np.isin(rows, game.edge_firm) & ~np.isin(rows, inheriting)]
    return [
        f"The conduct of firm {game.names['firms'][row]!r} has no effect, as all its edges have their own; "
        "change the edges' conduct instead."
        for row in hidden[:1]
    ]


def _with_grids(game: Game, periods: Table, grids: dict[tuple[str, str], Array]) -> Table:
    """The periods table with these columns' cells written anew, one column for each row that varies."""
    old = [
        header
        for header, (at, _) in varying_cells(game.tables, Faults()).items()
        if (at.table, at.column) in grids
    ]
    extras = dict(periods.extras)
    for header in old:
        del extras[header]
    for (name, column), grid in grids.items():
        for row in np.flatnonzero(~np.isnan(grid).all(axis=0)).tolist():
            extras[f"{row_address(game.tables[name], row)}.{column}"] = grid[:, row].copy()
    return replace(periods, extras=extras, origin=None)
