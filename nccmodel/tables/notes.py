"""What users are told about their input, beside the answer."""

from __future__ import annotations

import re
from collections.abc import Mapping

from nccmodel.maths.functions import Array
from nccmodel.tables.cell_columns import split_cell_header
from nccmodel.tables.headers import plain_name
from nccmodel.tables.moments import time_stamp_notes
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Table

_NAMES_WIDTH = 200  # characters of names in one note, so that each stands near its "Not used"
_LIKELY_PERCENT = 5  # a smaller conduct may be that of a cartel of so many firms


def input_notes(tables: Mapping[str, Table]) -> list[str]:
    notes = [note for table in tables.values() for note in (*table.notes, *_conduct_notes(table))]
    notes += filter(None, map(_wildcard_note, tables.values()))
    if "periods" in tables:
        notes += time_stamp_notes(tables["periods"])
    return list(dict.fromkeys(notes))


def is_marked_as_note(name: object) -> bool:
    """Whether the user has said that this column, sheet or file is no input."""
    return re.match(r"(notes?|read_?me)(_|$)", plain_name(name)) is not None


def unused_notes(kind: str, meanings: Mapping[str, str | None], place: str = "", hint: str = "") -> list[str]:
    """Notes on columns, sheets or files that were not used. `meanings` has a guess for each, or None."""
    where = f" of {place}" if place else ""
    notes = [
        f"Not used: {kind} {name!r}{where}. If it means {meant}, rename it; "
        "if not, start its name with note_."
        for name, meant in meanings.items()
        if meant
    ]
    groups: list[list[str]] = []
    for name in (repr(name) for name, meant in meanings.items() if not meant):
        if not groups or len(", ".join([*groups[-1], name])) > _NAMES_WIDTH:
            groups.append([])
        groups[-1].append(name)
    return notes + [
        f"Not used: {kind}{'s' * (len(names) > 1)} {', '.join(names)}{where}.{hint} "
        "A name that starts with note_ is not listed here."
        for names in groups
    ]


def _wildcard_note(table: Table) -> str | None:
    key = SCHEMAS[table.name].key
    if len(key) > 1 or not table.size or "*" not in table.labels(key[0]).distinct:
        return None
    return (
        f"A row of {table.name} is called *. In an address such as {table.name}.*.column, that stands for "
        "every row; rename the row to address it alone."
    )


def _conduct_notes(table: Table) -> list[str]:
    columns = {table.name: table.columns["conduct"]} if "conduct" in table.columns else {}
    if table.name == "periods":
        named = (header for header in table.extras if "conduct" in header.lower())
        columns = {
            f"periods, column {header},": table.extras[header]
            for header in named
            if split_cell_header(header)[1] == "conduct"
        }
    return [_conduct_note(table, place, values) for place, values in columns.items() if (values > 1).any()]


def _conduct_note(table: Table, place: str, conduct: Array) -> str:
    above = conduct > 1
    row, others = int(above.argmax()), int(above.sum()) - 1
    also = f", as in {others:,} more row{'s' * (others > 1)}" if others else ""
    hint = f" For {conduct[row]:g}%, write {conduct[row] / 100:g}." if conduct[row] >= _LIKELY_PERCENT else ""
    return (
        f"The conduct of {table.row_name(row)!r} in {place} is {conduct[row]:g}, "
        f"which is above 1{also}. 0 takes prices, and 1 is Cournot.{hint}"
    )
