"""The cells that differ between periods, as the columns of the periods table state them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from nccmodel.errors import InputError
from nccmodel.game.periods import Periods
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import Cells, with_cells
from nccmodel.tables.addresses import Address, can_vary, cells_in
from nccmodel.tables.cells import as_number
from nccmodel.tables.schema import MAX_ROWS, SCHEMAS
from nccmodel.tables.table import Faults, Table


def is_cell_column(header: str) -> bool:
    return "." in header and not header.lower().startswith("note_")


def varying_cells(tables: Mapping[str, Table], faults: Faults) -> dict[str, tuple[Address, Array]]:
    """By header: the cells that a column of the periods names, and their values, with NaN for blanks."""
    periods, found = tables["periods"], {}
    for header, cells in periods.extras.items():
        if not is_cell_column(header):
            continue
        try:
            address = cells_in(tables, header)
        except InputError as error:
            faults.header(
                periods, header, f"{error}. To keep the column as a note, start its name with note_"
            )
            continue
        if address.period is not None or not can_vary(address.table, address.column):
            message = (
                "cannot differ between periods; only the numbers of markets, firms, edges and physical "
                "parts can"
            )
            faults.header(
                periods,
                header,
                "takes its period from the row; leave out the @" if "@" in header else message,
            )
            continue
        found[header] = address, _as_numbers(periods, header, cells, faults)
    return found


def _as_numbers(periods: Table, header: str, cells: Array, faults: Faults) -> Array:
    if cells.dtype.kind in "fiu":
        return cells.astype(float, copy=False)
    values, reasons = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells.tolist()):
        try:
            values[row] = as_number(cell, periods.origin.decimal_mark if periods.origin else ".")
        except ValueError as error:
            reasons[row] = str(error)
    faults.rows(periods, np.isin(np.arange(len(cells)), list(reasons)), header, reasons.__getitem__)
    return values


def overrides(tables: Mapping[str, Table], faults: Faults) -> dict[tuple[str, str], Array]:
    """By table and column: the periods' own values, as periods by rows. A narrower address beats a `*`."""
    periods = tables["periods"]
    columns: dict[tuple[str, str], list[tuple[str, Address, Array]]] = defaultdict(list)
    for header, (address, values) in varying_cells(tables, faults).items():
        columns[address.table, address.column].append((header, address, values))
    found = {}
    for (name, column), members in columns.items():
        grid = found[name, column] = np.full((tables[name].size, periods.size), np.nan)
        width = np.zeros(grid.shape, np.int32)  # how many rows the address that set each cell names
        for header, address, values in sorted(members, key=lambda member: -len(member[1].rows)):
            rows, given = address.rows, ~np.isnan(values)
            clash = (given & (width[rows] == len(rows)) & (grid[rows] != values)).any(axis=0)
            faults.rows(
                periods,
                clash,
                header,
                "another column gives this cell a different value; keep one of the two",
            )
            grid[rows], width[rows] = (
                np.where(given, values, grid[rows]),
                np.where(given, len(rows), width[rows]),
            )
    return {cell: grid.T for cell, grid in found.items()}


def tables_in_periods(tables: dict[str, Table], periods: Periods, faults: Faults) -> dict[str, Table]:
    """The tables with one copy of their rows for each period, and the periods' own values filled in."""
    if not tables["periods"].size:
        return tables
    timed = [name for name, table in tables.items() if SCHEMAS[name].timed and table.size]
    if (rows := sum(tables[name].size for name in timed)) * periods.count > MAX_ROWS:
        size = f"{periods.count:,} periods x {rows:,} rows in the other tables"
        faults.header(
            tables["periods"], "", f"{size} is over the limit of {MAX_ROWS:,}; use fewer, longer periods"
        )
        faults.raise_if_any()
    changes: dict[str, dict[str, Cells]] = defaultdict(dict)
    for (name, column), grid in overrides(tables, faults).items():
        given = np.flatnonzero(~np.isnan(grid).ravel())
        changes[name][column] = given, grid.ravel()[given]
    return tables | {
        name: with_cells(tables[name].in_periods(periods.names), changes[name], faults) for name in timed
    }
