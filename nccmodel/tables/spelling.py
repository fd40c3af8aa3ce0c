"""Names that look the same on a screen are one name, as when one was pasted with a no-break space."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table, object_array

_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")
_NO_WIDTH = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def as_seen(name: str) -> str:
    return _NO_WIDTH.sub("", _ODD_SPACE.sub(" ", name)).strip()


def with_one_spelling(tables: Mapping[str, Table]) -> dict[str, Table]:
    """A name that is spelled in one way only stays as typed, and so do two rows that a table tells apart."""
    columns = {
        (name, column): labels
        for name, table in tables.items()
        for column, labels in table.columns.items()
        if isinstance(labels, Labels) and column not in SCHEMAS[name].formulas
    }
    if all(
        (text := "".join(labels.values)).isascii() or as_seen(text) == text for labels in columns.values()
    ):
        return dict(tables)
    spellings, apart = defaultdict(set), set()
    for (name, column), labels in columns.items():
        seen = pd.Index([as_seen(value) for value in labels.values], dtype=object)
        for plain, value in zip(seen, labels.values):
            spellings[plain].add(value)
        if SCHEMAS[name].key == (column,):
            apart |= set(seen[seen.duplicated()])
    changes = {
        value: plain
        for plain, found in spellings.items()
        if len(found) > 1 and plain not in apart
        for value in found
    }
    changed = {name: replace(table, columns=dict(table.columns)) for name, table in tables.items()}
    for (name, column), labels in columns.items():
        merged, values = pd.factorize(object_array(changes.get(value, value) for value in labels.values))
        changed[name].columns[column] = Labels(np.append(merged, -1)[labels.codes], values)
    return changed
