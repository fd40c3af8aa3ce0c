"""Cases on disk: a folder of CSV files, or one workbook with sheets of the same names."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.network import Network, game_of, network_from_frames
from nccmodel.io import workbook
from nccmodel.io.atomic import is_occupied, new_file, new_folder
from nccmodel.io.delimited import read_csv, write_csv
from nccmodel.io.sheets import Sheet, decimal_marks, typed
from nccmodel.tables.headers import known_name, near_miss, plain_name
from nccmodel.tables.reading import read_table
from nccmodel.tables.schema import FORMAT, SCHEMAS
from nccmodel.tables.table import Faults

PathLike = str | os.PathLike[str]
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_OTHER_SUFFIXES = ("", ".xls", ".ods", ".numbers", ".parquet", *workbook.SUFFIXES)
_FOOTNOTE = re.compile(r"#\s|(sources?|notes?)\s*:", re.IGNORECASE)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in workbook.SUFFIXES


def table_of_file(path: Path) -> str | None:
    return known_name(path.stem, SCHEMAS) if path.suffix.lower().strip() in _TEXT_SUFFIXES else None


def read_case(path: PathLike, *, encoding: str | None = None) -> Network:
    """Read a CSV folder or a workbook. Raises InputError with all its faults, by file, row and column.

    `encoding` is the code page of files that are not Unicode; the default is Windows-1252.
    """
    path, faults = Path(path), Faults()
    read: Callable[[str, str], Sheet]
    if path.is_dir():
        files = [p for p in sorted(path.iterdir()) if p.is_file() and not p.name.startswith((".", "~$"))]
        listed = {
            p.name: (table_of_file(p), p.name.partition(".")[0])
            for p in files
            if p.suffix.lower().strip() in _TEXT_SUFFIXES + _OTHER_SUFFIXES
        }
        ending = ".csv"

        def read(source: str, name: str) -> Sheet:
            return read_csv(path / source, SCHEMAS[name].columns, SCHEMAS[name].numbers, encoding)
    elif not path.exists():
        raise InputError(f"there is no case at {path}; give a folder of CSV files or an .xlsx workbook")
    elif is_workbook(path):
        book, ending = workbook.Workbook(path), ""
        listed = {
            title: (known_name(title, SCHEMAS), title) for title in book.names if not book.is_empty(title)
        }

        def read(source: str, name: str) -> Sheet:
            return book.read(source, SCHEMAS[name].columns, SCHEMAS[name].numbers)
    else:
        remedy = (
            "give the folder that holds it"
            if table_of_file(path)
            else "save it as an .xlsx workbook or a folder of CSV files"
        )
        raise InputError(f"{path} is no case; {remedy}")

    if any(plain_name(stem) == "summary" for _, stem in listed.values()) and _holds_results(listed, read):
        raise InputError(f"{path} holds results, not a case; open it with read_results")
    sheets = {}
    sources = _match_names(listed, ending, faults)
    for name, source in sources.items():
        try:
            sheets[name] = read(source, name)
        except InputError as error:
            faults.found += error.faults
    for name in ("markets", "firms"):
        if name not in sources and not any(f"'{name}{ending}'" in fault.message for fault in faults.found):
            faults.found.append(
                Fault(f"has no {name}{ending or ' sheet'}; every case needs markets and firms", str(path))
            )
    return _network(sheets, faults)


def _holds_results(listed: Mapping[str, tuple[str | None, str]], read: Callable[[str, str], Sheet]) -> bool:
    firms = next((source for source, (name, _) in listed.items() if name == "firms"), None)
    return firms is not None and {"profit", "capacity_rent"} <= set(read(firms, "firms").frame.columns)


def _match_names(listed: Mapping[str, tuple[str | None, str]], ending: str, faults: Faults) -> dict[str, str]:
    """The file or sheet of each table. A near miss is a fault, as its table would go unread."""
    sources: dict[str, str] = {}
    for source, (name, _) in listed.items():
        if name in sources:
            faults.found.append(
                Fault(f"is a second {name} table, beside {sources[name]}; remove one", source)
            )
        elif name:
            sources[name] = source
    absent = [name for name in SCHEMAS if name not in sources]
    for source, (name, stem) in listed.items():
        if name:
            continue
        words = re.split(r"[^a-z]+", plain_name(stem))
        copy_of = next(
            (
                table
                for table in absent
                if [w for w in words if w not in ("", "copy", "of", "v", "new", "final")] == table.split("_")
            ),
            None,
        )
        slip = None if known_name(stem, sources) else near_miss(stem, SCHEMAS)
        if meant := copy_of or slip:
            message = (
                f"is not read under this name; did you mean '{meant}{ending}'? Save it as that, "
                "or give it a clearly different name"
            )
            faults.found.append(Fault(message, source))
    return sources


def _network(sheets: dict[str, Sheet], faults: Faults) -> Network:
    marks = set().union(
        *(decimal_marks(sheet.frame, SCHEMAS[name].numbers) for name, sheet in sheets.items())
    )
    frames, origins = {}, {}
    for name, sheet in sheets.items():
        frame, origin = sheet.frame, sheet.origin
        if origin.decimal_mark is None and len(marks) == 1:  # the case's other files settle it
            origin = replace(origin, decimal_mark=next(iter(marks)))
        for position, (header, cells) in enumerate(frame.items()):
            if not known_name(header, SCHEMAS[name].columns):
                frame.isetitem(position, typed(cells, origin.decimal_mark))
        frames[name], origins[name] = frame, origin
    for name in sheets.keys() & {"firms", "markets"}:
        _check_for_footers(sheets[name], name[:-1], faults)
    if (
        faults.found and not {"markets", "firms"} <= frames.keys()
    ):  # every reference to them would be a fault too
        for name, frame in frames.items():
            read_table(name, frame, faults, origins[name])
        faults.raise_if_any()
    return network_from_frames(frames, origins, faults)


def _check_for_footers(sheet: Sheet, kind: str, faults: Faults) -> None:
    """A footnote or a row of totals would otherwise enter the game as one more firm or market."""
    frame = sheet.frame
    names = next((cells for header, cells in frame.items() if known_name(header, [kind])), None)
    if names is None or len(frame) < 2:
        return
    for row in range(max(len(frame) - 5, 1), len(frame)):
        name, what = str(names.iloc[row]).strip(), ""
        if _FOOTNOTE.match(name) and (frame.iloc[row].dropna().astype(str).str.strip() != "").sum() == 1:
            what = "a footnote"
        elif name.lower() in ("total", "sum") and row > 1:
            numbers = frame.iloc[: row + 1].apply(
                lambda cells: pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
            )
            if (np.isclose(numbers.iloc[:-1].sum(), numbers.iloc[-1]) & (numbers.iloc[-1] != 0)).any():
                what = "a row of totals"
        if what:
            message = f"{name!r} looks like {what}, not a {kind}; delete the row, or rename the {kind}"
            faults.found.append(Fault(message, sheet.origin.label, int(sheet.origin.row_numbers[row]), kind))


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path, is_replaced: Callable[[Path], bool]) -> None:
    """A workbook or a CSV folder, by the path's ending."""
    if is_workbook(path):
        with new_file(path) as scratch:
            workbook.write_workbook(tables, scratch)
        return
    if path.suffix.lower() in (*_TEXT_SUFFIXES, ".xls", ".ods", ".json") or path.is_file():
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
