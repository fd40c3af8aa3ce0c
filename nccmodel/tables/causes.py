"""Each cause of a fault once, without the faults that only follow from it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nccmodel.errors import Fault
from nccmodel.tables.reading import place_of
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Table

_UNKNOWN_NAME = re.compile(
    r"""(['"]).*?\1 is not in (\w+(?: or \w+)?)(?: \(did you mean (.*)\?\))?""", re.DOTALL
)
_ROWS_LISTED = 5


def each_cause_once(faults: Sequence[Fault], tables: Mapping[str, Table]) -> list[Fault]:
    """One fault for an unknown name, however many rows use it, and one for a row that has no name."""
    nameless = {name: rows for name, table in tables.items() if (rows := _nameless_rows(table))}
    unnamed = {
        (place_of(tables[name]), row): SCHEMAS[name].key[0] for name, rows in nameless.items() for row in rows
    }
    lacking = {*nameless, *(name for name in ("markets", "firms") if not tables[name].size)}
    unknown = [_UNKNOWN_NAME.match(fault.message) for fault in faults]
    misspelt = tuple(f"{match[3]} has " for match in unknown if match and match[3])
    groups: dict[object, list[Fault]] = {}
    for position, (fault, match) in enumerate(zip(faults, unknown)):
        in_unnamed_row = fault.row and unnamed.get((fault.table, fault.row), fault.column) != fault.column
        if (
            in_unnamed_row
            or fault.message.startswith(misspelt)
            or (match and lacking & set(match[2].split()))
        ):
            continue
        groups.setdefault(match[0] if match else position, []).append(fault)
    return [
        replace(first, message=f"{first.message} (it is also in {_places(others)})") if others else first
        for first, *others in groups.values()
    ] or list(faults)


def _nameless_rows(table: Table) -> list[int]:
    rows = np.flatnonzero(table.labels(SCHEMAS[table.name].key[0]).codes < 0)
    return (table.origin.row_numbers[rows] if table.origin else rows + 1).tolist()


def _places(faults: Sequence[Fault]) -> str:
    rows: dict[str, list[str]] = {}
    for fault in faults:
        rows.setdefault(fault.table, []).append(str(fault.row))
    return "; ".join(
        f"{table}, row{'s' * (len(found) > 1)} {', '.join(found[:_ROWS_LISTED])}"
        + ", ..." * (len(found) > _ROWS_LISTED)
        for table, found in rows.items()
    )
