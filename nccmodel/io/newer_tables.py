"""Files and sheets with the name of a table that format 1 did not have. They may be the user's own."""

from __future__ import annotations

import contextlib
from pathlib import Path

from nccmodel.errors import InputError
from nccmodel.io.sources import Book, Folder
from nccmodel.tables.formats import DECLARES_1, declared_format
from nccmodel.tables.headers import match_columns
from nccmodel.tables.reading import read_table
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults


def format_declared_by(case: Folder | Book) -> int | None:
    for source, name in case.tables.items():
        if name == "settings":
            with contextlib.suppress(InputError):  # reading the case reports it
                frame = case.read(source, SCHEMAS[name].columns, ()).frame
                return declared_format(read_table(name, frame, Faults()))
    return None


def unread_sources(case: Folder | Book, declared: int | None) -> dict[str, str]:
    """Each source that is not the table of its name, and why."""
    unread = {}
    for source, name in case.tables.items():
        if name is None or SCHEMAS[name].format <= (declared or 1):
            continue
        key = SCHEMAS[name].key
        if declared:
            unread[source] = DECLARES_1
        elif not any(column for column, _ in match_columns(case.first_texts(source), key)):
            unread[source] = f"it has no column {key[0]!r}. To make it an input, add that"
        elif name != "periods" and _has_only_other_columns(case, source, name):
            unread[source] = f"none of its other columns is one of {name}. To make it an input, rename them"
    return unread


def _has_only_other_columns(case: Folder | Book, source: str, name: str) -> bool:
    """As a list of shops has. Periods alone make sense with nothing but their names."""
    schema = SCHEMAS[name]
    with contextlib.suppress(InputError):
        headers = list(case.read(source, schema.columns, schema.numbers).frame.columns)
        return len(headers) > 1 and not any(column for column, _ in match_columns(headers, schema.changeable))
    return False


def table_files(path: Path) -> tuple[set[str], set[str]]:
    """The files of the case in this folder, and those that only have a table's name."""
    if not path.is_dir():
        return set(), set()
    folder = Folder(path, None)
    named = {source for source, name in folder.tables.items() if name}
    declared = format_declared_by(folder) if "markets" in folder.tables.values() else 1
    unread = set(unread_sources(folder, declared))
    return named - unread, unread
