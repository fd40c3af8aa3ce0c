"""A game's numbers as mutable Params, and its bounds and rows stated in terms of those."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nccmodel.game.demand import Segments
from nccmodel.maths.functions import Array
from nccmodel.models.components import Components
from nccmodel.network.table_changes import cell_values
from nccmodel.problem.compile import declared_numbers
from nccmodel.problem.layout import Variables
from nccmodel.problem.payoffs import PayoffTerm
from nccmodel.problem.problem import Problem
from nccmodel.tables.schema import SCHEMAS

Cell = tuple[str, str, int]  # table, column, and the row's position in all periods


@dataclass(frozen=True)
class Declared:
    """The compiled arrays, as numbers or as expressions of Params."""

    problem: Problem
    lower: list[Any]
    upper: list[Any]
    b: list[Any]
    entries: dict[tuple[int, int], Any]  # those of A that are made of Params
    terms: list[PayoffTerm]
    segments: dict[str, Segments]

    def bounds(self, block: Variables, finite_only: bool) -> tuple[list[Any], list[Any]]:
        """None is no bound. Unless `finite_only`, an infinite Param stays, as it may yet be changed."""

        def kept(declared: list[Any], numbers: Array) -> list[Any]:
            return [
                None if math.isinf(number) and (finite_only or isinstance(bound, float)) else bound
                for bound, number in zip(declared[block.span], numbers[block.span].tolist())
            ]

        return kept(self.lower, self.problem.stated_lower), kept(self.upper, self.problem.stated_upper)


def in_numbers(problem: Problem) -> Declared:
    lower, upper, b = (values.tolist() for values in (problem.lower, problem.upper, problem.b))
    return Declared(problem, lower, upper, b, {}, problem.layout.terms, problem.segments)


class Params:
    def __init__(self, model: Components, overrides: Mapping[Cell, Any]) -> None:
        self._model, self._game = model, model.game
        self.unused_overrides = dict(overrides)
        self._columns: dict[tuple[str, str], dict[int, Any]] = {}

    def column(self, table: str, column: str, rows: Iterable[int] | None = None) -> dict[int, Any]:
        """By position: the Param that holds a cell, or the user's expression that stands for it."""
        if (table, column) not in self._columns:
            rows = range(self._game.count(table)) if rows is None else sorted(rows)
            cells = {row: self.unused_overrides.pop((table, column, row), None) for row in rows}
            own = [row for row, cell in cells.items() if cell is None]
            cells |= self._add_for_the_horizon(table, column, own)
            cells |= self._add(table, column, [row for row in own if cells[row] is None])
            self._columns[table, column] = cells
            self._model.record.inputs[table, column] = np.array(list(cells), int), list(cells.values())
        return self._columns[table, column]

    def _add(self, table: str, column: str, rows: list[int]) -> dict[int, Any]:
        whole = self._model.set_of(table, SCHEMAS[table].timed)
        keys, numbers = list(whole), self._numbers(table, column)
        values = {keys[row]: numbers[row] for row in rows}
        is_bare = table == "markets" or column in ("conduct", "contract")
        name = column if is_bare else f"{table[:-1]}_{column}"
        return dict(zip(rows, self._param(name, values, whole if len(rows) == len(keys) else None)))

    def _add_for_the_horizon(self, table: str, column: str, rows: list[int]) -> dict[int, Any]:
        """A row that holds over the whole horizon has one Param for all periods, named after its block."""
        cells: dict[int, Any] = {}
        for block in self._model.problem.rows.values():
            if block.period is not None and block.index[0][0] == table:
                names, numbers = self._game.names[table], self._numbers(table, column)
                once = np.intersect1d(block.index[0][1], rows).tolist()
                params = self._param(f"{block.name}_{column}", {names[row]: numbers[row] for row in once})
                by_row = dict(zip(once, params))
                cells |= {row: by_row[row % len(names)] for row in rows if row % len(names) in by_row}
        return cells

    def _numbers(self, table: str, column: str) -> list[float]:
        return cell_values(self._game, self._game.tables[table], column).tolist()

    def _param(self, name: str, values: dict[Any, float], index: Any = None) -> list[Any]:
        if not values:
            return []
        index = list(values) if index is None else index
        param = pyo.Param(index, initialize=values, mutable=True, within=pyo.Reals)
        return list(self._model.add(name, param).values())

    def declare(self, finite_only: bool) -> Declared:
        """Have the parts state their bounds, rows and payoffs again, this time in Params."""
        problem = self._model.problem
        layout = declared_numbers(
            self._game, lambda table, column: self._read(table, column, finite_only), problem.layout
        )
        lower, upper, b = (np.zeros(size, object) for size in (layout.width, layout.width, layout.height))
        for bounds, assignments in ((lower, layout.lower), (upper, layout.upper)):
            for columns, values in assignments:
                bounds[columns] = values
        for rows, values in layout.constants:
            b[rows] += values
        entries: dict[tuple[int, int], Any] = {}
        for rows, columns, values in layout.entries:
            if np.asarray(values).dtype.kind == "O":
                for cell, value in zip(zip(rows.tolist(), columns.tolist()), values):
                    entries[cell] = entries.get(cell, 0) + value
        return Declared(
            problem, lower.tolist(), upper.tolist(), b.tolist(), entries, layout.terms, layout.segments
        )

    def _read(self, table: str, column: str, finite_only: bool) -> Array:
        """A column with Params in place of its numbers. Columns that the case does not use get none."""
        numbers, kind = self._game.numbers(table, column), SCHEMAS[table].numbers[column]
        if not kind.is_param or (kind.format > 1 and column not in self._game.timed[table].columns):
            return numbers
        wanted = np.isfinite(numbers) if finite_only else ~np.isnan(numbers)
        cells = numbers.astype(object)
        for row, param in self.column(table, column, np.flatnonzero(wanted).tolist()).items():
            cells[row] = param
        return cells
