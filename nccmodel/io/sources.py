"""The files of a folder or the sheets of a workbook, and which table each of them holds."""

from __future__ import annotations

import re
from collections.abc import Collection
from pathlib import Path

from nccmodel.errors import Fault, InputError
from nccmodel.io import workbook
from nccmodel.io.atomic import check_whole
from nccmodel.io.delimited import first_texts, read_csv
from nccmodel.io.sheets import Sheet
from nccmodel.tables.headers import known_name, names_a_cell, near_miss, plain_name
from nccmodel.tables.meanings import likely_table
from nccmodel.tables.notes import is_marked_as_note, unused_notes
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
NOTE_COLUMNS = "note_columns.txt"
_OTHER_SUFFIXES = ("", ".xls", ".ods", ".numbers", ".parquet", *workbook.SUFFIXES)
_NO_DATA = ("license", "licence", "copying", "makefile", "requirements")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in workbook.SUFFIXES


def table_of_file(path: Path) -> str | None:
    return known_name(path.stem, SCHEMAS) if path.suffix.lower().strip() in TEXT_SUFFIXES else None


class Folder:
    kind, ending = "file", ".csv"

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.encoding = path, encoding
        files = [p for p in sorted(path.iterdir()) if p.is_file() and not p.name.startswith((".", "~$"))]
        listed = [p for p in files if p.suffix.lower().strip() in TEXT_SUFFIXES + _OTHER_SUFFIXES]
        self.tables = {p.name: table_of_file(p) for p in listed}
        self.stems = {p.name: p.name.partition(".")[0] for p in listed}
        self.notes: list[str] = []

    @property
    def note_columns(self) -> list[str]:
        """Notes that need no mention and cannot be renamed, as table.column."""
        if not (listed := self.path / NOTE_COLUMNS).is_file():
            return []
        return [line.strip() for line in listed.read_text("utf-8-sig", "replace").splitlines()]

    def read(self, source: str, known: Collection[str], numbers: Collection[str]) -> Sheet:
        return read_csv(self.path / source, known, numbers, self.encoding)

    def first_texts(self, source: str) -> list[str]:
        return first_texts(self.path / source)


class Book:
    kind, ending = "sheet", ""

    def __init__(self, path: Path) -> None:
        book = workbook.Workbook(path)
        self.note_columns: list[str] = []
        self.read, self.first_texts = book.read, book.first_texts
        self.stems = {title: title for title in book.names if not book.is_empty(title)}
        self.tables = {title: known_name(title, SCHEMAS) for title in self.stems}
        empty = (title for title in book.names if title not in self.stems and known_name(title, SCHEMAS))
        self.notes = [f"{path.name}, sheet {title} has no rows." for title in empty]


def open_case(path: Path, encoding: str | None) -> Folder | Book:
    if path.is_dir():
        check_whole(path)
        return Folder(path, encoding)
    if not path.exists():
        raise InputError(f"there is no case at {path}; give a folder of CSV files or an .xlsx workbook")
    if is_workbook(path):
        return Book(path)
    remedy = (
        "give the folder that holds it"
        if table_of_file(path)
        else "save it as an .xlsx workbook or a folder of CSV files"
    )
    raise InputError(f"{path} is no case; {remedy}")


def sources_of_tables(case: Folder | Book, faults: Faults) -> dict[str, str]:
    """The file or sheet of each table."""
    sources: dict[str, str] = {}
    for source, name in case.tables.items():
        if name in sources:
            faults.found.append(
                Fault(f"is a second {name} table, beside {sources[name]}; remove one", source)
            )
        elif name:
            sources[name] = source
    return sources


def refuse_slips(case: Folder | Book, sources: Collection[str], case_format: int, faults: Faults) -> set[str]:
    """A near miss of a table's name is a fault, as the table would go unread. Returns the tables meant."""
    missed, names = set(), [name for name, schema in SCHEMAS.items() if schema.format <= case_format]
    for source, stem in case.stems.items():
        if case.tables[source] or known_name(stem, sources):
            continue
        words = [
            w
            for w in re.split(r"[^a-z]+", plain_name(stem))
            if w not in ("", "copy", "of", "v", "new", "final")
        ]
        copy_of = next((name for name in names if name not in sources and words == name.split("_")), None)
        if meant := copy_of or near_miss(stem, names):
            message = (
                f"is not read under this name; did you mean '{meant}{case.ending}'? Save it as that, "
                "or give it a clearly different name"
            )
            faults.found.append(Fault(message, source))
            missed.add(meant)
    return missed


def notes_on_the_rest(case: Folder | Book, sources: Collection[str]) -> list[str]:
    """Notes on what holds no table. A sweep's scenarios, which often lie beside their case, are no slip."""
    absent, unused = [name for name in SCHEMAS if name not in sources], {}
    for source, stem in case.stems.items():
        if case.tables[source] or is_marked_as_note(stem) or plain_name(stem).startswith(_NO_DATA):
            continue
        texts = case.first_texts(source)
        if any(map(names_a_cell, texts)):
            is_timed = "periods" in absent and any(known_name(text, ["period"]) for text in texts)
            meant = "periods" if is_timed else near_miss(stem, absent)
        else:
            meant = likely_table(stem, absent)
        if meant or not any(map(names_a_cell, texts)):
            unused[source] = meant and repr(meant + case.ending)
    return case.notes + unused_notes(case.kind, unused)
