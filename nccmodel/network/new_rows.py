"""The checks on a row from an `add_*` call that are cheap enough to make at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nccmodel.errors import Fault, InputError
from nccmodel.maths.formula import FormulaError, as_formula
from nccmodel.tables.cells import USE_PERIODS, as_name, as_number
from nccmodel.tables.headers import suggestion
from nccmodel.tables.schema import FORMULA_VARIABLES, SCHEMAS

KnownKeys = Callable[[str], set[tuple]]


def accepted_row(
    table: str, number: int, cells: Mapping[str, Any], keywords: Mapping[str, Any], known: KnownKeys
) -> dict[str, Any]:
    """The row to store. `known` gives the keys that a table has so far."""
    schema = SCHEMAS[table]
    row = {column: cell for column, cell in cells.items() if cell is not None}

    def refuse(column: str, message: str) -> InputError:
        name = ", ".join(str(cells[column]) for column in schema.key if cells.get(column) is not None)
        return InputError([Fault(message, table, number, column, name)])

    for column in row.keys() & keywords.keys():
        raise refuse(column, "is given twice; drop the keyword")
    row |= {column: cell for column, cell in keywords.items() if cell is not None}
    for column, cell in row.items():
        try:
            row[column] = _accepted_cell(table, column, cell, known)
        except ValueError as error:
            raise refuse(column, f"{'the formula ' * isinstance(error, FormulaError)}{error}") from error
    for column in schema.required:
        if row.get(column) is None:
            raise refuse(column, "is blank; give a value")
    if tuple(row.get(column) for column in schema.key) in known(table):
        timed = "period" in row and "period" not in schema.columns
        remedy = USE_PERIODS if timed else "use another name, or change it with with_values"
        raise refuse(schema.key[0], f"is repeated; {remedy}")
    return row


def _accepted_cell(table: str, column: str, cell: Any, known: KnownKeys) -> Any:
    schema = SCHEMAS[table]
    if column in schema.numbers:
        # A keyword that was once free for notes may be NaN, as a note may.
        if isinstance(cell, float) and math.isnan(cell) and schema.format_of(column) == schema.format:
            raise ValueError("is NaN; give a number, or None for the default")
        if isinstance(cell, np.timedelta64):  # pandas could not even put one of months into a table
            return as_number(cell)
    elif column == "joint_cost" and table != "firms":
        raise ValueError("a JointCost belongs to a firm; use Cost here")
    elif column in FORMULA_VARIABLES:
        if not (callable(cell) or isinstance(cell, str)):
            usual = "LinearPrice(intercept, slope)" if table == "markets" else "Cost(linear=...)"
            raise ValueError(f"{cell!r} does not fit here; give {usual}, a formula or a function")
        # Read now: a lambda made in a loop would later see the loop's last values.
        return as_formula(cell, FORMULA_VARIABLES[column])
    elif column in schema.key or column in schema.refers:
        name, homes = as_name(cell), _homes(schema.refers.get(column))
        if homes and not any((name,) in known(home) for home in homes):
            hint = suggestion(str(name), (other for home in homes for (other,) in known(home)))
            raise ValueError(f"{name!r} is unknown{hint}; add it to {' or '.join(homes)} first")
        return name
    return cell


def _homes(table: str | None) -> tuple[str, ...]:
    """The tables in which a name must stand before it is used."""
    if table is None or table in ("periods", "limits"):  # periods may come last, and a limit with its terms
        return ()
    return ("markets", "nodes") if table == "nodes" else (table,)
