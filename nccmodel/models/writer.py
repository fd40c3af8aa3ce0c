"""What both Pyomo models share: Sets, Vars and rows, all read from the compiled arrays."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from nccmodel.drivers import embedded_ipopt  # noqa: F401 - whoever has a model can name the solver
from nccmodel.maths.functions import Array
from nccmodel.mcp.redundancy import independent_rows
from nccmodel.models.components import Components
from nccmodel.models.params import Cell, Declared, Params, in_numbers
from nccmodel.models.record import Record
from nccmodel.problem.layout import Variables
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


class ModelWriter(Components):
    declared: Declared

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
        self.scales, self.start, self.rescaled = scales, start, rescaled
        row_size, self.multiplier_size = scales.of_rows(problem)
        self.quantity_unit, self.price_unit, self.row_unit, self.multiplier_unit = (
            size if rescaled else np.ones(len(size))
            for size in (scales.quantity, scales.price, row_size, self.multiplier_size)
        )
        self.frozen = problem.lower == problem.upper if rescaled else _must_be_closed(problem)
        self.live_rows = independent_rows(problem, ~self.frozen)
        weights = problem.game.periods.weight * problem.game.periods.duration
        spread = float(weights.max() / weights.min()) if problem.game.has_periods else 0.0
        super().__init__(
            block, Record(problem, self.quantity_unit, self.frozen, weight_spread=spread), deadline
        )
        self.params = Params(self, overrides or {})
        self.x: list[Any] = []  # in the game's units
        self.y: list[Any] = []  # likewise, in a complementarity model

    def declare(self, finite_only: bool) -> Declared:
        self.declared = in_numbers(self.problem) if self.rescaled else self.params.declare(finite_only)
        return self.declared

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

    def charges(self, declared: Declared, y: list[Any]) -> list[Any]:
        """A'y, by variable."""
        problem, entries = self.problem, self.problem.matrix.tocoo()
        ratios, charges = problem.row_weight[entries.row] / problem.weight[entries.col], [0] * len(self.x)
        by_entry = (values.tolist() for values in (entries.row, entries.col, entries.data, ratios))
        for row, column, number, ratio in zip(*by_entry):
            if not isinstance(y[row], int | float):  # else it is 0
                charges[column] += ratio * declared.entries.get((row, column), number) * y[row]
        return charges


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
