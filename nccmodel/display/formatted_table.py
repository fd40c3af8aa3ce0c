"""A table with its cells written out and its units, as text or as HTML."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd

from nccmodel.display.column_units import AMOUNTS, Units, plain_words
from nccmodel.display.numbers import format_column, largest, without_noise

MAX_ROWS = 40
_FEW_ROWS = 10  # in a table this short, a row of zeros is news and not clutter
_ALWAYS_WHOLE = ("markets", "firms", "totals")  # who buys or sells nothing is part of the answer
_RENTS = ("_rent", "congestion_price", "shadow_price")
_ROUNDING = 1e-9  # a whole column below this, in a table of larger numbers


def printable(text: str) -> str:
    """Names are the user's text, and must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


@dataclass(frozen=True)
class Column:
    header: str
    cells: list[str]
    unit: str = ""
    is_number: bool = True


@dataclass(frozen=True)
class Grid:
    title: str
    columns: list[Column]
    remarks: list[str] = field(default_factory=list)  # what was left out or summed up

    @property
    def caption(self) -> str:
        return "; ".join(self.remarks)

    def text(self) -> str:
        head = f"{self.title} ({self.caption})" if self.remarks else self.title
        if not self.columns[0].cells:
            return printable(head if self.remarks else f"{head}\nnone")
        has_units = any(column.unit for column in self.columns)
        padded = [
            _padded([column.header, *[column.unit] * has_units, *column.cells], column.is_number)
            for column in self.columns
        ]
        return printable("\n".join([head, *("  ".join(row).rstrip() for row in zip(*padded))]))

    def html(self) -> str:
        def cell(tag: str, column: Column, content: str) -> str:
            alignment = "" if column.is_number else ' class="name" style="text-align:left"'
            return f"<{tag}{alignment}>{content}</{tag}>"

        head = "".join(cell("th", column, _header_html(column)) for column in self.columns)
        cells = [[cell("td", column, escape(text)) for text in column.cells] for column in self.columns]
        body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells))
        # These classes stop a notebook from reading $ in names as mathematics.
        return (
            '<table class="dataframe tex2jax_ignore mathjax_ignore">'
            f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        )

    def titled_html(self) -> str:
        return f"<h4>{escape(self.title)}</h4>{self.caption_html()}{self.html()}"

    def caption_html(self) -> str:
        return f'<p class="caption">{escape(self.caption[:1].upper() + self.caption[1:])}.</p>' * bool(
            self.remarks
        )


def _header_html(column: Column) -> str:
    """A long header, such as markets.north.ref_price=40, may break at its punctuation."""
    header = "<wbr>".join(map(escape, re.split(r"(?<=[,.=+])(?=[^\d\s])", column.header)))
    return header + f"<br><small>{escape(column.unit)}</small>" * bool(column.unit)


def _padded(cells: list[str], right: bool) -> list[str]:
    cells = [cell.replace("\n", " ") for cell in cells]
    widths = [_width(cell) for cell in cells]
    gaps = [" " * gap for gap in max(widths) - np.array(widths)]
    return [gap + cell if right else cell + gap for cell, gap in zip(cells, gaps)]


def _width(text: str) -> int:
    """In a terminal's columns, of which an accent takes none and a Chinese character two."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))


def names_column(header: str, names: pd.Index | pd.Series) -> Column:
    return Column(header, ["" if pd.isna(name) else str(name) for name in names], is_number=False)


def grid_of(
    name: str,
    table: pd.DataFrame,
    units: Units | None = None,
    max_rows: int | None = MAX_ROWS,
    plain: bool = False,
) -> Grid:
    """`units` marks a table of results, which is cut to the rows that matter. `plain` spells headers out."""
    shown, remarks = (
        first_rows(table, max_rows) if units is None else _main_rows(name, table, units, max_rows)
    )
    units, flat = units or Units(), shown.reset_index(allow_duplicates=True)
    rounding = _ROUNDING * min(1.0, largest(table.select_dtypes("number")))
    columns = []
    for position, (key, cells) in enumerate(flat.items()):
        header, kind = plain_words(str(key), name) if plain else str(key), units.kind(str(key), name)
        if position < shown.index.nlevels or cells.dtype.kind not in "fiu":
            columns.append(names_column(header, cells))
            continue
        values = cells.to_numpy(float, na_value=np.nan)
        if kind not in units.sizes and kind != "error" and largest(values) < rounding:
            values = np.where(np.isfinite(values), 0.0, values)
        columns.append(
            Column(header, format_column(values, kind, units.sizes.get(kind, 0.0)), units.of(kind))
        )
    return Grid(name.replace("_", " ").capitalize(), columns, remarks)


def first_rows(table: pd.DataFrame, max_rows: int | None) -> tuple[pd.DataFrame, list[str]]:
    if max_rows is None or len(table) <= max_rows:
        return table, []
    return table.head(max_rows // 2), [f"the first {max_rows // 2:,} of {len(table):,} rows"]


def _main_rows(
    name: str, table: pd.DataFrame, units: Units, max_rows: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """Without the rows where nothing happens; if still too many, the largest, and those that bind first."""
    kinds = {column: units.kind(column, name) for column in table.select_dtypes("number")}
    amounts = [column for column, kind in kinds.items() if kind in AMOUNTS]
    if max_rows is None or not amounts:
        return first_rows(table, max_rows)

    def sizes(columns: list[str]) -> np.ndarray:
        found = [without_noise(table[column], units.sizes.get(kinds[column], 0.0)) for column in columns]
        return np.abs(np.nan_to_num(np.reshape(found, (len(columns), len(table)))))

    size = sizes(amounts)
    binds = sizes([column for column in kinds if column.endswith(_RENTS)]).sum(axis=0) > 0
    few = MAX_ROWS if table.index.names[0] == "period" else _FEW_ROWS  # a missing period would puzzle
    keeps_zeros = name in _ALWAYS_WHOLE or len(table) <= few
    rows = np.flatnonzero(size.any(axis=0) | binds | keeps_zeros)
    zeros = len(table) - len(rows)
    if len(rows) <= max_rows:
        return table.iloc[rows], [f"{zeros:,} of {len(table):,} rows are 0 and not shown"] * bool(zeros)
    # Where only a few rows bind, as congested links do, they are what the reader looks for.
    binding_first = 0 < binds.sum() <= max_rows // 2 and name not in _ALWAYS_WHOLE
    order = np.lexsort((-size[0, rows], ~binds[rows] & binding_first))[: max_rows // 2]
    which = (
        f"{binds.sum():,} at a limit, then the largest: {len(order)}"
        if binding_first
        else f"the {len(order):,} largest"
    )
    return table.iloc[rows[order]], [f"{which} of {len(table):,} rows"]
