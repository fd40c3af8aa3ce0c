"""Files and sheets with the name of a table that format 1 did not have. They may be the user's own."""

from __future__ import annotations

import contextlib
from pathlib import Path

from nccmodel.errors import InputError
from nccmodel.io.sources import Book, Folder
from nccmodel.tables.formats import declared_format, declares_older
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
        if declared:
            unread[source] = declares_older(declared, SCHEMAS[name].format)
            continue
        key, texts = SCHEMAS[name].key, case.first_texts(source)
        if missing := [c for c in key if not any(found for found, _ in match_columns(texts, [c]))]:
            unread[source] = f"it has no column {missing[0]!r}. To make it an input, add that"
        elif name != "periods" and _has_only_other_columns(case, source, name):
            unread[source] = f"none of its other columns is one of {name}. To make it an input, rename them"
    return unread


def _has_only_other_columns(case: Folder | Book, source: str, name: str) -> bool:
    """As a list of shops has. Periods alone make sense with nothing but their names."""
    schema = SCHEMAS[name]
    naming = {*schema.key, *(column for column in schema.required if column in schema.refers)}
    with contextlib.suppress(InputError):
        headers = list(case.read(source, schema.columns, schema.numbers).frame.columns)
        others = [column for column, _ in match_columns(headers, schema.columns) if column not in naming]
        return bool(others) and not any(others)
    return False


def table_files(path: Path) -> tuple[set[str], dict[str, int]]:
    """The files of the case in this folder, and those that only have a table's name, with its format."""
    if not path.is_dir():
        return set(), {}
    folder = Folder(path, None)
    named = {source: SCHEMAS[name].format for source, name in folder.tables.items() if name}
    declared = format_declared_by(folder) if "markets" in folder.tables.values() else 1
    unread = {source: named[source] for source in unread_sources(folder, declared)}
    return named.keys() - unread.keys(), unread
