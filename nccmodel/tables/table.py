"""A table of a case as typed columns, with no Python object per row, and the faults found in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.maths.formula import Formula
from nccmodel.maths.functions import Array
from nccmodel.tables.schema import SCHEMAS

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
    notes: list[str] = field(default_factory=list)  # doubts about the input, which every result repeats
    periods: pd.Index | None = None  # set on a table that holds one copy of the user's rows for each of these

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
        return Table(self.name, len(rows), columns, extras, notes=self.notes)

    def in_periods(self, periods: pd.Index) -> Table:
        """All rows for the first period, then all for the second, and so on."""
        rows = np.tile(np.arange(self.size), len(periods))
        columns = {name: values[rows] for name, values in self.columns.items()}
        unreadable = {name: cells[rows] for name, cells in self.unreadable.items()}
        return Table(
            self.name, len(rows), columns, origin=self.origin, unreadable=unreadable, periods=periods
        )

    @cached_property
    def rows_by_key(self) -> dict[tuple[str, ...], int]:
        cells = zip(*(self.labels(column).expand() for column in SCHEMAS[self.name].key))
        return {tuple(part for part in parts if part is not None): row for row, parts in enumerate(cells)}

    @cached_property
    def rows_by_address(self) -> dict[str, list[int]]:
        """The rows that `A.north`, `A.*` and `*.north` name. Dots in names can make one of them ambiguous."""
        found = defaultdict(list)
        for key, row in self.rows_by_key.items():
            for address in {".".join(key), f"{key[0]}.*", f"*.{key[-1]}"} if key else ():
                found[address].append(row)
        return dict(found)

    def with_columns(self, columns: Mapping[str, Any]) -> Table:
        return replace(
            self, columns={**self.columns, **columns}, origin=None if self.periods is None else self.origin
        )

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
        # In a format 1 case a note may have the name of an input that was set later.
        return pd.DataFrame(
            frame | {f"note_{name}" if name in frame else name: cells for name, cells in self.extras.items()}
        )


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
        # A fault that recurs in many periods is reported once, for the first of them.
        by_period = where.reshape(1 if table.periods is None else len(table.periods), -1)
        rows = np.flatnonzero(by_period.any(axis=0))
        label = table.origin.label if table.origin else table.name
        for row in rows[:LISTED_PER_FAULT].tolist():
            period = int(by_period[:, row].argmax())
            position = period * by_period.shape[1] + row
            if callable(message):
                text = message(position)
            else:
                cell = table.cell(column, position)
                text = message.replace("{value}", "the value" if cell is None else show(cell))
            if table.periods is not None and not by_period[:, row].all():
                text = f"in period {table.periods[period]!r}, {text}"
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


def listing(items: Sequence[str] | Array, most: int = 5) -> str:
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def object_array(values: Iterable[Any]) -> Array:
    return np.fromiter(values, object)
