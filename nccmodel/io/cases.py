"""Cases on disk: a folder of CSV files, or one workbook with sheets of the same names."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.network import Network, game_of, network_of
from nccmodel.game.resolve import all_pairs, resolve
from nccmodel.io import workbook
from nccmodel.io.atomic import is_occupied, new_file, new_folder
from nccmodel.io.delimited import write_csv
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
from nccmodel.tables.case_tables import read_tables
from nccmodel.tables.causes import each_cause_once
from nccmodel.tables.headers import known_name, plain_name
from nccmodel.tables.schema import FORMAT, SCHEMAS
from nccmodel.tables.table import Faults, Origin

PathLike = str | os.PathLike[str]


def read_case(path: PathLike, *, encoding: str | None = None) -> Network:
    """Read a CSV folder or a workbook. Raises InputError with all its faults, by file, row and column.

    `encoding` is the code page of files that are not Unicode; the default is Windows-1252.
    """
    path, faults = Path(path), Faults()
    case = open_case(path, encoding)
    sources = sources_of_tables(case, faults)
    if _holds_results(case, sources):
        raise InputError(f"{path} holds results, not a case; open it with read_results")
    misnamed = refuse_slips(case, sources, faults)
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
    tables = read_tables({name: sheet.frame for name, sheet in sheets.items()}, _origins(sheets), faults)
    if incomplete:  # whatever needs the missing table would be a fault too
        faults.raise_if_any()
    tables["markets"].notes.extend(notes_on_the_rest(case, sources))
    if "edges" not in tables:
        tables["edges"] = all_pairs(tables["firms"], tables["markets"], faults)
    try:
        return network_of(resolve(tables, faults))
    except InputError as error:
        raise InputError(each_cause_once(error.faults, tables)) from None


def _holds_results(case: Folder | Book, sources: Mapping[str, str]) -> bool:
    if "firms" not in sources or not any(plain_name(stem) == "summary" for stem in case.stems.values()):
        return False
    return {"profit", "capacity_rent"} <= set(case.first_texts(sources["firms"]))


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
            workbook.write_workbook(tables, scratch)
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
    """
    path, game = Path(path), game_of(network)
    tables = network.to_tables()
    if not overwrite and is_occupied(path) and (path.is_file() or any(map(table_of_file, path.iterdir()))):
        raise InputError(f"{path} exists; choose another path (in Python, overwrite=True replaces it)")
    if game.joint or any(
        column in table.columns for table in game.tables.values() for column in ("formula", "cost_formula")
    ):
        Network.from_tables(**tables)  # a function may be too long for a formula, and then must not be stored
    settings = tables.get("settings", pd.DataFrame({"key": [], "value": []}))
    kept = (
        settings[[known_name(key, ["format"]) is None for key in settings["key"]]] if len(settings) else None
    )
    tables["settings"] = pd.concat([kept, pd.DataFrame({"key": ["format"], "value": [str(FORMAT)]})])
    write_tables(tables, path, lambda file: table_of_file(file) is not None)
