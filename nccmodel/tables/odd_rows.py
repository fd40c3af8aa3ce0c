"""Rows that were read as data, and may be totals, headings or footnotes."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.tables.cell_columns import split_cell_header
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Table, listing
from nccmodel.tables.totals import is_total_word, looks_like_totals, totals_note


def odd_row_notes(table: Table, place: str) -> list[str]:
    schema = SCHEMAS[table.name]
    if table.size < 3 or len(schema.key) > 1:
        return []
    amounts = {c: table.columns[c] for c in schema.numbers if c in table.columns and c not in ("x", "y")}
    cells = [values for header, values in table.extras.items() if _is_cell_column(table, header)]
    name, sums = table.row_name(table.size - 1), [*amounts.values(), *cells]
    # Weights such as 0.2, 0.3 and 0.5 are usual, so periods need more evidence.
    is_evidence = table.name != "periods" or is_total_word(name) or any(not np.isnan(v[-1]) for v in cells)
    if is_evidence and looks_like_totals(name, table.row_name(table.size - 2), sums):
        return [totals_note(place, name)]
    if not (rows := _bare_rows(table, list(amounts), cells)).size:
        return []
    names = listing([repr(table.row_name(row)) for row in rows])
    subject = f"the row {names} has" if len(rows) == 1 else f"the rows {names} have"
    return [
        f"{place}: {subject} nothing but a name, and took the defaults. "
        "Delete any heading or footnote, and what stands below the table."
    ]


def _is_cell_column(table: Table, header: str) -> bool:
    return table.name == "periods" and split_cell_header(header)[1] is not None


def _bare_rows(table: Table, amounts: list[str], cells: list[Array]) -> Array:
    """A file's rows with only a name, if they follow a gap or are few among rows that give an amount."""
    if table.origin is None or not amounts:
        return np.empty(0, int)
    filled = [table.given(column) for column in table.columns if column not in SCHEMAS[table.name].key]
    bare = ~np.any([*filled, *(~np.isnan(values) for values in cells)], axis=0)
    if 2 * bare.sum() < table.size and any(c != "conduct" and table.given(c)[~bare].all() for c in amounts):
        return np.flatnonzero(bare)
    after_gap = np.diff(table.origin.row_numbers) > 1
    return np.flatnonzero(bare[1:] & after_gap) + 1 if not after_gap.all() else np.empty(0, int)
