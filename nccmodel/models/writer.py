"""What both Pyomo models share: Sets, Vars and rows, all read from the compiled arrays."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from nccmodel.drivers import embedded_ipopt  # noqa: F401 - whoever has a model can name the solver
from nccmodel.drivers.records import RECORD
from nccmodel.errors import InputError, OutOfTime
from nccmodel.maths.functions import Array
from nccmodel.mcp.redundancy import independent_rows
from nccmodel.models.params import Cell, Declared, Params
from nccmodel.models.record import Record
from nccmodel.problem.layout import Block, Variables
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales

P = ParamSpec("P")


def without_garbage_collection(build: Callable[P, None]) -> Callable[P, None]:
    """Python's collector rescans a growing model again and again, which makes building superlinear."""

    @functools.wraps(build)
    def paused(*args: P.args, **keywords: P.kwargs) -> None:
        with PauseGC():
            build(*args, **keywords)

    return paused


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
        self.block, self.problem, self.game = block, problem, problem.game
        self.scales, self.start, self.rescaled, self.deadline = scales, start, rescaled, deadline
        row_size, self.multiplier_size = scales.of_rows(problem)
        self.quantity_unit, self.price_unit, self.row_unit, self.multiplier_unit = (
            size if rescaled else np.ones(len(size))
            for size in (scales.quantity, scales.price, row_size, self.multiplier_size)
        )
        self.frozen = problem.lower == problem.upper if rescaled else _must_be_closed(problem)
        self.live_rows = independent_rows(problem, ~self.frozen)
        weights = self.game.periods.weight * self.game.periods.duration
        spread = float(weights.max() / weights.min()) if self.game.has_periods else 0.0
        self.record = Record(problem, self.quantity_unit, self.frozen, weight_spread=spread)
        self.params = Params(self, overrides or {})
        self.x: list[Any] = []  # in the game's units
        setattr(block, RECORD, self.record)
        self._add_sets()

    def _add_sets(self) -> None:
        game = self.game
        if game.has_periods:
            periods = self.add("periods", pyo.Set(initialize=game.names["periods"].tolist(), dimen=1))
            for name, values in (("duration", game.periods.duration), ("weight", game.periods.weight)):
                self.add(f"period_{name}", pyo.Param(periods, initialize=dict(zip(periods, values.tolist()))))
        first = slice(game.tables["edges"].size)
        firms, markets = game.edge_firm[first], game.edge_market[first]
        pairs = zip(game.names_at("firms", firms), game.names_at("markets", markets))
        self.add("edges", pyo.Set(initialize=list(pairs), dimen=2))
        for table in ("markets", "firms", *(part.name for part in game.parts[1:])):
            if table in game.names and game.tables[table].size:
                self.add(table, pyo.Set(initialize=game.names[table].tolist(), dimen=1))
        others = [block.table for block in self.problem.columns.values()] + [part.name for part in game.parts]
        for table in others:  # one with two names a row, or that is not its part's name
            if table in game.tables and self.block.component(table) is None:
                keys = game.tables[table].rows_by_key
                self.add(table, pyo.Set(initialize=[key if key[1:] else key[0] for key in keys]))

    def check_time(self) -> None:
        if time.perf_counter() > self.deadline:
            raise OutOfTime

    def add(self, name: str, component: Any) -> Any:
        self.check_time()
        if self.block.component(name) is not None:
            raise InputError(f"the block already has a component called {name!r}; pass an empty Block")
        self.block.add_component(name, component)
        self.record.components[name] = component
        return component

    def index(self, block: Block) -> Any:
        """A table's Set, if the block has one member for each of its rows, and else the block's keys."""
        table = "edges" if block.name == "sales" else block.index[0][0]
        whole = block.name == "sales" or (len(block.index) == 1 and block.size == self.game.count(table))
        if not whole or not isinstance(self.block.component(table), pyo.Set):
            return block.keys(self.game)
        return self.set_of(table, block.period is None)

    def set_of(self, table: str, timed: bool) -> Any:
        own = self.block.component(table)
        return self.block.periods * own if timed and self.game.has_periods else own

    def note_sizes(self, variables: list[Any], sizes: Array) -> None:
        """Tell the embedded Ipopt how large these Vars are, where that may be far from 1."""
        if not self.rescaled:
            self.record.sizes += zip(variables, sizes.tolist())

    def add_variables(self, block: Variables) -> list[Any]:
        variables = list(self.add(block.name, pyo.Var(self.index(block))).values())
        start = np.where(self.frozen, self.problem.lower, self.start.x)
        by_variable = (values[block.span].tolist() for values in (self.quantity_unit, start, self.frozen))
        for variable, unit, quantity, frozen in zip(variables, *by_variable):
            variable.set_value(quantity / unit)
            if frozen:
                variable.fix(quantity / unit)
            self.x.append(quantity if frozen else variable if unit == 1 else unit * variable)
        self.record.variables += variables
        self.note_sizes(variables, self.scales.quantity[block.span])
        return variables

    def set_bounds(self, column: int, lower: Any, upper: Any) -> None:
        """Of one variable, given in the game's units."""
        unit = float(self.quantity_unit[column])
        lower, upper = (None if bound is None else bound / unit for bound in (lower, upper))
        self.record.variables[column].bounds = self.record.bounds[column] = lower, upper

    @functools.cached_property
    def stakes(self) -> tuple[Array, float]:
        """The money that each variable moves, with its period's weight, and the mean of that over sales."""
        money = self.scales.price * self.scales.quantity * self.problem.weight
        return money, float(money[self.problem["sales"]].mean()) if self.game.count("edges") else 1.0

    def add_rows(self, declared: Declared) -> dict[int, Any]:
        """Gives the constraints, by row of A."""
        matrix, added = self.problem.matrix, {}
        columns, weights, starts = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
        for block in self.problem.rows.values():
            if not block.size:
                continue
            rows = self.add(block.name, pyo.Constraint(self.index(block)))
            for row, key in zip(block.positions.tolist(), block.keys(self.game)):
                if self.live_rows[row]:
                    unit, entries = float(self.row_unit[row]), slice(starts[row], starts[row + 1])
                    body = sum(
                        declared.entries.get((row, column), weight) / unit * self.x[column]
                        for column, weight in zip(columns[entries], weights[entries])
                    )
                    rows[key] = body == declared.b[row] / unit
                    added[row] = rows[key]
        self.record.originals += [(constraint, constraint.expr) for constraint in added.values()]
        return added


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
