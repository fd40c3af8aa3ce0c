"""Cases on disk: a folder of CSV files, or one workbook with sheets of the same names."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.atomic import new_file, new_folder
from nccmodel.io.delimited import write_csv
from nccmodel.io.newer_tables import format_declared_by, table_files, unread_sources
from nccmodel.io.sheets import Sheet, decimal_marks
from nccmodel.io.sources import (
    TEXT_SUFFIXES,
    Book,
    Folder,
    is_workbook,
    notes_on_the_rest,
    open_case,
    refuse_slips,
    sources_of_tables,
    table_of_file,
)
from nccmodel.io.workbook_writer import write_workbook
from nccmodel.network.network import Network, as_frames, game_of, network_from_tables
from nccmodel.tables.case_tables import read_tables
from nccmodel.tables.formats import lowest_format, warned, with_format, with_notes_marked
from nccmodel.tables.headers import plain_name
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults, Origin

__all__ = ["PathLike", "is_workbook", "read_case", "table_of_file", "write_case", "write_tables"]

PathLike = str | os.PathLike[str]


def read_case(path: PathLike, *, encoding: str | None = None) -> Network:
    """Read a CSV folder or a workbook. Raises InputError with all its faults, by file, row and column.

    `encoding` is the code page of files that are not Unicode; the default is Windows-1252.
    """
    path, faults = Path(path), Faults()
    case = open_case(path, encoding)
    if _holds_results(case):
        raise InputError(f"{path} holds results, not a case; open it with read_results")
    declared = format_declared_by(case)
    for source, reason in unread_sources(case, declared).items():
        case.notes.append(warned(f"{case.kind} {source!r}", reason))
        del case.tables[source], case.stems[source]
    sources = sources_of_tables(case, faults)
    misnamed = refuse_slips(case, sources, declared or 1, faults)
    sheets = {}
    for name, source in sources.items():
        try:
            sheets[name] = case.read(source, SCHEMAS[name].columns, SCHEMAS[name].numbers)
        except InputError as error:
            faults.found += error.faults
    for name in ("markets", "firms"):
        if name not in sources and name not in misnamed:
            message = f"has no {name}{case.ending or ' sheet'}; every case needs markets and firms"
            found = f" (it has {', '.join(case.stems)})" if 0 < len(case.stems) <= 20 else ""
            faults.found.append(Fault(message + found, str(path)))
    incomplete = bool(faults.found)
    frames = {name: sheet.frame for name, sheet in sheets.items()}
    tables = read_tables(frames, _origins(sheets), faults, case.note_columns)
    if incomplete:  # whatever needs the missing table would be a fault too
        faults.raise_if_any()
    tables["markets"].notes.extend(notes_on_the_rest(case, sources))
    return network_from_tables(tables, faults)


def _holds_results(case: Folder | Book) -> bool:
    return any(plain_name(stem) == "summary" for stem in case.stems.values()) and any(
        name == "firms" and {"profit", "capacity_rent"} <= set(case.first_texts(source))
        for source, name in case.tables.items()
    )


def _origins(sheets: Mapping[str, Sheet]) -> dict[str, Origin]:
    """A file that leaves its decimal mark open takes that of the case's other files."""
    origins = {name: sheet.origin for name, sheet in sheets.items()}
    if all(origin.decimal_mark for origin in origins.values()):
        return origins
    marks = set().union(*(decimal_marks(s.frame, SCHEMAS[name].numbers) for name, s in sheets.items()))
    shared = marks.pop() if len(marks) == 1 else None
    return {name: replace(o, decimal_mark=o.decimal_mark or shared) for name, o in origins.items()}


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path, is_replaced: Callable[[Path], bool]) -> None:
    """A workbook or a CSV folder, by the path's ending."""
    if is_workbook(path):
        with new_file(path) as scratch:
            write_workbook(tables, scratch)
        return
    if path.suffix.lower() in (*TEXT_SUFFIXES, ".xls", ".ods", ".json") or path.is_file():
        raise InputError(
            f"cannot write {path}: give a name ending in .xlsx, or a folder's name for one CSV file a table"
        )
    with new_folder(path, is_replaced) as scratch:
        for name, frame in tables.items():
            write_csv(frame, scratch / f"{name}.csv")


def write_case(network: Network, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a workbook if the path ends in .xlsx, else a CSV folder. Python functions become formulas.

    A case that is already there is replaced only with `overwrite`. A folder's other files are kept.
    The case declares the lowest format that holds it.
    """
    path, game = Path(path), game_of(network)
    tables = game.portable_tables
    case_format = lowest_format(tables)
    tables = {name: with_notes_marked(table, case_format) for name, table in tables.items()}
    frames = as_frames(tables | {"settings": with_format(tables["settings"], case_format)})
    old, unread = table_files(path)
    if not overwrite and (old or path.is_file()):
        raise InputError(f"{path} exists; choose another path (in Python, overwrite=True replaces it)")
    for name in sorted(name for name, number in unread.items() if number <= case_format):
        raise InputError(
            f"{path / name} is not part of a case, and would be overwritten or read as input; "
            f"rename it note_{name}, or choose another path"
        )
    if game.joint or any(
        column in table.columns for table in game.tables.values() for column in ("formula", "cost_formula")
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were given when the network was read
            Network.from_tables(**frames)  # a function may be too long for a formula, and must not be stored
    write_tables(frames, path, lambda file: file.name in old)
