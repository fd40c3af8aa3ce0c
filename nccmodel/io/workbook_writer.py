"""Tables to an .xlsx file: a zip archive of SpreadsheetML, as ECMA-376 defines it.

The XML is written here, a column at a time, because a year of hours has millions of cells. openpyxl and
XlsxWriter take several times as long over them, and round numbers to 16 digits, which changes the last bit.
"""

from __future__ import annotations

import datetime
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.tables.cells import is_blank, is_number
from nccmodel.tables.schema import SCHEMAS

MAX_ROWS = 1_048_575
MAX_COLUMNS = 16_384
_MAX_TEXT = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_READ_AS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # spreadsheets show _x0041_ as A
_CELLS_AT_ONCE = 200_000  # bounds the memory, and the wait after Ctrl-C
_LONGEST_CELL = 80  # bytes of XML
_LEAST_WIDTH, _MOST_WIDTH = 14, 255

_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_HEADER, _QUOTED, _DATE, _DATE_AND_TIME = 1, 2, 3, 4  # positions in cellXfs
_STYLES = f"""<styleSheet {_MAIN}>
<numFmts count="2">
<numFmt numFmtId="164" formatCode="yyyy-mm-dd"/><numFmt numFmtId="165" formatCode="yyyy-mm-dd h:mm:ss"/>
</numFmts>
<fonts count="2">
<font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font>
</fonts>
<fills count="2">
<fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill>
</fills>
<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>
<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>
<cellXfs count="5">
<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>
<xf numFmtId="0" fontId="1" fillId="0" borderId="0" xfId="0" applyFont="1" quotePrefix="1"/>
<xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0" quotePrefix="1"/>
<xf numFmtId="164" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
<xf numFmtId="165" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/>
</cellXfs>
<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>"""


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    for name, frame in tables.items():
        _check_fits(name, frame)
    cells = _Cells()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for part, xml in _contents(list(tables)).items():
            archive.writestr(part, _XML + xml)
        for number, frame in enumerate(tables.values(), 1):
            is_huge = frame.size * _LONGEST_CELL > zipfile.ZIP64_LIMIT
            with archive.open(f"xl/worksheets/sheet{number}.xml", "w", force_zip64=is_huge) as sheet:
                for piece in _sheet(frame, cells):
                    sheet.write(piece.encode())
        archive.writestr("xl/sharedStrings.xml", _XML + cells.shared_strings())


def _check_fits(name: str, frame: pd.DataFrame) -> None:
    if len(frame) > MAX_ROWS or len(frame.columns) > MAX_COLUMNS:
        size = f"{len(frame):,} rows" if len(frame) > MAX_ROWS else f"{len(frame.columns):,} columns"
        raise InputError(f"{name} has {size}, more than a sheet holds; write a CSV folder instead")
    inputs = {column for schema in SCHEMAS.values() for column in schema.columns} | {"member"}
    for header, values in frame.items():
        for row, value in _first_texts(header, values):
            # A carriage return comes back as a line feed, which changes a name and leaves a note as it was.
            changed = "\r" in value and header in inputs
            if changed or len(value) > _MAX_TEXT or _NOT_IN_XML.search(value):
                message = (
                    f"{value[:60]!r} is too long for a workbook or holds a control character; "
                    "change it, or write a CSV folder"
                )
                raise InputError([Fault(message, name, row or None, str(header))])


def _first_texts(header: Any, values: pd.Series) -> list[tuple[int, str]]:
    """Each text of a column once, with its row. The header's is 0."""
    first: dict[str, int] = {}
    for row, value in enumerate([header, *(() if values.dtype.kind in "fiu" else values.tolist())]):
        if isinstance(value, str):
            first.setdefault(value, row)
    return [(row, text) for text, row in first.items()]


def _contents(names: list[str]) -> dict[str, str]:
    """The parts that say what the archive holds, and the styles."""
    kinds = {f"worksheets/sheet{number}.xml": "worksheet" for number in range(1, len(names) + 1)}
    kinds |= {"styles.xml": "styles", "sharedStrings.xml": "sharedStrings"}
    types = "".join(
        f'<Override PartName="/xl/{part}" '
        f'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in (kinds | {"workbook.xml": "sheet.main"}).items()
    )
    sheets = "".join(
        f'<sheet name="{escape(name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(names, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/styles.xml": _STYLES,
    }


def _relationships(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def _sheet(frame: pd.DataFrame, cells: _Cells) -> Iterator[str]:
    """The XML in pieces. The header is bold, and stays in view."""
    from openpyxl.utils import get_column_letter

    headers = [str(header) for header in frame.columns]
    widths = "".join(
        f'<col min="{k}" max="{k}" width="{np.clip(len(header) + 2, _LEAST_WIDTH, _MOST_WIDTH)}" '
        'customWidth="1"/>'
        for k, header in enumerate(headers, 1)
    )
    corner = f"{get_column_letter(max(len(headers), 1))}{len(frame) + 1}"
    yield (
        f'{_XML}<worksheet {_MAIN}><dimension ref="A1:{corner}"/><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
        f"{widths and f'<cols>{widths}</cols>'}<sheetData>"
    )
    # Field 0 is the row's number, and field k the rest of the cell in column k.
    starts = "".join(f'<c r="{get_column_letter(k)}{{0}}"{{{k}}}' for k in range(1, len(headers) + 1))
    row = f'<row r="{{0}}">{starts}</row>'.format
    yield row(1, *(cells.text(header, _HEADER) for header in headers))
    step = _CELLS_AT_ONCE // max(len(headers), 1)
    for first in range(0, len(frame), step):
        block = frame.iloc[first : first + step]
        numbers = map(str, range(first + 2, first + 2 + len(block)))
        yield "".join(map(row, numbers, *(cells.column(values) for _, values in block.items())))
    yield "</sheetData></worksheet>"


class _Cells:
    """Each method gives the XML of cells from after their address. Texts are stored once, and numbered."""

    def __init__(self) -> None:
        self._texts: dict[str, int] = {}

    def column(self, values: pd.Series) -> list[str]:
        if values.dtype == float:
            return [
                f"><v>{value!r}</v></c>" if math.isfinite(value) else self._any(value)
                for value in values.tolist()
            ]
        cells = values.tolist()
        texts = {text: self._any(text) for text in dict.fromkeys(c for c in cells if type(c) is str)}
        return [texts[cell] if type(cell) is str else self._any(cell) for cell in cells]

    def text(self, text: str, style: int = 0) -> str:
        """Never a formula. The quoted style keeps it text even after the cell is edited."""
        style = style or (_QUOTED if text.startswith(tuple("=+-@")) else 0)
        start = f' s="{style}"' if style else ""
        if "x005F_" in text:  # openpyxl drops these letters from a shared text
            return f'{start} t="inlineStr"><is>{_text_element(text)}</is></c>'
        return f'{start} t="s"><v>{self._texts.setdefault(text, len(self._texts))}</v></c>'

    def shared_strings(self) -> str:
        items = "".join(f"<si>{_text_element(_READ_AS_ESCAPE.sub('_x005F_', t))}</si>" for t in self._texts)
        return f"<sst {_MAIN}>{items}</sst>"

    def _any(self, value: Any) -> str:
        if is_blank(value):
            return "/>"
        if isinstance(value, bool | np.bool_):
            return f' t="b"><v>{int(value)}</v></c>'
        if is_number(value) and math.isfinite(value):
            return f"><v>{value if isinstance(value, int | np.integer) else float(value)}</v></c>"
        if isinstance(value, datetime.date) and not getattr(value, "tzinfo", None):
            from openpyxl.utils.datetime import to_excel

            style = _DATE_AND_TIME if isinstance(value, datetime.datetime) else _DATE
            return f' s="{style}"><v>{to_excel(value)}</v></c>'
        return self.text(_NOT_IN_XML.sub("\ufffd", str(value)))


def _text_element(text: str) -> str:
    return f'<t xml:space="preserve">{escape(text, quote=False)}</t>'
