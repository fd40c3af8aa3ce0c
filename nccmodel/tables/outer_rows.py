"""Rows round a table's data that are no data: units under the header, and totals or footnotes at the end."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.errors import Fault
from nccmodel.tables.cells import is_blank, looks_numeric
from nccmodel.tables.number_columns import read_numbers
from nccmodel.tables.table import Faults, Origin
from nccmodel.tables.totals import ends_in_its_sum, is_total_word
from nccmodel.tables.units import conflict, is_unit, split_header

_FOOTNOTE = re.compile(r"#\s|\*+\s|```|(sources?|notes?)\s*:", re.IGNORECASE)
_NO_UNIT = ("", "-", "\u2013", "\u2014")
_LAST_ROWS = 5  # how far from the end a footnote or a row of totals is looked for


def without_rows(
    frame: pd.DataFrame, origin: Origin | None, rows: list[int]
) -> tuple[pd.DataFrame, Origin | None]:
    if not rows:
        return frame, origin
    kept = np.delete(np.arange(len(frame)), rows)
    return frame.iloc[kept], origin and replace(origin, row_numbers=origin.row_numbers[kept])


def units_into_headers(frame: pd.DataFrame, numeric: Sequence[bool]) -> pd.DataFrame | None:
    """The frame with its first row added to the headers of its `numeric` columns, if that row holds units."""
    if not len(frame):
        return None
    first = frame.iloc[:1].to_numpy(object)[0].tolist()
    if any(is_numeric and looks_numeric(cell) for cell, is_numeric in zip(first, numeric)):
        return None
    texts = ["" if is_blank(cell) else str(cell).strip().strip("()[]").removeprefix("in ") for cell in first]
    units = [text for text, is_numeric in zip(texts, numeric) if is_numeric and text]
    if not units or any(map(looks_numeric, units)):
        return None
    unnamed = all(text.lower() in (*_NO_UNIT, "unit", "units") for text, n in zip(texts, numeric) if not n)
    if not unnamed and not (any(map(is_unit, units)) and all(is_unit(u) or u in _NO_UNIT for u in units)):
        return None
    headers = [
        _with_unit(str(header), text) if is_numeric and text not in _NO_UNIT else header
        for header, text, is_numeric in zip(frame.columns, texts, numeric)
    ]
    return frame.set_axis(headers, axis=1)


def _with_unit(header: str, unit: str) -> str:
    name, stated = split_header(header)
    return f"{name} ({stated} or {unit})" if stated and conflict(stated, unit) else f"{name} ({unit})"


def footer_rows(frame: pd.DataFrame, origin: Origin, kind: str, faults: Faults) -> list[int]:
    """Footnotes and rows of totals, each reported as a fault. `kind` is what a row should be."""
    rows = []
    for row in range(max(len(frame) - _LAST_ROWS, 1), len(frame)):
        filled = [cell for k in range(frame.shape[1]) if not is_blank(cell := frame.iat[row, k])]
        words = [cell.strip() for cell in filled if isinstance(cell, str) and not looks_numeric(cell)]
        if len(filled) == 1 and words and _FOOTNOTE.match(words[0]):
            what = "a footnote"
        elif (
            row > 1 and words and is_total_word(words[0]) and len(words) == 1 and _sums_up(frame, origin, row)
        ):
            what = "a row of totals"
        else:
            continue
        message = f"{words[0]!r} looks like {what}, not a {kind}; delete the row, or rename the {kind}"
        faults.found.append(Fault(message, origin.label, int(origin.row_numbers[row]), kind))
        rows.append(row)
    return rows


def _sums_up(frame: pd.DataFrame, origin: Origin, row: int) -> bool:
    columns = (cells for _, cells in frame.iloc[: row + 1].items() if looks_numeric(cells.iloc[-1]))
    return any(ends_in_its_sum(read_numbers(cells, "", origin.decimal_mark).values) for cells in columns)
