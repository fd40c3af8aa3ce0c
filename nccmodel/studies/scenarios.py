"""A table of scenarios, and the solving of a run of them with warm starts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError, NccError, NoEquilibriumError, TimeLimitError
from nccmodel.game.network import Network, game_of, network_of
from nccmodel.game.resolve import resolve
from nccmodel.game.variants import set_cells
from nccmodel.io.cases import PathLike, is_workbook
from nccmodel.io.delimited import read_csv
from nccmodel.io.results import plain
from nccmodel.io.sheets import typed
from nccmodel.io.workbook import Workbook
from nccmodel.results.equilibrium import TOTALS, Equilibrium
from nccmodel.solvers.solve import solve
from nccmodel.studies.addresses import Address, cells_at
from nccmodel.tables.cells import as_name, as_number, is_blank
from nccmodel.tables.headers import known_name
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults

Record = dict[str, Any]
_NUMBER_COLUMNS = {column for schema in SCHEMAS.values() for column in schema.numbers} - {"x", "y"}


class _Unreadable(str):
    """Stands in a cell that is no number, and says why. It fails its own scenario alone."""


def fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Scenario:
    name: str
    cells: list[Any]

    @property
    def key(self) -> str:
        return fingerprint([plain(cell) for cell in self.cells])


def read_scenarios(source: pd.DataFrame | PathLike) -> pd.DataFrame:
    """The table indexed by scenario: its `scenario` column, or else its index."""
    mark: str | None = "."
    if isinstance(source, pd.DataFrame):
        frame = source.copy()
    else:
        path = Path(source)
        if is_workbook(path):
            book = Workbook(path)
            sheet = book.read(
                next((name for name in book.names if known_name(name, ["scenarios"])), book.names[0]),
                ["scenario"],
            )
        else:
            sheet = read_csv(path, ["scenario"])
        frame, mark = sheet.frame.set_axis(range(1, len(sheet.frame) + 1)), sheet.origin.decimal_mark
    frame.columns = [str(header) for header in frame.columns]
    if frame.columns.has_duplicates:
        raise InputError(
            f"the scenarios have the column {frame.columns[frame.columns.duplicated()][0]!r} twice; keep one"
        )
    named = next((header for header in frame.columns if known_name(header, ["scenario"])), None)
    names = pd.Index(
        [as_name(name) for name in (frame.pop(named) if named else frame.index)],
        name="scenario",
        dtype=object,
    )
    if (bad := names.isna() | names.duplicated()).any():
        message = f"{names[bad.argmax()]!r} is blank or repeated; give each scenario its own name"
        raise InputError([Fault(message, "scenarios", int(bad.argmax()) + 1, "scenario")])

    def number_if_possible(cell: Any) -> Any:
        try:
            return as_number(cell, mark)
        except ValueError as error:
            return _Unreadable(error)

    for header, cells in frame.items():
        if cells.dtype.kind not in "fiu":
            if "." in str(header) and known_name(str(header).rpartition(".")[2], _NUMBER_COLUMNS):
                values = [number_if_possible(cell) for cell in cells]
                frame[header] = pd.Series(
                    values, frame.index, object if any(isinstance(v, str) for v in values) else float
                )
            elif not isinstance(source, pd.DataFrame):
                frame[header] = typed(cells, mark)
    return frame.set_axis(names)


def changed_cells(network: Network, scenarios: pd.DataFrame) -> dict[str, Address]:
    """The columns that change cells. Others are notes, unless they look like a slip."""
    game, addresses, faults = game_of(network), {}, []
    for header in scenarios.columns:
        if "." in header or known_name(header, _NUMBER_COLUMNS):
            try:
                addresses[header] = cells_at(game, header)
            except InputError as error:
                faults.append(Fault(str(error), "scenarios", None, header))
    if faults or not addresses:
        raise InputError(
            faults or "the scenarios change nothing; name columns table.row.column, such as firms.A.capacity"
        )
    return addresses


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    network: Network
    addresses: list[Address]
    options: dict[str, Any]

    def variant(self, cells: Sequence[Any]) -> Network:
        game, faults = game_of(self.network), Faults()
        changes: dict[tuple[str, str], dict[int, Any]] = {}
        for address, cell in zip(self.addresses, cells):
            if isinstance(cell, _Unreadable):
                raise InputError([Fault(str(cell), address.table, None, address.column)])
            if not is_blank(cell):
                changes.setdefault((address.table, address.column), {}).update(
                    dict.fromkeys(address.rows.tolist(), cell)
                )
        tables = dict(game.tables)
        for (name, column), by_row in changes.items():
            tables[name] = set_cells(
                game, tables[name], column, np.array(list(by_row)), list(by_row.values()), faults
            )
        return network_of(resolve(tables, faults))

    def solve(self, network: Network, start: Equilibrium | None) -> Equilibrium:
        if self.options.get("method", "auto") == "auto" and not any(
            map(self.options.get, ("solver", "solver_options", "integer"))
        ):
            native = (
                "path_following" if game_of(network).extensions else "newton"
            )  # building a Pyomo model each time is slow
            try:
                options: dict[str, Any] = self.options | {"method": native}
                return solve(network, **options, start=start)
            except TimeLimitError:
                raise
            except NoEquilibriumError:
                start = None
        return solve(network, **self.options, start=start)

    def run(self, scenarios: Sequence[Scenario]) -> Generator[Record, None, None]:
        start = None
        for scenario in scenarios:
            try:
                start = result = self.solve(self.variant(scenario.cells), start)
            except Exception as error:
                yield failure(
                    scenario,
                    str(error) if isinstance(error, NccError) else f"{type(error).__name__}: {error}",
                )
                continue
            summary = {
                name: plain(getattr(result, name))
                for name in ("status", "method", "residual", "iterations", *TOTALS)
            }
            tables = {name: _columns(table) for name, table in result.tables.items()}
            yield {"scenario": scenario.name, "key": scenario.key, "summary": summary, "tables": tables}


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    columns = {str(name): table.index.get_level_values(name).tolist() for name in table.index.names}
    return columns | {str(name): [plain(cell) for cell in cells.tolist()] for name, cells in table.items()}


def failure(scenario: Scenario, message: str) -> Record:
    return {
        "scenario": scenario.name,
        "key": scenario.key,
        "summary": {"status": "failed", "error": message},
        "tables": {},
    }


def run_all(job: Job, scenarios: Sequence[Scenario]) -> list[Record]:
    return list(job.run(scenarios))
