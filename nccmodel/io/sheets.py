"""From the cells of a file or sheet to a table: find the header, and drop what is empty."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.tables.cells import as_name, decimal_mark_shown, is_blank
from nccmodel.tables.headers import are_numeric, match_columns, names_a_cell
from nccmodel.tables.table import Origin

HEADER_SEARCH = 100


@dataclass(frozen=True)
class Sheet:
    frame: pd.DataFrame
    origin: Origin


def header_score(cells: Sequence[Any], known: Collection[str]) -> float:
    """How much a row looks like the header. With no columns known, the first filled row is."""
    filled = [cell for cell in cells[:200] if not is_blank(cell)]
    if not known:
        return float(bool(filled))
    columns = sum(column is not None for column, _ in match_columns(filled, known))
    return columns + (sum(map(names_a_cell, filled)) if columns or len(known) == 1 else 0) + bool(filled) / 2


def find_header(rows: Sequence[Sequence[Any]], known: Collection[str]) -> int:
    scores = [header_score(cells, known) for cells in rows[:HEADER_SEARCH]]
    return scores.index(max(scores))


def to_sheet(
    label: str, rows: list[list[Any]], numbers: Sequence[int], known: Collection[str], is_text: bool = True
) -> Sheet:
    """`numbers` are the rows' numbers as the user sees them."""
    filled = [k for k, cells in enumerate(rows) if any(not is_blank(cell) for cell in cells)]
    if not filled:
        raise InputError([Fault("is empty; give it a header row, or delete it", label)])
    rows, numbers = [rows[k] for k in filled], [numbers[k] for k in filled]
    top = find_header(rows, known)
    width = max(map(len, rows[top:]))
    header, *body = ([*cells, *[None] * (width - len(cells))] for cells in rows[top:])
    names, columns, faults = [], [], []
    for position, cells in enumerate(zip(*body) if body else [()] * width):
        name = as_name(header[position])
        counts_rows = position == 0 and all(str(cell).isdigit() for cell in cells)  # as pandas and R write
        if name is not None and not (counts_rows and name == "Unnamed: 0"):
            names.append(name)
            columns.append(pd.Series(cells, dtype=object))
        elif not counts_rows:
            other = "put quotes around a value that holds the separator" if is_text else "clear the cell"
            remedy = f"name the column, or {other}"
            faults += [
                Fault(
                    f"{cell!r} stands in column {position + 1}, which has no header; {remedy}", label, number
                )
                for number, cell in zip(numbers[top + 1 :], cells)
                if not is_blank(cell)
            ][:10]
    if faults:
        raise InputError(faults)
    frame = pd.concat(columns, axis=1).set_axis(names, axis=1)
    return Sheet(frame, Origin(label, np.array(numbers[top + 1 :], int), numbers[top]))


def decimal_marks(frame: pd.DataFrame, columns: Collection[str] | None = None) -> set[str]:
    """The decimal marks that the cells of these columns prove."""
    marks: set[str | None] = set()
    for (_, cells), numeric in zip(frame.items(), are_numeric(frame.columns, columns)):
        if cells.dtype == object and numeric:
            texts = {cell for cell in cells.iloc[:10_000].tolist() if isinstance(cell, str)}
            marks |= set(map(decimal_mark_shown, texts))
    return {mark for mark in marks if mark}
