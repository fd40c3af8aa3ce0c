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
from nccmodel.game.variants import effective
from nccmodel.maths.expression import FUNCTIONS, Maths
from nccmodel.maths.families import LINEAR_COST, QUADRATIC_COST, SCARCITY_CEILING
from nccmodel.maths.functions import CONSTANT_PREFIX, Array, Functions, Term
from nccmodel.problem.problem import Block, Point, Problem
from nccmodel.problem.scales import Scales

PYOMO: Maths = {name: getattr(pyo, name) for name in FUNCTIONS}
P = ParamSpec("P")
Cell = tuple[str, str, int]  # table, column, row
_OWN_SETS = {
    "sales": "edges",
    "demand": "markets",
    "total": "firms",
    "market_balance": "markets",
    "firm_balance": "firms",
    "output": "plants",
    "pipeline_flow": "pipelines",
    "pipeline_total": "pipelines",
    "line_flow": "lines",
    "trade": "markets",
    "slack": "limits",
    "limit": "limits",
}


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
        for name in ("sales", "demand", "total", "output", "pipeline_flow", "line_flow", "slack"):
            table = _OWN_SETS[name]
            self._keys[table] = problem.columns[name].keys(self.game)
            if self._keys[table] or name == "sales":
                self.add(table, pyo.Set(initialize=self._keys[table], dimen=2 if name == "sales" else 1))

    def add(self, name: str, component: Any) -> Any:
        if time.perf_counter() > self.deadline:
            raise OutOfTime
        if self.block.component(name) is not None:
            raise InputError(f"the block already has a component called {name!r}; pass an empty Block")
        self.block.add_component(name, component)
        self.record.components.add(name)
        return component

    def keys(self, block: Block) -> list[Any]:
        return self._keys[_OWN_SETS[block.name]] if block.name in _OWN_SETS else block.keys(self.game)

    def index(self, block: Block) -> Any:
        return self.block.component(_OWN_SETS[block.name]) if block.name in _OWN_SETS else self.keys(block)

    def inputs(self, table: str, column: str, rows: Iterable[int] | None = None) -> dict[int, Any]:
        """By row: the mutable Param that holds a cell, or the user's expression that stands for it."""
        if (table, column) not in self._inputs:
            keys, numbers = self._keys[table], effective(self.game, self.game.tables[table], column).tolist()
            rows = range(len(keys)) if rows is None else sorted(rows)
            own = [row for row in rows if (table, column, row) not in self.overrides]
            name = (
                column
                if table == "markets" or column in ("conduct", "contract")
                else f"{table[:-1]}_{column}"
            )
            index = self.block.component(table) if len(own) == len(keys) else [keys[row] for row in own]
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

    def bounds(self, block: Block, finite_only: bool) -> tuple[list[Any], list[Any]]:
        """Each variable's bounds, in terms of Params. None is no bound."""
        lower: list[Any] = [None if np.isinf(bound) else 0 for bound in self.problem.lower[block.span]]
        upper: list[Any] = [None] * block.size
        if block.table is None:
            return lower, upper
        table = self.game.tables[block.table]

        def stated(column: str, wanted: Array) -> dict[int, Any]:
            finite = np.isfinite(effective(self.game, table, column))
            return self.inputs(
                table.name, column, np.flatnonzero(wanted & (finite | (not finite_only))).tolist()
            )

        capacity = stated("capacity", np.ones(block.size, bool))
        scarce = self.game.costs[table.name].function.has("scarcity_cost") if table.name != "lines" else None
        upper = [capacity.get(row) for row in range(block.size)]
        if scarce is not None:
            return lower, [
                SCARCITY_CEILING * bound if scarce[row] else bound for row, bound in enumerate(upper)
            ]
        own = table.given("reverse_capacity")
        reverse = stated("reverse_capacity", own)
        backward = [reverse.get(row) if own[row] else upper[row] for row in range(block.size)]
        return [None if bound is None else -bound for bound in backward], upper

    def add_variables(self, block: Block) -> list[Any]:
        variables = list(self.add(block.name, pyo.Var(self.index(block))).values())
        units, start = self.quantity_unit[block.span].tolist(), self.start.x[block.span].tolist()
        for variable, unit, quantity, frozen in zip(
            variables, units, start, self.frozen[block.span].tolist()
        ):
            variable.set_value(quantity / unit)
            if frozen:
                variable.fix(0)
            self.x.append(0 if frozen else variable if unit == 1 else unit * variable)
        self.record.variables += variables
        return variables

    def add_rows(self) -> None:
        matrix, x = self.problem.matrix, self.x
        columns, weights, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
        for block in self.problem.rows.values():
            if not block.size:
                continue
            bound = self.inputs("limits", "bound") if block.name == "limit" else {}
            rows = self.add(block.name, pyo.Constraint(self.index(block)))
            for k, (row, key) in enumerate(zip(block.positions.tolist(), self.keys(block))):
                if self.live_rows[row]:
                    unit, entries = float(self.row_unit[row]), range(starts[row], starts[row + 1])
                    body = sum(
                        weights[entry] / unit * x[columns[entry]] for entry in entries if weights[entry]
                    )
                    rows[key] = body == bound.get(k, 0) / unit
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

    def costs(self, order: int) -> Iterator[tuple[Block, list[Any]]]:
        for block in self.problem.columns.values():
            if block.size and block.table in self.game.costs:
                functions = self.game.costs[block.table].function
                if not self.rescaled:  # users may want to raise a cost that is now 0
                    every = [
                        Term(family, np.arange(block.size), {}) for family in (LINEAR_COST, QUADRATIC_COST)
                    ]
                    others = [
                        term for term in functions.terms if term.family not in (LINEAR_COST, QUADRATIC_COST)
                    ]
                    functions = Functions(block.size, every + others)
                yield (
                    block,
                    self.expressions(
                        block.table, functions, self.x[block.span], order, self.frozen[block.span]
                    ),
                )

    def frictions(self) -> Iterator[tuple[int, float]]:
        """Tiny quadratic costs on uncapped controllable lines, in a rescaled model only.

        Power could circle on them for free, which sends Ipopt to infinity. The finishing steps undo the bias.
        """
        flow = self.problem.columns["line_flow"]
        free = np.isinf(self.problem.upper - self.problem.lower)[flow.span] & ~self.game.tables[
            "lines"
        ].given("reactance")
        for column in flow.positions[free & self.rescaled].tolist():
            yield column, 1e-8 * float(self.scales.price[column] / self.scales.quantity[column])

    def joint_costs(self) -> Iterator[tuple[Any, dict[str, Any]]]:
        for joint in self.game.joint:
            yield joint, {market: self.x[edge] for market, edge in zip(joint.markets, joint.edges.tolist())}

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
    if game.settings.arbitrage:
        frozen[problem["trade"]] = dead
    return frozen
