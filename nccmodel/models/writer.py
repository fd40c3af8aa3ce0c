"""What both Pyomo models share: Vars, Params and rows, all read from the compiled arrays."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ParamSpec

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from nccmodel.algebra.redundancy import independent_rows
from nccmodel.drivers import embedded_ipopt  # noqa: F401 - whoever has a model can name the solver
from nccmodel.drivers.records import RECORD
from nccmodel.errors import InputError, OutOfTime
from nccmodel.game.changes import effective
from nccmodel.maths.expression import FUNCTIONS, Maths
from nccmodel.maths.families import LINEAR_COST, QUADRATIC_COST
from nccmodel.maths.functions import CONSTANT_PREFIX, Array, Functions, Term
from nccmodel.parts.layout import Block, Variables
from nccmodel.problem.compile import declared_numbers
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales
from nccmodel.tables.schema import SCHEMAS

PYOMO: Maths = {name: getattr(pyo, name) for name in FUNCTIONS}
P = ParamSpec("P")
Cell = tuple[str, str, int]  # table, column, and the row's position in all periods
_ALWAYS_PARAMS = (LINEAR_COST, QUADRATIC_COST)  # users may want to raise a cost that is now 0
_FRICTION = 1e-8  # of a variable's price over its quantity: the finishing steps undo so small a bias


def without_garbage_collection(build: Callable[P, None]) -> Callable[P, None]:
    """Python's collector rescans a growing model again and again, which makes building superlinear."""

    @functools.wraps(build)
    def paused(*args: P.args, **keywords: P.kwargs) -> None:
        with PauseGC():
            build(*args, **keywords)

    return paused


@dataclass
class Record:
    """Kept on the block, and copied with it, so that the game can be read back as it then is."""

    problem: Problem
    method: str = ""
    unit: Array = field(default_factory=lambda: np.empty(0))  # each Var holds its quantity over this
    variables: list[Any] = field(default_factory=list)
    inputs: dict[tuple[str, str], tuple[Array, list[Any]]] = field(
        default_factory=dict
    )  # rows and their Params
    given: dict[int, Any] = field(default_factory=dict)  # variables that equal the user's expressions
    frozen: Array = field(default_factory=lambda: np.empty(0, bool))
    components: set[str] = field(default_factory=set)
    originals: list[tuple[Any, Any]] = field(
        default_factory=list
    )  # each row and objective, with its expression
    ceilings: list[tuple[Any, Any]] = field(default_factory=list)  # bounds beyond which a cost is undefined
    money: float = 1.0  # the typical size of a complementarity product

    def values(self) -> Array:
        return self.unit * np.array([np.nan if v.value is None else v.value for v in self.variables], float)


class ModelWriter:
    def __init__(
        self,
        block: Any,
        problem: Problem,
        scales: Scales,
        start: Point,
        rescaled: bool = False,
        deadline: float = math.inf,
        overrides: Mapping[Cell, Any] | None = None,
    ) -> None:
        """A `rescaled` model has variables and rows near 1, for solvers whose tolerances are absolute."""
        self.block, self.problem, self.game, self.scales, self.start = (
            block,
            problem,
            problem.game,
            scales,
            start,
        )
        self.deadline, self.overrides = deadline, dict(overrides or {})
        units = (scales.quantity, scales.price, *scales.of_rows(problem))
        self.quantity_unit, self.price_unit, self.row_unit, self.multiplier_unit = (
            unit if rescaled else np.ones(len(unit)) for unit in units
        )
        self.rescaled = rescaled
        self.frozen = problem.lower == problem.upper if rescaled else _must_be_closed(problem)
        self.live_rows = independent_rows(problem, ~self.frozen)
        self.record = Record(problem, unit=self.quantity_unit, frozen=self.frozen)
        self.x: list[Any] = []
        self._keys: dict[str, list[Any]] = {}
        self._inputs: dict[tuple[str, str], dict[int, Any]] = {}
        setattr(block, RECORD, self.record)
        self._declared: tuple[list[Any], list[Any], list[Any], dict[tuple[int, int], Any]] | None = None
        game = self.game
        for table in ("periods", "edges", "markets", "firms", *(part.name for part in game.parts[1:])):
            if table == "edges":
                first = slice(game.tables["edges"].size)
                pairs = zip(
                    game.names_at("firms", game.edge_firm[first]),
                    game.names_at("markets", game.edge_market[first]),
                )
                self.add(table, pyo.Set(initialize=list(pairs), dimen=2))
            elif table in game.names and game.tables[table].size:
                self.add(table, pyo.Set(initialize=game.names[table].tolist(), dimen=1))

    def add(self, name: str, component: Any) -> Any:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
        if self.block.component(name) is not None:
            raise InputError(f"the block already has a component called {name!r}; pass an empty Block")
        self.block.add_component(name, component)
        self.record.components.add(name)
        return component

    def keys(self, block: Block) -> list[Any]:
        return block.keys(self.game)

    def index(self, block: Block) -> Any:
        """A table's Set, if the block has one member for each of its rows, and else the block's keys."""
        table = "edges" if block.name == "sales" else block.index[0][0]
        whole = block.name == "sales" or (len(block.index) == 1 and block.size == self.game.count(table))
        if not whole or not isinstance(self.block.component(table), pyo.Set):
            return self.keys(block)
        return self._set_of(table, block.period is None)

    def _set_of(self, table: str, timed: bool) -> Any:
        own = self.block.component(table)
        return self.block.periods * own if timed and self.game.has_periods else own

    def inputs(self, table: str, column: str, rows: Iterable[int] | None = None) -> dict[int, Any]:
        """By row: the mutable Param that holds a cell, or the user's expression that stands for it."""
        if (table, column) not in self._inputs:
            whole = self._set_of(table, SCHEMAS[table].timed)
            if table not in self._keys:
                self._keys[table] = list(whole)
            keys, numbers = self._keys[table], effective(self.game, self.game.tables[table], column).tolist()
            rows = range(len(keys)) if rows is None else sorted(rows)
            own = [row for row in rows if (table, column, row) not in self.overrides]
            name = (
                column
                if table == "markets" or column in ("conduct", "contract")
                else f"{table[:-1]}_{column}"
            )
            index = whole if len(own) == len(keys) else [keys[row] for row in own]
            found = {row: self.overrides.pop((table, column, row), None) for row in rows}
            if own:
                initial = {keys[row]: numbers[row] for row in own}
                found |= zip(
                    own,
                    self.add(
                        name, pyo.Param(index, initialize=initial, mutable=True, within=pyo.Reals)
                    ).values(),
                )
            self._inputs[table, column] = found
            self.record.inputs[table, column] = np.array(list(found), int), list(found.values())
        return self._inputs[table, column]

    def declare(self, finite_only: bool) -> None:
        """Have the parts state their bounds and rows again, this time in Params."""
        problem = self.problem
        if self.rescaled:
            self._declared = problem.lower.tolist(), problem.upper.tolist(), problem.b.tolist(), {}
            return
        layout = declared_numbers(
            self.game, lambda table, column: self._read(table, column, finite_only), problem.layout
        )
        lower, upper, b = (np.zeros(size, object) for size in (layout.width, layout.width, layout.height))
        for bounds, assignments in ((lower, layout.lower), (upper, layout.upper)):
            for columns, values in assignments:
                bounds[columns] = values
        for rows, values in layout.constants:
            b[rows] += values
        weights: dict[tuple[int, int], Any] = {}
        for rows, columns, values in layout.entries:
            if np.asarray(values).dtype.kind == "O":
                for cell, value in zip(zip(rows.tolist(), columns.tolist()), values):
                    weights[cell] = weights.get(cell, 0) + value
        self._declared = lower.tolist(), upper.tolist(), b.tolist(), weights

    def _read(self, table: str, column: str, finite_only: bool) -> Array:
        """A column with Params in place of its numbers. Columns that the case does not use get none."""
        numbers, kind = self.game.numbers(table, column), SCHEMAS[table].numbers[column]
        if not kind.is_param or (kind.format > 1 and column not in self.game.timed[table].columns):
            return numbers
        wanted = np.isfinite(numbers) if finite_only else ~np.isnan(numbers)
        cells = numbers.astype(object)
        for row, param in self.inputs(table, column, np.flatnonzero(wanted).tolist()).items():
            cells[row] = param
        return cells

    def bounds(self, block: Variables, finite_only: bool) -> tuple[list[Any], list[Any]]:
        """Each variable's bounds, in terms of Params. None is no bound."""
        assert self._declared is not None
        stated = self.problem.stated_lower, self.problem.stated_upper
        lower, upper = (
            [
                None if math.isinf(number) and (finite_only or isinstance(bound, float)) else bound
                for bound, number in zip(declared[block.span], numbers[block.span].tolist())
            ]
            for declared, numbers in zip(self._declared[:2], stated)
        )
        return lower, upper

    def weight(self, row: int, column: int, number: float) -> Any:
        """An entry of A, which is `number` unless it is made of Params."""
        assert self._declared is not None
        return self._declared[3].get((row, column), number)

    def add_variables(self, block: Variables) -> list[Any]:
        variables = list(self.add(block.name, pyo.Var(self.index(block))).values())
        units, start = (
            self.quantity_unit[block.span].tolist(),
            np.where(self.frozen, self.problem.lower, self.start.x)[block.span].tolist(),
        )
        for variable, unit, quantity, frozen in zip(
            variables, units, start, self.frozen[block.span].tolist()
        ):
            variable.set_value(quantity / unit)
            if frozen:
                variable.fix(quantity / unit)
            self.x.append(quantity if frozen else variable if unit == 1 else unit * variable)
        self.record.variables += variables
        return variables

    def add_rows(self) -> None:
        assert self._declared is not None
        matrix, x = self.problem.matrix, self.x
        columns, weights, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
        for block in self.problem.rows.values():
            if not block.size:
                continue
            rows = self.add(block.name, pyo.Constraint(self.index(block)))
            for row, key in zip(block.positions.tolist(), self.keys(block)):
                if self.live_rows[row]:
                    unit, entries = float(self.row_unit[row]), range(starts[row], starts[row + 1])
                    body = sum(
                        self.weight(row, columns[entry], weights[entry]) / unit * x[columns[entry]]
                        for entry in entries
                    )
                    rows[key] = body == self._declared[2][row] / unit
                    self.record.originals.append((rows[key], rows[key].expr))

    def expressions(
        self, table: str, functions: Functions, arguments: list[Any], order: int, skip: Array
    ) -> list[Any]:
        """Each row's function, or a derivative of it, in terms of Params."""
        totals: list[Any] = [0] * functions.size
        users: dict[str, set[int]] = {}
        for term in functions.terms:
            for name in term.family.level.symbols - {"x"}:
                users.setdefault(name, set()).update(term.rows.tolist())
        for term in functions.terms:
            expr = term.family.expr(order)
            values = {
                name: dict(zip(term.rows.tolist(), term.parameters[name].tolist()))
                if name.startswith(CONSTANT_PREFIX)
                else self.inputs(table, name, users[name])
                for name in sorted(term.family.level.symbols - {"x"})
            }
            for row in term.rows[~skip[term.rows]].tolist():
                if row % 1000 == 0 and time.perf_counter() > self.deadline:
                    raise OutOfTime
                totals[row] += expr(
                    {name: cells[row] for name, cells in values.items()} | {"x": arguments[row]}, PYOMO
                )
        return totals

    def prices(self, order: int) -> list[Any]:
        span = self.problem["demand"]
        return self.expressions("markets", self.game.prices, self.x[span], order, self.frozen[span])

    def costs(self, order: int) -> Iterator[tuple[Variables, list[Any]]]:
        for block in self.problem.columns.values():
            if not block.size or (costs := self.problem.costs_of(block)) is None:
                continue
            functions = costs.function
            if block.table and not self.rescaled:
                every = [Term(family, np.arange(block.size), {}) for family in _ALWAYS_PARAMS]
                others = [term for term in functions.terms if term.family not in _ALWAYS_PARAMS]
                functions = Functions(block.size, every + others)
            table = block.table or block.index[0][0]
            yield (
                block,
                self.expressions(table, functions, self.x[block.span], order, self.frozen[block.span]),
            )

    def frictions(self) -> Iterator[tuple[int, float]]:
        """Tiny quadratic costs, in a rescaled model only, on what could grow for free and send Ipopt to infinity."""
        problem = self.problem
        for block in problem.columns.values() if self.rescaled else ():
            if block.costless is not None:
                free = block.costless & np.isinf(problem.upper - problem.lower)[block.span]
                for column in block.positions[free].tolist():
                    yield column, _FRICTION * float(self.scales.price[column] / self.scales.quantity[column])

    def joint_costs(self) -> Iterator[tuple[Any, list[int], dict[str, Any]]]:
        """Each joint cost in each period, with its edges, and its sales by market."""
        for joint in self.game.joint:
            for edges in joint.edges.reshape(len(joint.markets), self.game.periods.count).T.tolist():
                yield joint, edges, {market: self.x[edge] for market, edge in zip(joint.markets, edges)}

    def markups(self) -> Iterator[tuple[int, int, Any, Any]]:
        """For each open markup: its variable, its market, its conduct, and its quantity less its contract."""
        markups = self.problem.markups
        if not self.game.count("edges"):
            return
        conduct, contract = self.inputs("edges", "conduct"), self.inputs("edges", "contract")
        members: list[list[int]] = [[] for _ in markups.market]
        for edge, markup in enumerate(markups.of_edge.tolist()):
            members[markup].append(edge)
        for column, market, edges in zip(
            range(markups.span.start, markups.span.stop), markups.market.tolist(), members
        ):
            if not self.frozen[column]:
                leader = edges[0] if len(edges) == 1 else max(edges, key=self.game.conduct.__getitem__)
                hedged = [contract[edge] for edge in edges if not self.rescaled or self.game.contract[edge]]
                yield column, market, conduct[leader], self.x[column] - sum(hedged)


def _must_be_closed(problem: Problem) -> Array:
    """In a model that users may change, only what would otherwise be infinite or wrong stays closed."""
    game, frozen = problem.game, np.zeros(len(problem.lower), bool)
    finite = np.isfinite([problem.price(np.zeros(len(frozen)), order) for order in (0, 1)]).all(axis=0)
    dead = problem.closed[problem["demand"]] & (~finite | game.settings.arbitrage)
    frozen[problem["demand"]], frozen[problem["sales"]] = dead, dead[game.edge_market]
    frozen[problem.markups.span] = dead[problem.markups.market]
    for block in problem.columns.values():
        if block.is_traded:
            frozen[block.span] = dead
    return frozen & problem.closed
