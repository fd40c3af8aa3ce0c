"""Case formats. A later one takes names for its inputs that an earlier one left free for notes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nccmodel.tables.cells import USE_PERIODS, holds_several_numbers, is_blank, looks_numeric
from nccmodel.tables.headers import known_name, match_columns
from nccmodel.tables.number_columns import first_filled, read_numbers
from nccmodel.tables.schema import FORMAT, SCHEMAS, Number
from nccmodel.tables.stacking import stacked
from nccmodel.tables.stated_units import setting
from nccmodel.tables.table import Faults, Labels, Origin, Table, object_array, show

DECLARES_1 = f"the case declares format 1. To make it an input, set format to {FORMAT} in the settings"
_WORDS = {"scope": ("period", "horizon")}


def declared_format(settings: Table | None) -> int | None:
    """A value that is no format counts as the newest, and `resolve` refuses it."""
    if (value := settings and setting(settings, "format")) is None:
        return None
    return 1 if re.fullmatch(r"1([.,]0)?", str(value)) else FORMAT


def lowest_format(tables: Mapping[str, Table]) -> int:
    return max(
        (
            SCHEMAS[name].format_of(column)
            for name, table in tables.items()
            for column in table.columns
            if SCHEMAS[name].format_of(column) > 1 and table.given(column).any()
        ),
        default=1,
    )


def warned(subject: str, reason: str) -> str:
    """The note on a column or file that has the name of an input and is none. It is a warning too."""
    note = f"Not used: {subject}, as {reason}. To keep it as a note, start its name with note_."
    warnings.warn(note, stacklevel=2)
    return note


@dataclass(frozen=True)
class Reader:
    """Decides which columns with the newer names are inputs."""

    declared: int | None
    is_recent: bool  # known to be no old case, so that a wrong number in a new column is a fault

    def notes_among(
        self, name: str, frame: pd.DataFrame, origin: Origin | None, faults: Faults
    ) -> dict[str, str]:
        """By header: the columns that stay notes, and why. A blank one needs no reason."""
        kept = {}
        for position, (column, unit) in _new_names(name, list(frame.columns)).items():
            header, cells = str(frame.columns[position]), frame.iloc[:, position]
            is_input = column in SCHEMAS[name].columns
            if is_input and self.declared == FORMAT:
                continue
            if not first_filled(cells, 1):
                if not (is_input and self._is_new):
                    kept[header] = ""
            elif not is_input:
                if self._wants_time(name, frame):
                    message = f"has no effect here; {USE_PERIODS}. If it is a note, call it 'note_{header}'"
                    faults.header(Table(name, origin=origin), header, message)
                    faults.raise_if_any()  # its rows would be reported as repeated
                kept[header] = USE_PERIODS
            elif self.declared:
                kept[header] = DECLARES_1
            elif reason := self._unfit(name, frame, cells, column, unit, origin):
                kept[header] = reason
        return kept

    @property
    def _is_new(self) -> bool:
        return self.declared == FORMAT or (self.is_recent and not self.declared)

    def _wants_time(self, name: str, frame: pd.DataFrame) -> bool:
        """Whether a `period` column is more than a remark, such as the year of the data."""
        if self._is_new or SCHEMAS[name].format > 1:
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
        elif column in _WORDS:
            bad = filled & ~cells.astype(str).str.strip().str.lower().isin(_WORDS[column]).to_numpy()
            foreign = False
        else:  # a further name for rows that the older names identify already
            older = [key for key in schema.key[1:] if schema.format_of(key) == 1]
            names = frame.loc[:, [known_name(header, older) is not None for header in frame.columns]]
            bad = filled & ~names.map(is_blank).to_numpy(bool).all(axis=1)
            if not (foreign := bool((bad == filled).all())):
                return None
        if foreign or (bad.any() and not self.is_recent):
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


def _new_names(name: str, headers: list) -> dict[int, tuple[str, str]]:
    """By position: the column and unit of each header that format 1 left free and format 2 does not."""
    schema = SCHEMAS[name]
    new = [column for column in schema.columns if schema.format_of(column) > schema.format]
    matches = match_columns(headers, new + ["period"] * ("period" not in schema.columns))
    return {position: (column, unit) for position, (column, unit) in enumerate(matches) if column}


def in_lowest_format(tables: Mapping[str, Table]) -> dict[str, Table]:
    """Tables that read back as the same game: if they need format 2, they say so and their notes give way."""
    declared = declared_format(tables["settings"])
    if max(lowest_format(tables), declared or 1) > 1:
        marked = {name: with_notes_marked(table) for name, table in tables.items()}
        return marked | {"settings": with_format(tables["settings"], FORMAT)} if declared == 1 else marked
    if not declared and any(map(_has_note_that_could_be_input, tables.values())):
        return {**tables, "settings": with_format(tables["settings"], 1)}
    return dict(tables)


def _has_note_that_could_be_input(table: Table) -> bool:
    """As when the row whose cell could not be one has been removed."""
    taken = _new_names(table.name, list(table.extras))
    return bool(taken) and len(
        Reader(None, False).notes_among(table.name, table.to_frame(), None, Faults())
    ) < len(taken)


def with_notes_marked(table: Table) -> Table:
    """The table with note_ before each note that has the name of an input."""
    headers = list(table.extras)
    while taken := _new_names(table.name, headers):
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
