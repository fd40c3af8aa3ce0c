"""Reading Excel workbooks, one table a sheet."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.sheets import HEADER_SEARCH, Sheet, decimal_marks, to_sheet
from nccmodel.tables.cells import Broken, Percent, is_blank
from nccmodel.tables.headers import match_columns, names_a_cell

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED_BYTES = 2**30
# Strict Open XML differs from the usual kind, for our purposes, only in the names of its namespaces.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
    b"drawingml/": b"drawingml/2006/",
}


def _without_strict_names(path: Path) -> Path | io.BytesIO:
    try:
        with zipfile.ZipFile(path) as archive:
            if _STRICT not in archive.read("_rels/.rels") + archive.read("xl/workbook.xml"):
                return path
            with zipfile.ZipFile(usual := io.BytesIO(), "w") as copy:
                for name in archive.namelist():
                    part = archive.read(name)
                    for old, new in _USUAL.items():
                        part = part.replace(_STRICT + old, b"http://schemas.openxmlformats.org/" + new)
                    copy.writestr(name, part)
            return usual
    except Exception:  # loading will say what is wrong with it
        return path


def _to_the_second(cell: Any) -> Any:
    """Filling a column with hours leaves 05:59:59.995 where the sheet shows 06:00."""
    if isinstance(cell, datetime.time):
        return _to_the_second(datetime.datetime.combine(datetime.date.min, cell)).time()
    if isinstance(cell, datetime.datetime) and cell.microsecond:
        return (cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    return cell


def _as_names(cells: list[Any]) -> list[Any]:
    """Dates and times as text, all of a column with the same parts: 2025-01-31, 2025-01-31 06:00 or 06:00."""
    cells = list(map(_to_the_second, cells))
    clocks = [cell for cell in cells if isinstance(cell, datetime.datetime | datetime.time)]
    seconds = any(clock.second for clock in clocks)
    hours = seconds or any(clock.hour or clock.minute for clock in clocks)
    clock_form = "%H:%M:%S" if seconds else "%H:%M"

    def name(cell: Any) -> Any:
        if isinstance(cell, datetime.timedelta):  # as 24:00 is stored
            minutes, rest = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(seconds or rest)
        if isinstance(cell, datetime.time):
            return cell.strftime(clock_form)
        return (
            cell.strftime(f"%Y-%m-%d {clock_form}" if hours else "%Y-%m-%d")
            if isinstance(cell, datetime.date)
            else cell
        )

    return list(map(name, cells))


def first_columns(path: Path, name: str) -> dict[Any, Any]:
    """The top of one sheet as keys and values, without loading the others, which can take minutes."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with closing(openpyxl.load_workbook(_without_strict_names(path), read_only=True)) as book:
                return dict(book[name].iter_rows(max_row=HEADER_SEARCH, max_col=2, values_only=True))
    except Exception:  # openpyxl has many ways to say that this is no such workbook
        return {}


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            with zipfile.ZipFile(path) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except (OSError, zipfile.BadZipFile):
            raise InputError(
                [Fault("is not an .xlsx workbook, or has a password; save it as a plain .xlsx", path.name)]
            ) from None
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                [Fault("unpacks to more than the limit of 1 GiB; save the case as CSV files", path.name)]
            )
        self._source = _without_strict_names(path)
        self._typed, self._computed = self._load(computed=False), None
        self.names: list[str] = [sheet.title for sheet in self._typed.worksheets]

    def _load(self, computed: bool) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
                return openpyxl.load_workbook(self._source, data_only=computed, keep_links=False)
        except Exception as error:
            raise InputError(
                [Fault(f"cannot be read ({error}); save it again as .xlsx", self.path.name)]
            ) from None

    def _value(self, name: str, cell: Any) -> Any:
        if cell.data_type == "f":
            self._computed = self._computed or self._load(computed=True)
            cell = self._computed[name][cell.coordinate]  # type: ignore[index]
            if cell.value is None and cell.data_type == "n":
                return Broken(
                    "holds a formula with no saved result; open the workbook in a spreadsheet and save it"
                )
        if cell.data_type == "e":
            return Broken(f"holds the error {cell.value}; correct the cell")
        return cell.value

    def is_empty(self, name: str) -> bool:
        return all(is_blank(cell.value) for cell in self._typed[name]._cells.values())

    def first_texts(self, name: str) -> list[str]:
        """The text in a sheet's top rows, which tells what the sheet is."""
        cells = self._typed[name]._cells
        return [c.value for (row, _), c in cells.items() if row <= HEADER_SEARCH and isinstance(c.value, str)]

    def _cells(self, name: str, known: Collection[str]) -> dict[int, dict[int, Any]]:
        sheet = self._typed[name]
        # Only the cells that exist: one formatted cell far away would make iter_rows build billions.
        cells: dict[int, dict[int, Any]] = defaultdict(dict)
        for (row, column), cell in sheet._cells.items():
            if cell.value is not None:
                cells[row][column] = _as_shown(self._value(name, cell), cell.number_format)
        for merged in sheet.merged_cells.ranges:  # a value merged down its column stands for each row
            value = cells[merged.min_row].get(merged.min_col)
            if merged.min_col == merged.max_col and not match_columns([value], known)[0][0]:
                for row in filter(cells.__contains__, range(merged.min_row, merged.max_row + 1)):
                    cells[row][merged.min_col] = value
        return cells

    def read(self, name: str, known: Collection[str] = (), numeric: Collection[str] | None = None) -> Sheet:
        """With columns `known`, an unusable cell of an input stays Broken, and one of a note is blank."""
        label, cells = f"{self.path.name}, sheet {name}", self._cells(name, known)
        row_numbers = sorted(cells)
        rows = [
            [cells[row].get(column + 1) for column in range(max(cells[row], default=0))]
            for row in row_numbers
        ]
        found = to_sheet(label, rows, row_numbers, known, is_text=False)
        frame = found.frame
        for position, (column, _) in enumerate(match_columns(list(frame.columns), known)):
            values = frame.iloc[:, position].tolist()
            if not known:
                _refuse_broken(values, found, position)
            elif column not in (numeric or ()) and not names_a_cell(frame.columns[position]):
                values = (
                    _as_names(values) if column else [None if isinstance(v, Broken) else v for v in values]
                )
                frame.isetitem(position, pd.Series(values, dtype=object))
        mark = "," if decimal_marks(frame, numeric) == {","} else "."
        return Sheet(frame, replace(found.origin, decimal_mark=mark))


def _as_shown(value: Any, number_format: str) -> Any:
    if number_format == "General":
        return value
    if type(value) is int and re.fullmatch("00+", number_format):
        return str(value).zfill(len(number_format))
    if type(value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", number_format):
        return Percent(value)
    return value


def _refuse_broken(values: list[Any], sheet: Sheet, position: int) -> None:
    for number, value in zip(sheet.origin.row_numbers.tolist(), values):
        if isinstance(value, Broken):
            raise InputError(
                [Fault(str(value), sheet.origin.label, number, str(sheet.frame.columns[position]))]
            )
