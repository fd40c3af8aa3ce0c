"""Case formats. A later one takes names for its inputs that an earlier one left free for notes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nccmodel.maths.formula import ROW_NUMBERS, names_in
from nccmodel.tables.cell_columns import split_cell_header, table_of_cell
from nccmodel.tables.cells import USE_PERIODS, as_switch, holds_several_numbers, is_blank, looks_numeric
from nccmodel.tables.headers import known_name, match_columns
from nccmodel.tables.number_columns import first_filled, read_numbers
from nccmodel.tables.schema import FORMAT, SCHEMAS, Number
from nccmodel.tables.stacking import stacked
from nccmodel.tables.stated_units import setting
from nccmodel.tables.table import Faults, Labels, Origin, Table, object_array, show

_WITH_TIME = 2  # the format from which a `period` column is no longer free for notes
_WITH_NAMED_CELLS = 3  # and that from which a formula may name cells of its row


def declared_format(settings: Table | None) -> int | None:
    """A value that is no format counts as the newest, and `resolve` refuses it."""
    if (value := settings and setting(settings, "format")) is None:
        return None
    return next((n for n in range(1, FORMAT) if re.fullmatch(rf"{n}([.,]0)?", str(value))), FORMAT)


def declares_older(declared: int, needed: int) -> str:
    return f"the case declares format {declared}. To make it an input, set format to {needed} in the settings"


def lowest_format(tables: Mapping[str, Table]) -> int:
    formats = [1]
    for name, table in tables.items():
        newer = (column for column in table.columns if SCHEMAS[name].format_of(column) > 1)
        formats += [SCHEMAS[name].format_of(column) for column in newer if table.given(column).any()]
        formats += [number for number, _, _ in _newer_contents(table)]
    return max(formats)


def _newer_contents(table: Table) -> Iterator[tuple[int, str, np.ndarray | None]]:
    """What older formats refused, and so is never a note: its format, its column, and its rows if not all."""
    for column, words in SCHEMAS[table.name].words.items():
        labels = table.labels(column)
        for code, text in enumerate(labels.values):
            if (rows := labels.codes == code).any():
                yield words.get(text.lower(), 1), column, rows
    if (formulas := table.columns.get("formula")) is not None:
        named = np.any([names_in(formulas.values, name) for name in ROW_NUMBERS], axis=0)[formulas.codes]
        if named.any():
            yield _WITH_NAMED_CELLS, "formula", named
    for header in table.extras if table.name == "periods" else ():
        if varied := split_cell_header(header)[1]:
            yield SCHEMAS[table_of_cell(header)].format_of(varied), header, None


def refuse_newer_contents(table: Table, declared: int, faults: Faults) -> None:
    for number, column, rows in _newer_contents(table):
        if number > declared:
            message = f"needs format {number}, and the case declares {declared}; change it in the settings"
            if rows is None:
                faults.header(table, column, message)
            else:
                faults.rows(table, rows, column, f"{{value}} {message}")


def warned(subject: str, reason: str) -> str:
    """The note on a column or file that has the name of an input and is none. It is a warning too."""
    note = f"Not used: {subject}, as {reason}. To keep it as a note, start its name with note_."
    warnings.warn(note, stacklevel=2)
    return note


@dataclass(frozen=True)
class Reader:
    """Decides which columns with the newer names are inputs."""

    declared: int | None
    at_least: int  # the format that the case is known to need; a wrong number in its columns is a fault

    def notes_among(
        self, name: str, frame: pd.DataFrame, origin: Origin | None, faults: Faults
    ) -> dict[str, str]:
        """By header: the columns that stay notes, and why. A blank one needs no reason."""
        kept = {}
        for position, (column, unit) in _new_names(name, list(frame.columns)).items():
            header, cells = str(frame.columns[position]), frame.iloc[:, position]
            is_input = column in SCHEMAS[name].columns
            number = _format_of(name, column)
            if is_input and number <= (self.declared or 0):
                continue
            if not first_filled(cells, 1):
                if not (is_input and self._has(number)):
                    kept[header] = ""
            elif not is_input:
                if self._wants_time(name, frame):
                    message = f"has no effect here; {USE_PERIODS}. If it is a note, call it 'note_{header}'"
                    faults.header(Table(name, origin=origin), header, message)
                    faults.raise_if_any()  # its rows would be reported as repeated
                kept[header] = USE_PERIODS
            elif self.declared:
                kept[header] = declares_older(self.declared, number)
            elif reason := self._unfit(name, frame, cells, column, unit, origin):
                kept[header] = reason
        return kept

    def _has(self, number: int) -> bool:
        return number <= (self.declared or self.at_least)

    def _wants_time(self, name: str, frame: pd.DataFrame) -> bool:
        """Whether a `period` column is more than a remark, such as the year of the data."""
        if self._has(_WITH_TIME) or SCHEMAS[name].format >= _WITH_TIME:
            return True
        keys = frame.loc[:, [known_name(header, SCHEMAS[name].key) is not None for header in frame.columns]]
        return not keys.empty and bool(keys.astype(str).duplicated().any())

    def _unfit(
        self, name: str, frame: pd.DataFrame, cells: pd.Series, column: str, unit: str, origin: Origin | None
    ) -> str | None:
        """Why the column cannot be the input of its name."""
        schema, filled = SCHEMAS[name], _filled(cells)
        if column in schema.numbers:
            found = read_numbers(cells, column, origin.decimal_mark if origin else ".", unit)
            bad = filled & ~_is_valid(found.values, schema.numbers[column])
            foreign = len(found.reasons) == filled.sum() and not any(map(looks_numeric, cells))
        elif column in schema.words:
            bad = filled & ~cells.astype(str).str.strip().str.lower().isin(schema.words[column]).to_numpy()
            foreign = False
        elif column in schema.switches:
            bad = filled & np.array([as_switch(cell) is None for cell in cells])
            foreign = False
        else:  # a further name for rows that the older names identify already; an owner alone does not
            older = [
                k for k in schema.key[1:] if schema.format_of(k) < schema.format_of(column) and k != "firm"
            ]
            names = frame.loc[:, [known_name(header, older) is not None for header in frame.columns]]
            bad = filled & ~names.map(is_blank).to_numpy(bool).all(axis=1)
            if not (foreign := bool((bad == filled).all())):
                return None
        if foreign or (bad.any() and not self._has(schema.format_of(column))):
            cell = cells.tolist()[bad.argmax()]
            if holds_several_numbers(cell):
                return f"a cell holds one number, and {USE_PERIODS}"
            return f"{show(cell)} cannot be its value. To make it an input, correct that"
        return None


def _filled(cells: pd.Series) -> np.ndarray:
    return (cells.notna() if cells.dtype.kind in "fiu" else ~cells.astype(object).map(is_blank)).to_numpy(
        bool
    )


def _is_valid(values: np.ndarray, number: Number) -> np.ndarray:
    return (
        (values >= number.least)
        & (values <= number.most)
        & (np.isfinite(values) | (values == number.infinity))
    )


def _format_of(name: str, column: str) -> int:
    return SCHEMAS[name].format_of(column) if column in SCHEMAS[name].columns else _WITH_TIME


def _new_names(name: str, headers: list, up_to: int = FORMAT) -> dict[int, tuple[str, str]]:
    """By position: the column and unit of each header that was free for notes, and is not in this format."""
    schema = SCHEMAS[name]
    new = [column for column in schema.columns if schema.format_of(column) > schema.format]
    new += ["period"] * ("period" not in schema.columns)
    matches = match_columns(headers, [column for column in new if _format_of(name, column) <= up_to])
    return {position: (column, unit) for position, (column, unit) in enumerate(matches) if column}


def in_lowest_format(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Tables that read back as the same game. Notes give way to the inputs of the format that they need."""
    declared = declared_format(tables["settings"])
    number = max(lowest_format(tables), declared or 1)
    marked = {name: with_notes_marked(table, number) for name, table in tables.items()}
    if declared < number if declared else any(map(_has_note_that_could_be_input, marked.values())):
        marked["settings"] = with_format(tables["settings"], number)
    return marked


def _has_note_that_could_be_input(table: Table) -> bool:
    """As when the row whose cell could not be one has been removed."""
    taken = [list(table.extras)[position] for position in _new_names(table.name, list(table.extras))]
    if not taken:
        return False
    return not Reader(None, 1).notes_among(table.name, table.to_frame(), None, Faults()).keys() >= set(taken)


def with_notes_marked(table: Table, up_to: int = FORMAT) -> Table:
    """The table with note_ before each note that has the name of an input of this format."""
    headers = list(table.extras)
    while taken := _new_names(table.name, headers, up_to):
        for position in taken:
            while (marked := f"note_{headers[position]}") in headers:
                headers[position] = marked
            headers[position] = marked
    return replace(table, extras=dict(zip(headers, table.extras.values())))


def with_format(settings: Table, number: int) -> Table:
    """The settings, with this format in their last row."""
    rows = [row for row in range(settings.size) if not known_name(settings.cell("key", row), ["format"])]
    cells = {"key": "format", "value": str(number)}
    row = {column: Labels(np.zeros(1, int), object_array([cell])) for column, cell in cells.items()}
    return stacked(settings.take(np.array(rows, int)), Table("settings", 1, row))
