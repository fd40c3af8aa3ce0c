"""Excel workbooks, one table a sheet."""

from __future__ import annotations

import datetime
import math
import numbers
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.sheets import Sheet, decimal_marks, to_sheet
from nccmodel.tables.cells import is_blank
from nccmodel.tables.headers import known_name

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED_BYTES = 2**30
MAX_ROWS = 1_048_575
_MAX_TEXT = 32_767


class _Broken(str):
    """Stands in a cell that has no usable value, and says why."""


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
        self._typed, self._computed = self._load(computed=False), None
        self.names: list[str] = [sheet.title for sheet in self._typed.worksheets]

    def _load(self, computed: bool) -> Any:
        import openpyxl

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
                return openpyxl.load_workbook(self.path, data_only=computed, keep_links=False)
        except Exception as error:
            raise InputError(
                [Fault(f"cannot be read ({error}); save it again as .xlsx", self.path.name)]
            ) from None

    def _value(self, name: str, cell: Any) -> Any:
        if cell.data_type == "f":
            self._computed = self._computed or self._load(computed=True)
            cell = self._computed[name][cell.coordinate]  # type: ignore[index]
            if cell.value is None and cell.data_type == "n":
                return _Broken(
                    "holds a formula with no saved result; open the workbook in a spreadsheet and save it"
                )
        if cell.data_type == "e":
            return _Broken(f"holds the error {cell.value}; correct the cell")
        return cell.value

    def is_empty(self, name: str) -> bool:
        return all(is_blank(cell.value) for cell in self._typed[name]._cells.values())

    def read(self, name: str, known: Collection[str] = (), numeric: Collection[str] | None = None) -> Sheet:
        sheet, label = self._typed[name], f"{self.path.name}, sheet {name}"
        # Only the cells that exist: one formatted cell far away would make iter_rows build billions.
        cells: dict[int, dict[int, Any]] = defaultdict(dict)
        for (row, column), cell in sheet._cells.items():
            if cell.value is not None:
                value = cells[row][column] = self._value(name, cell)
                if type(value) is int and re.fullmatch("00+", cell.number_format):
                    cells[row][column] = str(value).zfill(len(cell.number_format))
        for merged in sheet.merged_cells.ranges:  # a value merged down its column stands for each row
            value = cells[merged.min_row].get(merged.min_col)
            if merged.min_col == merged.max_col and not known_name(value, known):
                for row in filter(cells.__contains__, range(merged.min_row, merged.max_row + 1)):
                    cells[row][merged.min_col] = value
        row_numbers = sorted(cells)
        rows = [
            [cells[row].get(column + 1) for column in range(max(cells[row], default=0))]
            for row in row_numbers
        ]
        found = to_sheet(label, rows, row_numbers, known)
        faults = []
        for position, (header, values) in enumerate(found.frame.items()):
            if known and not known_name(header, known):
                found.frame.isetitem(
                    position, values.map(lambda v: None if isinstance(v, _Broken) else v).astype(object)
                )
                continue
            for number, value in zip(found.origin.row_numbers.tolist(), values):
                if known and isinstance(value, datetime.date | datetime.time):
                    value = _Broken(
                        f"{value} is a date, as a spreadsheet makes of 1-4 or 1.5; "
                        "format the column as text or number and retype it"
                    )
                if isinstance(value, _Broken):
                    faults.append(Fault(str(value), label, number, str(header)))
        if faults:
            raise InputError(faults[:100])
        mark = "," if decimal_marks(found.frame, numeric) == {","} else "."
        return Sheet(found.frame, replace(found.origin, decimal_mark=mark))


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, frame in tables.items():
        if len(frame) > MAX_ROWS:
            raise InputError(
                f"{name} has {len(frame):,} rows, more than a sheet holds; write a CSV folder instead"
            )
        for header, values in frame.select_dtypes(exclude="number").items():
            for row, value in enumerate([header, *values]):
                if isinstance(value, str) and (len(value) > _MAX_TEXT or ILLEGAL_CHARACTERS_RE.search(value)):
                    message = (
                        f"{value[:60]!r} is too long for a workbook or holds a control character; "
                        "write a CSV folder"
                    )
                    raise InputError([Fault(message, name, row or None, str(header))])

    def as_cell(sheet: Any, value: Any) -> Any:
        if is_blank(value) or isinstance(value, bool | datetime.date):
            return None if is_blank(value) else value
        cell = WriteOnlyCell(sheet, str(value))
        if isinstance(value, numbers.Real) and math.isfinite(value):
            cell.data_type = "n"  # given as text, because openpyxl would round a float to 16 digits
        else:
            cell.data_type = "s"
            if str(value)[:1] in "=+-@":
                cell.quotePrefix = True
        return cell

    book = openpyxl.Workbook(write_only=True)
    for name, frame in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        header = [as_cell(sheet, str(column)) for column in frame.columns]
        for position, cell in enumerate(header, 1):
            cell.font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(position)].width = max(14, len(cell.value) + 2)
        sheet.append(header)
        for row in frame.itertuples(index=False):
            sheet.append([as_cell(sheet, value) for value in row])
    book.save(path)
