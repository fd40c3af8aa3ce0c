"""A table of a case as typed columns, with no Python object per row, and the faults found in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.cells import as_name, as_number, is_blank
from nccmodel.game.formula import Formula, FormulaError, as_formula
from nccmodel.game.functions import Array
from nccmodel.game.schema import FORMULA_VARIABLES, MAX_ROWS, SCHEMAS, column_meant, known_name, tables_meant

LISTED_PER_FAULT = 100


@dataclass(frozen=True)
class Origin:
    """Where a table came from, so that a fault can point into the user's own file."""

    label: str
    row_numbers: Array
    header_row: int = 1
    decimal_mark: str | None = "."


@dataclass(frozen=True)
class Labels:
    """A column of repeated values: `values[codes]`, with code -1 for a blank."""

    codes: Array
    values: Array

    def __getitem__(self, rows: Any) -> Labels:
        return Labels(self.codes[rows], self.values)

    def expand(self) -> Array:
        return np.append(self.values, np.array([None]))[self.codes]

    def positions_in(self, names: pd.Index) -> Array:
        """Each cell's position among the names: -1 if it is blank, -2 if it is not there."""
        if self._found and self._found[0] is names:
            return self._found[1]
        found = names.get_indexer(pd.Index(self.values, dtype=object))
        positions = np.append(np.where(found < 0, -2, found), -1)[self.codes]
        self._found[:] = names, positions
        return positions

    @cached_property
    def _found(self) -> list[Any]:
        return []  # variants share their name columns, and so this look-up

    @cached_property
    def distinct(self) -> pd.Index:
        return pd.Index(self.values[pd.unique(self.codes[self.codes >= 0])], dtype=object)


@dataclass(frozen=True)
class Table:
    name: str
    size: int = 0
    columns: dict[str, Any] = field(default_factory=dict)  # Labels, or floats with NaN for a blank
    extras: dict[str, Array] = field(default_factory=dict)
    origin: Origin | None = None
    unreadable: dict[str, Array] = field(default_factory=dict)  # cells already reported as faults

    def numbers(self, column: str, default: float | Array = np.nan) -> Array:
        if column not in self.columns:
            return np.full(self.size, default)
        values = self.columns[column]
        return np.where(np.isnan(values), default, values)

    def labels(self, column: str) -> Labels:
        return self.columns.get(column) or Labels(np.full(self.size, -1), np.empty(0, object))

    def given(self, column: str) -> Array:
        values = self.columns.get(column)
        if values is None:
            return np.zeros(self.size, bool)
        filled = values.codes >= 0 if isinstance(values, Labels) else ~np.isnan(values)
        return filled | self.unreadable[column] if column in self.unreadable else filled

    def cell(self, column: str, row: int) -> Any:
        values = self.columns.get(column)
        if isinstance(values, Labels):
            return values.values[values.codes[row]] if values.codes[row] >= 0 else None
        return None if values is None or np.isnan(values[row]) else float(values[row])

    def row_name(self, row: int) -> str:
        names = (self.cell(column, row) for column in SCHEMAS[self.name].key)
        return ", ".join(name for name in names if name is not None)

    def take(self, rows: Array) -> Table:
        columns = {name: values[rows] for name, values in self.columns.items()}
        extras = {name: values[rows] for name, values in self.extras.items()}
        return Table(self.name, len(rows), columns, extras)

    def with_columns(self, columns: Mapping[str, Any]) -> Table:
        return replace(self, columns={**self.columns, **columns}, origin=None)

    def to_frame(self) -> pd.DataFrame:
        """The table as `from_tables` takes it, without the columns that are all blank."""
        schema = SCHEMAS[self.name]
        frame: dict[str, Any] = {}
        for column in schema.columns:
            if column not in schema.required and not self.given(column).any():
                continue
            if column in schema.numbers:
                frame[column] = self.numbers(column)
            else:
                labels = self.labels(column)
                texts = [value.text if isinstance(value, Formula) else value for value in labels.values]
                frame[column] = Labels(labels.codes, object_array(texts)).expand()
        return pd.DataFrame({**frame, **self.extras})


class Faults:
    """Collects faults, so that the user hears of all of them at once."""

    def __init__(self) -> None:
        self.found: list[Fault] = []

    def header(self, table: Table, column: str, message: str) -> None:
        origin = table.origin
        label, row = (origin.label, origin.header_row) if origin else (table.name, None)
        self.found.append(Fault(message, label, row, column))

    def rows(self, table: Table, where: Array, column: str, message: str | Callable[[int], str]) -> None:
        """Report each row where the mask holds. `{value}` in the message is the cell's content."""
        if not where.any():
            return
        rows = np.flatnonzero(where)
        label = table.origin.label if table.origin else table.name
        for row in rows[:LISTED_PER_FAULT].tolist():
            text = (
                message(row)
                if callable(message)
                else message.format(
                    value=show(cell) if (cell := table.cell(column, row)) is not None else "the value"
                )
            )
            number = int(table.origin.row_numbers[row]) if table.origin else row + 1
            self.found.append(Fault(text, label, number, column, table.row_name(row)))
        if len(rows) > LISTED_PER_FAULT:
            more = f"{len(rows) - LISTED_PER_FAULT:,} more rows have the same fault"
            self.found.append(Fault(more, label, None, column))

    def raise_if_any(self) -> None:
        if self.found:
            order = {label: k for k, label in enumerate(dict.fromkeys(f.table for f in self.found))}
            raise InputError(sorted(self.found, key=lambda f: (order[f.table], f.row or np.inf)))


def show(value: Any) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def object_array(values: Iterable[Any]) -> Array:
    return np.fromiter(values, object)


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
