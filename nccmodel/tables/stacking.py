"""More rows for a table that has been read already."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table


def stacked(first: Table, second: Table) -> Table:
    """The rows of both. Neither is read again, so a note stays a note whatever it is called."""
    if not first.size:
        return replace(second, notes=[*first.notes, *second.notes])
    columns = {
        column: np.concatenate([first.numbers(column), second.numbers(column)])
        if column in SCHEMAS[first.name].numbers
        else _joined(first.labels(column), second.labels(column))
        for column in first.columns | second.columns
    }
    notes = [pd.DataFrame(table.extras, range(table.size)) for table in (first, second)]
    extras = {str(header): cells.to_numpy() for header, cells in pd.concat(notes, ignore_index=True).items()}
    unreadable = {c: np.append(np.zeros(first.size, bool), rows) for c, rows in second.unreadable.items()}
    return Table(
        first.name,
        first.size + second.size,
        columns,
        extras,
        unreadable=unreadable,
        notes=[*first.notes, *second.notes],
    )


def _joined(first: Labels, second: Labels) -> Labels:
    merged, values = pd.factorize(np.concatenate([first.values, second.values]))
    codes = np.concatenate([first.codes, np.where(second.codes < 0, -1, second.codes + len(first.values))])
    return Labels(np.append(merged, -1)[codes], values)
