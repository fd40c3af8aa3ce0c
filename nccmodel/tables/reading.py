"""From a DataFrame, as the user filled it in, to a typed table."""

from __future__ import annotations

import datetime
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.formula import FormulaError, as_formula
from nccmodel.tables.cell_columns import split_cell_header
from nccmodel.tables.cells import Broken, as_name, is_blank
from nccmodel.tables.headers import column_meant, known_name, match_columns, tables_meant, tables_with_numbers
from nccmodel.tables.meanings import likely_column, likely_column_of_names, suggests_input
from nccmodel.tables.notes import is_marked_as_note, unused_notes
from nccmodel.tables.number_columns import (
    Numbers,
    by_row,
    distinct_cells,
    first_filled,
    holds_numbers,
    read_numbers,
    typed,
)
from nccmodel.tables.odd_rows import odd_row_notes
from nccmodel.tables.schema import FORMAT, FORMULA_VARIABLES, MAX_ROWS, SCHEMAS
from nccmodel.tables.table import Faults, Labels, Origin, Table, object_array, show

_NAME_THE_CELL = "name its column table.row.column, such as markets.north.intercept"


def read_table(
    name: str,
    frame: pd.DataFrame,
    faults: Faults,
    origin: Origin | None = None,
    units: dict[str, str] | None = None,
    notes: Collection[str] = (),
) -> Table:
    """Type a frame's columns. Faults are recorded, and the cells concerned are left blank.

    `units` receives the unit of each column that states one. The headers in `notes` are no input,
    whatever they are called, and need no mention.
    """
    schema = SCHEMAS[name]
    frame = with_names_as_columns(name, frame)
    table = Table(name, len(frame), origin=origin)
    if len(frame) > MAX_ROWS:
        faults.header(table, "", f"has {len(frame):,} rows, and the limit is {MAX_ROWS:,}; split the case")
        return Table(name, origin=origin)
    inputs, others = _sort_columns(table, frame, notes, faults)
    for column in sorted(inputs, key=lambda column: column not in schema.key):
        cells, unit = inputs[column]
        if found := read_column(table, column, cells, faults, unit):
            _record(table, column, cells, found, units)
    for header, cells in others.items() if name == "periods" else ():
        _read_cell_column(table, header, cells, faults, units)
    _keep_extras(table, others, list(inputs), notes, faults)
    for column in schema.required:
        if column in table.columns and table.size > 1 and not table.given(column).any():
            faults.header(table, column, "is blank in every row; fill it in")
        elif column in table.columns:
            faults.rows(table, ~table.given(column), column, "is blank; fill it in or delete the row")
        elif table.size:
            headers = ", ".join(map(str, frame.columns)) or "none"
            faults.header(table, column, f"is missing; add it (the columns found are: {headers})")
    table.notes.extend(odd_row_notes(table, place_of(table)))
    return table


def with_names_as_columns(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame may be indexed by its rows' names."""
    key = SCHEMAS[name].key
    if any(known_name(level, key) for level in frame.index.names) and not any(
        column for column, _ in match_columns(list(frame.columns), key)
    ):
        return frame.reset_index()
    return frame


def place_of(table: Table) -> str:
    return table.origin.label if table.origin else table.name


def _sort_columns(
    table: Table, frame: pd.DataFrame, notes: Collection[str], faults: Faults
) -> tuple[dict[str, tuple[pd.Series, str]], dict[str, pd.Series]]:
    """The cells and unit of each known column, and the cells of the others by header."""
    inputs: dict[str, tuple[pd.Series, str]] = {}
    others: dict[str, pd.Series] = {}
    matches = match_columns(list(frame.columns), SCHEMAS[table.name].columns)
    for (header, cells), (column, unit) in zip(frame.items(), matches):
        if str(header) in notes and str(header) not in others:
            others[str(header)] = cells
        elif column in inputs or str(header) in others:
            faults.header(table, str(header), "appears twice; keep one of the two columns")
        elif column:
            inputs[column] = cells, unit
        else:
            others[str(header)] = cells
    return inputs, others


def _record(
    table: Table, column: str, cells: pd.Series, found: Numbers, units: dict[str, str] | None
) -> None:
    table.notes.extend(f"{place_of(table)}: column {cells.name!r} {doubt}" for doubt in found.doubts)
    if found.unit and units is not None:
        units[column] = found.unit


def _read_cell_column(
    periods: Table, header: str, cells: pd.Series, faults: Faults, units: dict[str, str] | None
) -> None:
    """A column such as markets.north.intercept is read as that cell's own column would be."""
    address, column, unit = split_cell_header(header)
    if column is None:
        return
    if address in periods.extras:
        faults.header(periods, header, "appears twice; keep one of the two columns")
    found = read_numbers(cells, column, periods.origin.decimal_mark if periods.origin else ".", unit)
    periods.extras[address] = found.values
    if found.reasons:
        unreadable = np.isin(np.arange(periods.size), list(found.reasons))
        faults.rows(periods, unreadable, header, found.reasons.__getitem__)
    _record(periods, address, cells, found, units)


def _keep_extras(
    table: Table, others: dict[str, pd.Series], present: list[str], notes: Collection[str], faults: Faults
) -> None:
    unused: dict[str, str | None] = {}
    for header, cells in others.items():
        if table.name == "periods" and split_cell_header(header)[1]:
            continue
        if header not in notes and not is_marked_as_note(header):
            _refuse_slip(table, header, cells, present, faults)
            if first_filled(cells, 1) and (meant := likely_column_of_names(header, table.name, present)):
                unused[header] = repr(meant)
            elif holds_numbers(cells):
                if remedy := _other_place(header, table.name):
                    table.notes.append(f"Not used: column {header!r} of {place_of(table)}. {remedy}")
                else:
                    meant = likely_column(header, table.name, present)
                    unused[header] = meant and repr(meant)
            elif suggests_input(header, first_filled(cells)):
                unused[header] = None
        kept = typed(cells, table.origin.decimal_mark) if table.origin else cells
        table.extras[header] = kept.to_numpy(copy=True)
    hint = f" To make a cell vary, {_NAME_THE_CELL}." * (table.name == "periods")
    table.notes.extend(unused_notes("column", unused, place_of(table), hint))


def _other_place(header: str, table: str) -> str | None:
    """For an input that format 1 left free, and that this table does not have."""
    homes = tables_with_numbers(header, FORMAT)
    if not homes or table in homes or known_name(header, ("x", "y")):
        return None
    return f"It has an effect only in {' or '.join(homes)}; move it there, or start its name with note_."


def _refuse_slip(table: Table, header: str, cells: pd.Series, present: list[str], faults: Faults) -> None:
    sample = first_filled(cells)
    numeric = bool(sample) and all(str(cell).strip().lstrip("+-.")[:1].isdigit() for cell in sample)
    keep = f"call it 'note_{header}' to keep it as a note"
    if meant := column_meant(header, table.name, present, numeric):
        faults.header(table, header, f"is not a known column; did you mean {meant!r}? Rename it, or {keep}")
        if meant not in table.columns:  # or its absence would be reported as well, row by row
            read_column(table, meant, cells, Faults())
    elif homes := tables_meant(header, table.name, numeric):
        remedy = _NAME_THE_CELL if table.name == "periods" else f"move it to {' or '.join(homes)}"
        faults.header(table, header, f"has no effect here; {remedy}, or {keep}")


def _are_clean_names(cells: list[Any]) -> bool:
    """Whether `as_name` would change none of them, which is far quicker to ask of all at once."""
    return (
        set(map(type, cells)) <= {str}
        and "".join(cells).isascii()
        and all(cells)
        and list(map(str.strip, cells)) == cells
    )


def read_column(
    table: Table, column: str, cells: pd.Series, faults: Faults, unit: str = ""
) -> Numbers | None:
    """Put the typed column into the table. For one of numbers, return what was found in it."""
    found = None
    if column in SCHEMAS[table.name].numbers:
        found = read_numbers(cells, column, table.origin.decimal_mark if table.origin else ".", unit)
        table.columns[column], reasons = found.values, found.reasons
    else:
        table.columns[column], reasons = _read_labels(cells, column, column in SCHEMAS[table.name].formulas)
    if reasons:
        table.unreadable[column] = np.isin(np.arange(len(cells)), list(reasons))
        _report(table, column, cells, reasons, faults)
    return found


def _report(table: Table, column: str, cells: pd.Series, reasons: dict[int, str], faults: Faults) -> None:
    """What a spreadsheet made of a cell is told by its place; what was typed, by the row's name too."""
    spoilt = table.origin and all(isinstance(cells.iloc[row], Broken | datetime.date) for row in reasons)
    faults.rows(
        replace(table, columns={}) if spoilt else table, table.unreadable[column], column, reasons.__getitem__
    )


def _read_labels(cells: pd.Series, column: str, are_formulas: bool) -> tuple[Labels, dict[int, str]]:
    """Names or formulas, and why some rows hold neither."""
    codes, distinct = distinct_cells(cells)
    if not are_formulas and _are_clean_names(distinct):
        return Labels(codes, np.array(distinct, object)), {}
    values: list[Any] = []
    reasons: dict[int, str] = {}
    for code, cell in enumerate(distinct):
        try:
            if isinstance(cell, Broken):
                raise ValueError(cell)
            if not are_formulas:
                values.append(as_name(cell))
            elif is_blank(cell):
                values.append(None)
            else:  # a joint cost is read once the firm's markets are known
                values.append(as_formula(cell, FORMULA_VARIABLES[column]) if column != "joint_cost" else cell)
        except ValueError as error:
            subject = "the function" if callable(cell) else show(cell)
            reasons[code] = f"{subject} {error}" if isinstance(error, FormulaError) else str(error)
            values.append(None)
    merged, kept = pd.factorize(object_array(values))  # ' A' and 'A' are one name
    return Labels(np.append(merged, -1)[codes], kept), by_row(reasons, codes)
