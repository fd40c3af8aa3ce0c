"""Scenarios, and the solving of a run of them with warm starts."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from nccmodel.errors import Fault, InputError, MethodError, NccError, NoEquilibriumError, TimeLimitError
from nccmodel.io.results import plain
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.network import Network, game_of, network_of
from nccmodel.results.equilibrium import TOTALS, Equilibrium
from nccmodel.solvers.diagnose import diagnose
from nccmodel.solvers.solve import solve
from nccmodel.tables.addresses import Address
from nccmodel.tables.cells import Broken, is_blank
from nccmodel.tables.notes import input_notes

Record = dict[str, Any]


def fingerprint(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Scenario:
    name: str
    cells: list[Any]

    @property
    def key(self) -> str:
        return fingerprint([plain(cell) for cell in self.cells])

    @property
    def kind(self) -> tuple:
        """Uniqueness turns on where numbers lie against 0 and 1, so one scenario speaks for its kind."""
        return tuple(
            None
            if is_blank(cell)
            else (cell > 0, cell < 0, abs(cell) > 1, abs(cell) < 1)
            if isinstance(cell, float | int)
            else str(cell)
            for cell in self.cells
        )


class Runner(Protocol):
    """All that a worker needs."""

    def run(self, scenarios: Sequence[Scenario]) -> Generator[Record, None, None]: ...


@dataclass(frozen=True)
class Job:
    """A sweep's runner: the network, the cells that scenarios change, and the options of solve."""

    network: Network
    addresses: list[Address]
    options: dict[str, Any]

    def variant(self, cells: Sequence[Any]) -> Network:
        changes = []
        for at, cell in zip(self.addresses, cells):
            if isinstance(cell, Broken):
                raise InputError([Fault(str(cell), at.table, None, at.column)])
            if not is_blank(cell):
                changes.append(Change(at.table, at.column, at.rows, cell, at.period))
        return network_of(with_changes(game_of(self.network), changes))

    def solve(self, network: Network, start: Equilibrium | None) -> Equilibrium:
        if self.options.get("method", "auto") == "auto" and not any(
            map(self.options.get, ("solver", "solver_options", "integer"))
        ):
            # Building a Pyomo model each time is slow.
            native = "path_following" if game_of(network).extensions else "newton"
            try:
                options: dict[str, Any] = self.options | {"method": native}
                return solve(network, **options, start=start)
            except TimeLimitError:
                raise
            except (NoEquilibriumError, MethodError):
                start = None
        return solve(network, **self.options, start=start)

    def run(self, scenarios: Sequence[Scenario]) -> Generator[Record, None, None]:
        start, shared_notes = None, set(input_notes(game_of(self.network).tables))
        unique: dict[tuple, bool] = {}
        for scenario in scenarios:
            try:
                network = self.variant(scenario.cells)
                start = result = self.solve(network, start)
                if scenario.kind not in unique and all(unique.values()):
                    unique[scenario.kind] = _is_unique(network, self.options)
            except Exception as error:
                yield failure(scenario, cause_of(error))
                continue
            summary = {
                name: plain(getattr(result, name))
                for name in ("status", "method", "residual", "iterations", *TOTALS)
            }
            yield {
                "scenario": scenario.name,
                "key": scenario.key,
                "summary": summary,
                "tables": {name: _columns(table) for name, table in result.tables.items()},
                "notes": [note for note in result.notes if note not in shared_notes],
                "several": not unique.get(scenario.kind, True),
            }


def _is_unique(network: Network, options: dict[str, Any]) -> bool:
    """Whether the start cannot matter. The search in whole units takes no start."""
    try:
        return bool(options.get("integer")) or diagnose(network).unique
    except NccError:
        return False


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    columns = {str(name): table.index.get_level_values(name).tolist() for name in table.index.names}
    return columns | {str(name): [plain(cell) for cell in cells.tolist()] for name, cells in table.items()}


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, NccError) else f"{type(error).__name__}: {error}"


def failure(scenario: Scenario, message: str) -> Record:
    return {
        "scenario": scenario.name,
        "key": scenario.key,
        "summary": {"status": "failed", "error": message},
        "tables": {},
    }


def run_all(job: Runner, scenarios: Sequence[Scenario]) -> list[Record]:
    return list(job.run(scenarios))
