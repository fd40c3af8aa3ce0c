"""A sweep's table of scenarios, from a DataFrame or a file."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.io.cases import PathLike, is_workbook
from nccmodel.io.delimited import read_csv
from nccmodel.io.sheets import Sheet
from nccmodel.io.workbook import Workbook
from nccmodel.network.network import as_frame
from nccmodel.network.table_changes import notes_on_no_effect
from nccmodel.tables.addresses import Address, cells_in
from nccmodel.tables.cell_columns import split_cell_header, table_of_cell
from nccmodel.tables.cells import Broken, as_name
from nccmodel.tables.headers import known_name, names_a_cell, tables_with_numbers
from nccmodel.tables.notes import is_marked_as_note, unused_notes
from nccmodel.tables.number_columns import holds_numbers, read_numbers, typed
from nccmodel.tables.outer_rows import units_into_headers, without_rows
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.stated_units import StatedUnit, check_units
from nccmodel.tables.table import Origin
from nccmodel.tables.totals import is_total_word, looks_like_totals, totals_note


@dataclass(frozen=True)
class ScenarioTable:
    frame: pd.DataFrame  # indexed by scenario; a cell that is no number is Broken, and fails its row alone
    addresses: dict[str, Address]  # of the columns that change cells
    notes: list[str]


def read_scenarios(source: pd.DataFrame | PathLike, game: Game) -> ScenarioTable:
    notes: list[str] = []
    frame, origin = _data_rows(source, notes)
    place = origin.label if origin else "scenarios"
    frame = _by_name(frame, origin)
    columns, units = {}, []
    for header, cells in frame.items():
        address, column, unit = split_cell_header(str(header))
        if column and (unit or cells.dtype.kind not in "fiu"):
            found = read_numbers(cells, column, origin.decimal_mark if origin else ".", unit)
            notes += [f"{place}: column {header!r} {doubt}" for doubt in found.doubts]
            units += [
                StatedUnit(found.unit, table_of_cell(address), column, f"column {address} of {place}")
            ] * bool(found.unit)
            cells = pd.Series(found.values, frame.index, object if found.reasons else float)
            for row, reason in found.reasons.items():
                cells.iloc[row] = Broken(reason)
        elif origin:
            cells = typed(cells, origin.decimal_mark)
        name = address if unit else str(header)
        if name in columns:
            raise InputError(f"the scenarios have the column {name!r} twice; keep one")
        columns[name] = cells
    frame = pd.DataFrame(columns, frame.index)
    addresses = _addresses(game, list(columns), place)
    unused = (
        h for h in columns if h not in addresses and not is_marked_as_note(h) and holds_numbers(frame[h])
    )
    notes += unused_notes("column", dict.fromkeys(unused), place)
    for at in addresses.values():
        notes += notes_on_no_effect(game, at.table, at.column, at.rows)
    notes += check_units(game.tables["settings"], units)[0]
    return ScenarioTable(frame, addresses, notes + _totals_notes(frame[list(addresses)], place))


def _data_rows(source: pd.DataFrame | PathLike, notes: list[str]) -> tuple[pd.DataFrame, Origin | None]:
    origin = None
    if not isinstance(source, str | os.PathLike):
        frame = as_frame("scenarios", source)
    else:
        path = Path(source)
        sheet = _sheet_of_scenarios(path, notes) if is_workbook(path) else read_csv(path, ["scenario"])
        frame, origin = sheet.frame, sheet.origin
    numeric = [split_cell_header(str(header))[1] is not None for header in frame.columns]
    if origin and (with_units := units_into_headers(frame, numeric)) is not None:
        frame, origin = without_rows(with_units, origin, [0])
    if not len(frame):
        if origin:
            raise InputError([Fault("has a header but no rows; add a row for each scenario", origin.label)])
        notes.append("The table of scenarios has no rows.")
    return frame.set_axis(range(1, len(frame) + 1)) if origin else frame, origin


def _sheet_of_scenarios(path: Path, notes: list[str]) -> Sheet:
    """The sheet called scenarios, or else the first whose headers name cells."""
    book = Workbook(path)
    fitting = [name for name in book.names if any(map(names_a_cell, book.first_texts(name)))]
    fitting = [name for name in fitting if not known_name(name, SCHEMAS)]  # the case may share the workbook
    named = [name for name in book.names if known_name(name, ["scenarios"])]
    chosen = [*named, *sorted(fitting, key=is_marked_as_note), *book.names][0]
    others = (name for name in fitting if name != chosen and not is_marked_as_note(name))
    notes += unused_notes("sheet", dict.fromkeys(others), path.name)
    return book.read(chosen, ["scenario"])


def _by_name(frame: pd.DataFrame, origin: Origin | None) -> pd.DataFrame:
    """The table indexed by its `scenario` column, or else by its index."""
    named = next((k for k, header in enumerate(frame.columns) if known_name(header, ["scenario"])), None)
    cells = frame.index if named is None else frame.iloc[:, named]
    names = pd.Index([as_name(name) for name in cells], name="scenario", dtype=object)
    broken = np.array([isinstance(cell, Broken) for cell in cells], bool)
    if (bad := names.isna() | names.duplicated() | broken).any():
        row = int(bad.argmax())
        message = f"{names[row] or ''!r} is blank or repeated; give each scenario its own name"
        place = (origin.label, int(origin.row_numbers[row])) if origin else ("scenarios", row + 1)
        raise InputError([Fault(names[row] if broken[row] else message, *place, "scenario")])
    return frame.iloc[:, [k for k in range(frame.shape[1]) if k != named]].set_axis(names)


def _addresses(game: Game, headers: list[str], place: str) -> dict[str, Address]:
    """The columns that change cells. Others are notes, unless they look like a slip."""
    addresses, faults = {}, []
    for header in headers:
        # Newer columns' names, such as duration, have always been free for notes here.
        is_bare = tables_with_numbers(header, 1) and not known_name(header, ("x", "y"))
        if ("." in header and not is_marked_as_note(header)) or is_bare:
            try:
                addresses[header] = cells_in(game.tables, header)
            except InputError as error:
                faults.append(Fault(str(error), place, None, header))
        elif game.has_periods and known_name(header, ["period"]):
            message = (
                "has no effect, as a scenario changes every period; for one, write table.row.column@period. "
                f"If it is a note, call it 'note_{header}'"
            )
            faults.append(Fault(message, place, None, header))
    if faults or not addresses:
        raise InputError(
            faults or "the scenarios change nothing; name columns table.row.column, such as firms.A.capacity"
        )
    return addresses


def _totals_notes(changes: pd.DataFrame, place: str) -> list[str]:
    amounts = [cells.to_numpy(float) for _, cells in changes.items() if cells.dtype.kind in "fiu"]
    if len(changes) < 3 or not looks_like_totals(name := changes.index[-1], changes.index[-2], amounts):
        return []
    if not is_total_word(name) and all(np.allclose(np.diff(values, 2), 0) for values in amounts):
        return []  # even steps such as 10, 20, 30 are what sweeps are made of
    warnings.warn(note := totals_note(place, name), stacklevel=4)
    return [note]
