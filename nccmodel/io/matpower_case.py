"""A MATPOWER case as checked tables of the equipment in service, and what is left out of them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import Fault, InputError
from nccmodel.io.cases import PathLike
from nccmodel.io.grids import listing
from nccmodel.io.matlab.columns import COLUMNS
from nccmodel.io.matlab.statements import read_struct
from nccmodel.maths.graphs import islands
from nccmodel.tables.table import LISTED_PER_FAULT

_REFERENCE, _ISOLATED = 3, 4
_MAX_COLUMNS = 10_000  # a piecewise cost takes two for each of its points
_USED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS"],
    "gen": ["GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"],
    "branch": ["F_BUS", "T_BUS", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PMIN", "PMAX", "LOSS0", "LOSS1"],
    "gencost": ["MODEL", "NCOST"],
    "dclinecost": ["MODEL", "NCOST"],
}
_OPTIONAL = ("dcline", "dclinecost")
_MAY_BE_INFINITE = {"PMAX": np.inf, "RATE_A": np.inf, "PMIN": -np.inf}
_DESCRIPTIONS = ("version", "baseMVA", "areas", "bus_name", "gentype", "genfuel")
# Fields of MATPOWER and of PowerModels without which the case would be another problem.
_REFUSED = {
    **dict.fromkeys(("A", "l", "u"), "extra constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "extra costs"),
    **dict.fromkeys(("dcbus", "busdc", "dcconv", "convdc", "dcbranch", "branchdc"), "a DC grid"),
    "storage": "storage",
    "switch": "switches",
}


class MatpowerCase:
    """Each table has MATPOWER's column names, and its rows' numbers from 1 as the index.

    Buses are named by their numbers, as text. `faults` grows until `raise_faults` is called.
    """

    def __init__(self, case: PathLike | Mapping[str, Any]) -> None:
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        if isinstance(case, Mapping):
            self.label, self._fields = "the MATPOWER case", dict(case)
        else:
            self.label, self._fields = Path(case).name, read_struct(Path(case))
        self._check_fields()
        tables = {name: self._table(name) for name in _USED}
        self.generator_count = len(tables["gen"])
        self._check_cost_counts(tables)
        self._check_bus_numbers(tables["bus"])
        self.raise_faults()
        self._all_buses = tables["bus"]["BUS_I"]
        isolated = tables["bus"]["BUS_TYPE"] == _ISOLATED
        self.bus = tables["bus"][~isolated]
        self.bus_names = pd.Series([str(int(number)) for number in self.bus["BUS_I"]], self.bus["BUS_I"])
        self.gen = self._in_service("gen", tables["gen"], "GEN_STATUS", ["GEN_BUS"])
        self.branch = self._in_service("branch", tables["branch"], "BR_STATUS", ["F_BUS", "T_BUS"])
        self.dcline = self._in_service("dcline", tables["dcline"], "BR_STATUS", ["F_BUS", "T_BUS"])
        self.gencost = tables["gencost"].loc[self.gen.index]
        self.dclinecost = tables["dclinecost"][tables["dclinecost"].index.isin(self.dcline.index)]
        for name in _USED:
            self._check_numbers(name, getattr(self, name))
        self.raise_faults()
        self._note_what_is_ignored(tables["bus"][isolated])
        self._note_reference_buses()

    @property
    def base_mva(self) -> float:
        base = self._matrix("baseMVA")
        if base.size != 1 or not 0 < base.item() < np.inf:
            raise InputError(f"{self.label} needs a base power above 0; set mpc.baseMVA")
        return base.item()

    def refuse(self, table: str, column: str, cells: pd.Series, message: str) -> None:
        """Record a fault for each of these cells. `{value}` in the message is the cell's content."""
        place = f"{self.label}, {table}"
        for row, value in cells.iloc[:LISTED_PER_FAULT].items():
            self.faults.append(Fault(message.format(value=f"{value:.12g}"), place, row, column))
        if (more := len(cells) - LISTED_PER_FAULT) > 0:
            self.faults.append(Fault(f"{more:,} more rows have the same fault", place, None, column))

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def _check_fields(self) -> None:
        if (version := str(np.squeeze(self._fields.get("version", 2)))) not in ("1", "2", "1.0", "2.0"):
            raise InputError(f"{self.label} has version {version[:40]} of the format; save it as version 2")
        for name in _USED:
            if self._fields.get(name) is None and name not in _OPTIONAL:
                raise InputError(f"{self.label} has no {name} table; add mpc.{name}")
        for name, content in _REFUSED.items():
            if name in self._fields and np.size(self._fields[name]):
                message = f"mpc.{name} holds {content}, which cannot be imported; remove it"
                self.faults.append(Fault(message, self.label))

    def _matrix(self, name: str) -> np.ndarray:
        try:
            return np.atleast_2d(np.asarray(self._fields.get(name, ()), float))
        except (TypeError, ValueError):
            raise InputError(f"{self.label}: mpc.{name} is not a table of numbers; make it one") from None

    def _table(self, name: str) -> pd.DataFrame:
        matrix, columns = self._matrix(name), COLUMNS["gencost" if name == "dclinecost" else name].split()
        needed = columns.index(max(_USED[name], key=columns.index)) + 1
        if not matrix.size:
            matrix = np.empty((0, needed))
        if matrix.ndim != 2 or matrix.shape[1] < needed:
            raise InputError(
                f"{self.label}: mpc.{name} has {matrix.shape[-1]} columns; "
                f"give at least the {needed} up to {columns[needed - 1]}"
            )
        if matrix.shape[1] > _MAX_COLUMNS:
            raise InputError(
                f"{self.label}: mpc.{name} has {matrix.shape[1]:,} columns, over the limit of "
                f"{_MAX_COLUMNS:,}; end each row with a semicolon"
            )
        headers = [*columns, *range(len(columns), matrix.shape[1])][: matrix.shape[1]]
        return pd.DataFrame(matrix, pd.RangeIndex(1, len(matrix) + 1), headers)

    def _check_cost_counts(self, tables: dict[str, pd.DataFrame]) -> None:
        """With a row too many or too few, costs would go to the wrong equipment."""
        generators, costs, links, link_costs = (
            len(tables[name]) for name in ("gen", "gencost", "dcline", "dclinecost")
        )
        if costs not in (generators, 2 * generators):  # a second set is for reactive power
            message = f"has {generators} generators but {costs} costs; give each one row of mpc.gencost"
            self.faults.append(Fault(message, self.label))
        if link_costs not in (0, links):
            message = f"has {links} DC lines but {link_costs} costs; give each one row of mpc.dclinecost"
            self.faults.append(Fault(message, self.label))

    def _check_bus_numbers(self, bus: pd.DataFrame) -> None:
        numbers = bus["BUS_I"]
        whole = np.isfinite(numbers) & (numbers == numbers.round())
        self.refuse("bus", "BUS_I", numbers[~whole], "{value} is no bus number; give a whole number")
        self.refuse("bus", "BUS_I", numbers[numbers.duplicated()], "{value} is repeated; renumber one bus")

    def _in_service(self, name: str, table: pd.DataFrame, status: str, ends: list[str]) -> pd.DataFrame:
        """As in MATPOWER, what touches an isolated bus is out of service too."""
        table = table[~(table[status] <= 0)]  # a NaN stays, to be refused
        for end in ends:
            unknown = table[end][~table[end].isin(self._all_buses)]
            self.refuse(name, end, unknown, "{value} is not in mpc.bus; correct it or add the bus")
        return table[table[ends].isin(self.bus_names.index).all(axis=1)]

    def _check_numbers(self, name: str, table: pd.DataFrame) -> None:
        for column in _USED[name]:
            cells = table[column]
            unfit = ~np.isfinite(cells) & (cells != _MAY_BE_INFINITE.get(column, 0))
            self.refuse(name, column, cells[unfit], "{value} does not fit here; give a finite number")
        if "PMIN" in table:
            crossed = table["PMIN"][table["PMIN"] > table["PMAX"]]
            self.refuse(name, "PMIN", crossed, "{value} is above PMAX; correct one of the two")

    def _note_what_is_ignored(self, isolated: pd.DataFrame) -> None:
        def rows_with(table: pd.DataFrame, *columns: str, below: float = np.inf) -> int:
            sizes = table.filter(columns).abs()
            return int(((sizes > 0) & (sizes < below)).any(axis=1).sum())

        costs = self.gencost.to_numpy()
        stated = costs[:, 3] * np.where(costs[:, 0] == 1, 2, 1)  # a point takes two numbers
        surplus = (np.arange(costs.shape[1] - 4) >= stated[:, None]) & (np.abs(costs[:, 4:]) > 0)
        counts = {
            "angle limits": rows_with(self.branch, "ANGMIN", "ANGMAX", below=360),
            "start-up and shut-down costs": rows_with(self.gencost, "STARTUP", "SHUTDOWN"),
            "numbers in gencost beyond what NCOST counts": int(surplus.sum()),
            "ramp rates": rows_with(self.gen, "RAMP_AGC", "RAMP_10", "RAMP_30"),
            "loads at isolated buses": rows_with(isolated, "PD", "GS"),
        }
        ignored = ["resistance, voltages and reactive power"]
        ignored += [f"{what} ({count:,})" for what, count in counts.items() if count]
        known = (*_USED, *_DESCRIPTIONS, *_REFUSED)
        if others := dict.fromkeys(str(name).split(".")[0] for name in self._fields if name not in known):
            ignored.append(listing(f"mpc.{name}" for name in others))
        self.notes.append(f"Not imported from {self.label}: {'; '.join(ignored)}.")

    def _note_reference_buses(self) -> None:
        """MATPOWER holds the angle of every reference bus fixed, which constrains the flows between two."""
        start, end = (self.bus_names.index.get_indexer(self.branch[end]) for end in ("F_BUS", "T_BUS"))
        is_reference = (self.bus["BUS_TYPE"] == _REFERENCE).to_numpy()
        island = pd.Series(islands(len(self.bus), start, end)[1][is_reference])
        if len(shared := self.bus_names[is_reference][island.duplicated(keep=False).to_numpy()]):
            self.notes.append(
                f"The reference buses {listing(shared)} of {self.label} each share an island with another. "
                "MATPOWER fixes the angles of all of them, while here one angle an island is fixed, so flows "
                "and prices may differ from MATPOWER's."
            )
