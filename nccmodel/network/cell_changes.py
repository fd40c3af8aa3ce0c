"""New values in the cells of one table. Columns that do not change are shared, which keeps sweeps cheap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.network.values import lines_of, named_by_formula, read_prices
from nccmodel.tables.reading import read_column
from nccmodel.tables.schema import REFERENCE_POINT, SCHEMAS
from nccmodel.tables.table import Faults, Labels, Table, object_array

Cells = tuple[Array, Any]  # rows, and one value or one for each
LINE = ("intercept", "slope")
WITH_LINES = ("markets", "consumers")
OTHER_WAYS_TO_STATE_A_LINE = (*REFERENCE_POINT, "formula")


def assign(table: Table, column: str, rows: Any, values: Any, faults: Faults) -> Table:
    """The table with these cells replaced."""
    if column in SCHEMAS[table.name].numbers and np.asarray(values).dtype.kind in "fiu":
        changed = table.with_columns({column: table.numbers(column)})
        changed.columns[column][rows] = values
        where = np.zeros(table.size, bool)
        where[rows] = np.isnan(values)
        faults.rows(changed, where, column, "is NaN; give a number, or None for the default")
        return changed
    if values is None:
        return _blanked(table, column, rows)
    old = table.columns[column] if column in table.columns else table.labels(column)
    cells = old.expand() if isinstance(old, Labels) else old.astype(object)
    if isinstance(values, np.ndarray | np.generic) and values.dtype.kind in "mM":
        values = list(np.ravel(values))  # cast as a whole, NumPy's times would become plain integers
    cells[rows] = object_array(values) if isinstance(values, list) else values
    changed = replace(table.with_columns({}), unreadable={})
    read_column(changed, column, pd.Series(cells, dtype=object), faults)
    return changed


def _blanked(table: Table, column: str, rows: Any) -> Table:
    if (old := table.columns.get(column)) is None:
        return table
    new = Labels(old.codes.copy(), old.values) if isinstance(old, Labels) else old.copy()
    if isinstance(new, Labels):
        new.codes[rows] = -1
    else:
        new[rows] = np.nan
    return table.with_columns({column: new})


def with_cells(table: Table, changes: Mapping[str, Cells], faults: Faults) -> Table:
    """Make changes to several columns at once, so that their order does not matter.

    A straight demand curve takes an intercept or a slope however it was stated. It is first moved by any
    change to its reference point, and then restated.
    """
    first = [column for column in changes if column in OTHER_WAYS_TO_STATE_A_LINE]
    for column in first:
        table = assign(table, column, *changes[column], faults)
    if table.name in WITH_LINES and any(column in changes for column in LINE):
        filled = {column: _filled(table, changes.get(column)) for column in (*LINE, *first)}
        for column in first:
            message = (
                "{value} would be ignored, as intercept and slope are both set too; drop one of the changes"
            )
            uses_them = named_by_formula(table, "intercept") | named_by_formula(table, "slope")
            faults.rows(
                table, filled[column] & filled["intercept"] & filled["slope"] & ~uses_them, column, message
            )
        table = _as_intercept_and_slope(table, np.flatnonzero(filled["intercept"] | filled["slope"]))
    for column in changes:
        if column not in first:
            table = assign(table, column, *changes[column], faults)
    return table


def _filled(table: Table, cells: Cells | None) -> Array:
    filled = np.zeros(table.size, bool)
    if cells is not None:
        filled[cells[0]] = pd.notna(object_array(cells[1]) if isinstance(cells[1], list) else cells[1])
    return filled


def _as_intercept_and_slope(table: Table, rows: Array) -> Table:
    stated_otherwise = np.any([table.given(column) for column in OTHER_WAYS_TO_STATE_A_LINE], axis=0)
    if not (rows := rows[stated_otherwise[rows] & ~table.given("intercept")[rows]]).size:
        return table
    if table.name == "consumers":
        line = lines_of(table.take(rows))
        straight = np.isfinite(line["slope"]) & (line["slope"] > 0)
    else:
        incomplete = Faults()
        prices = read_prices(table.take(rows), incomplete, np.empty(0, int))
        line = {column: prices.parameter(column) for column in LINE}
        faulty = np.isin(np.arange(len(rows)) + 1, [fault.row or 0 for fault in incomplete.found])
        straight = prices.has("linear") & ~faulty
    for column in LINE:
        table = assign(table, column, rows[straight], line[column][straight], Faults())
    for column in (*OTHER_WAYS_TO_STATE_A_LINE, "curve"):
        table = _blanked(table, column, rows[straight])
    return table
