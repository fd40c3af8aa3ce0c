"""What was observed, from a dictionary, a table or a file, as one list of numbers."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.io.cases import is_workbook
from nccmodel.io.delimited import read_csv
from nccmodel.io.workbook import Workbook
from nccmodel.maths.functions import Array
from nccmodel.parts import RESULT_TABLES
from nccmodel.studies.calibration.patterns import assigned, period_spellings, respelled_addresses
from nccmodel.tables.addresses import Address, cells_in
from nccmodel.tables.cell_columns import split_cell_header
from nccmodel.tables.cells import as_name, as_number, is_blank
from nccmodel.tables.headers import known_name
from nccmodel.tables.notes import is_marked_as_note, unused_notes
from nccmodel.tables.table import LISTED_PER_FAULT, Origin

_LISTED = ("cell", "value", "weight")  # the columns of a table with a row for each observation
_ROW_KINDS = ("scenario", "period")


@dataclass(frozen=True)
class Observed:
    """`cells`, `rows`, `values` and `weights` have an entry for each observation."""

    place: str  # what messages call the source
    cells: list[str]
    values: Array
    weights: Array
    row_kind: str = ""  # "period" or "scenario" if the source has a row for each
    rows: Array = field(default_factory=lambda: np.empty(0, int))
    row_names: list[str] = field(default_factory=list)
    inputs: dict[str, tuple[Address, list[Any]]] = field(default_factory=dict)  # each scenario's own cells
    notes: list[str] = field(default_factory=list)

    @property
    def index(self) -> pd.Index:
        if not self.row_kind:
            return pd.Index(self.cells, name="cell", dtype=object)
        rows = [self.row_names[row] for row in self.rows]
        return pd.MultiIndex.from_arrays([rows, self.cells], names=[self.row_kind, "cell"])

    def as_spelled_in(self, game: Game) -> Observed:
        """With the game's own names for the periods."""
        rows = _row_names(self.row_names, self.row_kind, game)
        return replace(self, cells=respelled_addresses(self.cells, game), row_names=rows)


def _row_names(names: list[str], kind: str, game: Game) -> list[str]:
    return list(map(period_spellings(names, game).__getitem__, names)) if kind == "period" else names


class _Reader:
    def __init__(self, place: str, origin: Origin | None = None) -> None:
        self.place, self.origin, self.faults = place, origin, list[Fault]()

    def fault(self, message: str, row: int | None = None, column: str = "") -> None:
        if row is not None:
            row = int(self.origin.row_numbers[row]) if self.origin else row + 1
        self.faults.append(Fault(message, self.place, row, column))

    def numbers(self, cells: pd.Series, column: str) -> Array:
        """With NaN for a blank."""
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiu":
            values = cells.to_numpy(float)
        else:
            values = np.full(len(cells), np.nan)
            for row, cell in enumerate(cells.tolist()):
                try:
                    values[row] = as_number(cell, self.origin.decimal_mark if self.origin else ".")
                except ValueError as error:
                    self.fault(str(error).replace("for the default", "if it is unknown"), row, column)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            self.fault(f"{values[row]} is not finite; give a number, or leave the cell blank", row, column)
        return values

    def raise_if_any(self) -> None:
        if self.faults:
            raise InputError(self.faults[:LISTED_PER_FAULT])


def read_observed(source: Any, game: Game, weights: Any = None) -> Observed:
    observed = _read(source, game, "observed")
    if not observed.cells:
        raise InputError(
            f"{observed.place} holds no number; give results such as {{'markets.north.price': 40}}"
        )
    if weights is not None:
        observed = replace(observed, weights=observed.weights * _weights(observed, weights, game))
    if (negative := observed.weights < 0).any():
        first = int(negative.argmax())
        raise InputError(
            f"the weight of {observed.cells[first]} is {observed.weights[first]:g}; give 0 or more"
        )
    if not observed.weights.any():
        raise InputError("every weight is 0, so there is nothing to fit; give some a value above 0")
    return observed


def _read(source: Any, game: Game, argument: str) -> Observed:
    if isinstance(source, str | os.PathLike):
        return _from_table(*_from_file(Path(source)), game)
    if isinstance(source, Mapping):
        source = dict(pair for cell, value in source.items() for pair in _row_by_row(cell, value, game))
    if isinstance(source, Mapping) and any(
        np.ndim(cell) or isinstance(cell, Mapping) for cell in source.values()
    ):
        try:
            source = pd.DataFrame(source)
        except ValueError as error:
            raise InputError(f"{argument} is no table: {error}; give each column one value a row") from None
    if isinstance(source, pd.DataFrame):
        return _from_table(source, _Reader(argument), game)
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(
            f"{argument} is a {type(source).__name__}; give a dictionary of result cells and numbers, a "
            "DataFrame or a file"
        )
    listed = pd.DataFrame(list(source.items()), columns=["cell", "value"], dtype=object)
    return _from_list(listed, _Reader(argument))


def _row_by_row(cell: Any, value: Any, game: Game) -> list[tuple[Any, Any]]:
    """A `*` with values by row, such as a column of a result table, stands for each of those rows."""
    table, star, column = str(cell).replace(".*.*.", ".*.").partition(".*.")
    if not (star and table in RESULT_TABLES and isinstance(value, pd.Series | Mapping)):
        return [(cell, value)]
    values = pd.Series(value)
    if RESULT_TABLES[table].index[0] not in values.index.names and not _name_rows(values.index, table, game):
        return [(cell, value)]
    pairs = []
    for key, number in values.items():
        names = [str(as_name(name)) for name in (key if isinstance(key, tuple) else [key])]
        when = f"@{names.pop(0)}" if len(names) > len(RESULT_TABLES[table].index) else ""
        pairs.append((".".join([table, *names, column]) + when, number))
    return pairs


def _name_rows(labels: Any, table: str, game: Game) -> bool:
    """Whether the labels are names of the table's rows, and not of periods."""
    names = pd.Index([as_name(label) for label in labels], dtype=object)
    if not names.isin(game.names.get(table, [])).all():
        return False
    return not set(period_spellings(names, game).values()) <= set(game.periods.names)


def _from_file(path: Path) -> tuple[pd.DataFrame, _Reader]:
    known = [*_LISTED, *_ROW_KINDS]
    if is_workbook(path):
        book = Workbook(path)
        named = [name for name in book.names if known_name(name, ["observed", "observations"])]
        if not named and len(book.names) > 1:
            raise InputError(
                [Fault("has several sheets; call the one with the observations 'observed'", path.name)]
            )
        sheet = book.read([*named, *book.names][0], known)
    else:
        sheet = read_csv(path, known)
    frame = sheet.frame
    return frame.set_axis(range(1, len(frame) + 1)), _Reader(sheet.origin.label, sheet.origin)


def _from_table(frame: pd.DataFrame, reader: _Reader, game: Game) -> Observed:
    headers = [known_name(header, [*_LISTED, *_ROW_KINDS]) or str(header).strip() for header in frame.columns]
    for header in pd.Index(headers)[pd.Index(headers).duplicated()]:
        reader.fault("is there twice; keep one", column=header)
    reader.raise_if_any()
    frame = frame.set_axis(headers, axis=1)
    frame = frame[[header for header in headers if not is_marked_as_note(header)]]
    if "cell" in frame and "value" in frame:
        return _from_list(frame, reader)
    return _from_rows(frame, reader, game)


def _from_list(frame: pd.DataFrame, reader: _Reader) -> Observed:
    values = reader.numbers(frame["value"], "value")
    weights = reader.numbers(frame["weight"], "weight") if "weight" in frame else np.ones(len(frame))
    cells, given = [str(cell).strip() for cell in frame["cell"]], ~np.isnan(values)
    if "period" in frame:
        cells = [
            c if is_blank(period) else f"{c}@{as_name(period)}" for c, period in zip(cells, frame["period"])
        ]
    if "scenario" in frame:
        reader.fault("needs a row for each scenario, with a column for each cell", column="scenario")
    reader.raise_if_any()
    notes = unused_notes(
        "column", dict.fromkeys(h for h in frame if h not in (*_LISTED, "period")), reader.place
    )
    notes += [
        f"Not used: {cell} of {reader.place}, which has no value." for cell in np.array(cells)[~given][:5]
    ]
    kept = [cell for cell, is_given in zip(cells, given) if is_given]
    return Observed(reader.place, kept, values[given], np.nan_to_num(weights, nan=1.0)[given], notes=notes)


def _from_rows(frame: pd.DataFrame, reader: _Reader, game: Game) -> Observed:
    stated = [kind for kind in _ROW_KINDS if kind in frame or kind in frame.index.names]
    if len(stated) > 1 or frame.index.nlevels > 1:
        raise InputError(
            f"{reader.place} needs one row for each period or for each scenario, not for both; within a "
            "scenario, name periods in the headers, as in markets.north.price@winter"
        )
    kind = "period" if game.has_periods and stated != ["scenario"] else "scenario"
    labels = frame[stated[0]] if stated and stated[0] in frame else frame.index
    names = [as_name(label) or "" for label in labels]
    repeated = pd.Index(_row_names(names, kind, game)).duplicated()
    for row in np.flatnonzero(repeated | (np.array(names, object) == "")).tolist():
        reader.fault(f"{names[row]!r} is blank or repeated; give each {kind} one row", row, kind)
    inputs, results, unused = {}, {}, []
    for header in (header for header in frame.columns if header not in _ROW_KINDS):
        if "." not in header:
            unused.append(header)
        elif ".*." in header and not stated and _name_rows(names, header.partition(".")[0], game):
            reader.fault(
                f"adds up all rows, for each {kind}; give values by row in a dictionary", column=header
            )
        elif not _is_input(header):
            results[header] = reader.numbers(frame[header], header)
        elif kind == "period":
            reader.fault("is an input; put it in the network's periods table", column=header)
        else:
            inputs[header] = _scenario_column(frame[header], header, reader, game)
    reader.raise_if_any()
    grid = np.array(list(results.values())).reshape(len(results), len(frame)).T
    rows, columns = np.nonzero(~np.isnan(grid))
    headers = list(results)
    unused += [header for header, values in results.items() if np.isnan(values).all()]
    notes = unused_notes("column", dict.fromkeys(unused), reader.place)
    cells = [headers[column] for column in columns]
    return Observed(
        reader.place, cells, grid[rows, columns], np.ones(len(rows)), kind, rows, names, inputs, notes
    )


def _is_input(header: str) -> bool:
    cell = header.rpartition("@")[0] or header
    table, column = known_name(cell.partition(".")[0], RESULT_TABLES), cell.rpartition(".")[2]
    if table and known_name(column, RESULT_TABLES[table].units):
        return False
    return split_cell_header(cell)[1] is not None


def _scenario_column(cells: pd.Series, header: str, reader: _Reader, game: Game) -> Any:
    try:
        address = cells_in(game.tables, header)
    except InputError as error:
        return reader.fault(str(error), column=header)
    values = []
    for row, cell in enumerate(cells.tolist()):
        try:
            value = as_number(cell, reader.origin.decimal_mark if reader.origin else ".")
            values.append(None if np.isnan(value) else value)
        except ValueError as error:
            reader.fault(str(error), row, header)
    return address, values


def _weights(observed: Observed, weights: Any, game: Game) -> Array:
    given = _read(weights, game, "weights")
    observed = observed.as_spelled_in(game)
    if not given.row_kind:
        rows = [observed.row_names[row] for row in observed.rows] if observed.row_kind else None
        names = [(cell, f"{cell}@{rows[k]}") if rows else (cell,) for k, cell in enumerate(observed.cells)]
        found = assigned(dict(zip(given.cells, given.values)), names, "weights", "observed cell", game)
        return np.array([1.0 if weight is None else weight for weight in found])
    given = given.as_spelled_in(game)
    for own, known in ((given.cells, observed.cells), (given.row_names, observed.row_names)):
        for name in sorted(set(own) - set(known)):
            raise InputError(
                f"weights has {name!r}, which observed has not; give them the same rows and columns"
            )
    return pd.Series(given.values, given.index).reindex(observed.index, fill_value=1.0).to_numpy()
