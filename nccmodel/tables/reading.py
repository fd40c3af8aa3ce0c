"""From a DataFrame, as the user filled it in, to a typed table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.formula import FormulaError, as_formula
from nccmodel.tables.cells import as_name, as_number, is_blank
from nccmodel.tables.headers import column_meant, known_name, tables_meant
from nccmodel.tables.schema import FORMULA_VARIABLES, MAX_ROWS, SCHEMAS
from nccmodel.tables.table import Faults, Labels, Origin, Table, object_array, show


def read_table(name: str, frame: pd.DataFrame, faults: Faults, origin: Origin | None = None) -> Table:
    """Type a frame's columns. Faults are recorded, and the cells concerned are left blank."""
    schema = SCHEMAS[name]
    if not any(known_name(header, schema.key) for header in frame.columns) and any(
        known_name(level, schema.key) for level in frame.index.names
    ):
        frame = frame.reset_index()
    table = Table(name, len(frame), origin=origin)
    if len(frame) > MAX_ROWS:
        faults.header(table, "", f"has {len(frame):,} rows, and the limit is {MAX_ROWS:,}; split the case")
        return Table(name, origin=origin)
    known = [known_name(header, schema.columns) for header in frame.columns]
    positions: dict[str, int] = {}
    for position, (header, column) in enumerate(zip(frame.columns, known)):
        if (column or str(header)) in (*positions, *table.extras):
            faults.header(table, str(header), "appears twice; keep one of the two columns")
        elif column:
            positions[column] = position
        else:
            _keep_extra(table, str(header), frame.iloc[:, position], [k for k in known if k], faults)
    for column in sorted(positions, key=lambda column: column not in schema.key):
        read_column(table, column, frame.iloc[:, positions[column]], faults)
    for column in schema.required:
        if column in positions:
            faults.rows(table, ~table.given(column), column, "is blank; fill it in or delete the row")
        elif table.size:
            found = ", ".join(map(str, frame.columns)) or "none"
            faults.header(table, column, f"is missing; add it (the columns found are: {found})")
    return table


def _keep_extra(table: Table, header: str, cells: pd.Series, present: list[str], faults: Faults) -> None:
    sample = [cell for cell in cells.dropna().iloc[:20] if not is_blank(cell)]
    numeric = bool(sample) and all(str(cell).strip().lstrip("+-.")[:1].isdigit() for cell in sample)
    keep = f"call it 'note_{header}' to keep it as a note"
    if meant := column_meant(header, table.name, present, numeric):
        faults.header(table, header, f"is not a known column; did you mean {meant!r}? Rename it, or {keep}")
    elif homes := tables_meant(header, table.name, numeric):
        faults.header(table, header, f"has no effect here; move it to {' or '.join(homes)}, or {keep}")
    table.extras[header] = cells.to_numpy(copy=True)


def _are_clean_names(cells: list[Any]) -> bool:
    """Whether `as_name` would change none of them, which is far quicker to ask of all at once."""
    try:
        return "".join(cells).isascii() and all(cells) and list(map(str.strip, cells)) == cells
    except TypeError:
        return False


def read_column(table: Table, column: str, cells: pd.Series, faults: Faults) -> None:
    """Put the typed column into the table."""
    schema = SCHEMAS[table.name]
    if column in schema.numbers and cells.dtype.kind in "fiu":
        table.columns[column] = cells.to_numpy(float, copy=True, na_value=np.nan)
        return
    try:
        codes, distinct = pd.factorize(cells if cells.dtype == "category" else np.asarray(cells))
    except TypeError:
        codes, distinct = np.arange(len(cells)), cells.to_numpy()
    if column not in schema.numbers + schema.formulas and _are_clean_names(names := distinct.tolist()):
        table.columns[column] = Labels(codes, np.array(names, object))
        return
    mark = table.origin.decimal_mark if table.origin else "."
    values: list[Any] = []
    reasons: dict[int, str] = {}
    for code, cell in enumerate(distinct.tolist()):
        try:
            if column in schema.numbers:
                values.append(as_number(cell, mark))
            elif column not in schema.formulas:
                values.append(as_name(cell))
            elif is_blank(cell):
                values.append(None)
            else:  # a joint cost is read once the firm's markets are known
                values.append(as_formula(cell, FORMULA_VARIABLES[column]) if column != "joint_cost" else cell)
        except ValueError as error:
            subject = "the function" if callable(cell) else show(cell)
            reasons[code] = f"{subject} {error}" if isinstance(error, FormulaError) else str(error)
            values.append(None)
    if column in schema.numbers:
        table.columns[column] = np.array([*values, None], float)[codes]
    else:
        merged, kept = pd.factorize(object_array(values))  # ' A' and 'A' are one name
        table.columns[column] = Labels(np.append(merged, -1)[codes], kept)
    if reasons:
        table.unreadable[column] = np.isin(codes, list(reasons))
        faults.rows(table, table.unreadable[column], column, lambda row: reasons[codes[row]])
