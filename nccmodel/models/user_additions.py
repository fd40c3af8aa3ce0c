"""A potential model's further variables, rows and costs, as the Additions of parts/additions.py."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.models.added_costs import Cost, Unreadable, check_convex
from nccmodel.models.added_limits import LinearRow, without_period
from nccmodel.models.record import Record
from nccmodel.parts.additions import VALUES, Additions, Place, Row, Variable
from nccmodel.problem.layout import HORIZON
from nccmodel.problem.problem import Problem


class AdditionsReader:
    """Positions are in the problem's x, and the new variables follow on from its end."""

    def __init__(self, problem: Problem, record: Record, column: Array) -> None:
        """`problem` is the game as the Params now state it, and `column` each Var's position there."""
        self._problem, self._game = problem, problem.game
        self._position = {id(variable): k for variable, k in zip(record.variables, column.tolist())}
        self._width = len(problem.lower)
        self._variables: list[Variable] = []
        self._rows: dict[tuple[str, int], Row] = {}
        self._costs: dict[Place, Any] = {}
        self.values: list[float] = []  # of the new variables
        # The verdict recomputes these variables or their rows' multipliers, so new rows weigh what they sum.
        defined = [
            problem.slacks,
            (problem.columns["demand"].positions, problem.rows["market_balance"].positions),
        ]
        if self._game.merged:
            defined.append(
                (problem.columns["position"].positions, problem.rows["position_balance"].positions)
            )
        self._defining_row = {k: row for pair in defined for k, row in zip(*(each.tolist() for each in pair))}

    @property
    def additions(self) -> Additions:
        return Additions(self._variables, list(self._rows.values()), self._costs)

    def add_row(self, row: LinearRow) -> None:
        weights = {self._position_of(variable): weight for variable, weight in row.terms}
        period = self._period_of(weights)
        name = row.constraint.name
        if self._game.has_periods and period != HORIZON:
            name = without_period(row.constraint, self._game.names["periods"][period])
        if (name, period) in self._rows:
            name = row.constraint.name
        lower = -math.inf if row.lower is None else row.lower
        self._add(name, period, weights, lower, math.inf if row.upper is None else row.upper)

    def add_costs(self, costs: list[Cost]) -> None:
        positions = [self._position_of(cost.variable) for cost in costs]
        check_convex(costs, [self._bounds(k) for k in positions])
        for cost, function, k in zip(costs, [cost.as_function() for cost in costs], positions):
            if (
                self._place(k)[0] == "demand"
            ):  # borne by consumers, it would bend the curve that firms foresee
                name, period = cost.variable.name, int(self._problem.period[k])
                copy = self._new(Variable(name, period, -math.inf, math.inf), cost.variable.value)
                named = (
                    without_period(cost.variable, self._game.names["periods"][period])
                    if self._game.has_periods
                    else name
                )
                self._add(f"cost of {named}", period, {k: 1.0, copy: -1.0}, 0.0, 0.0)
                k = copy
            self._costs[self._place(k)] = function

    def _add(self, name: str, period: int, weights: dict[int, float], lower: float, upper: float) -> None:
        """A row with no upper side is negated, as added limits are, so that its shadow price is positive."""
        sign, summed, constant = -1.0 if math.isinf(upper) else 1.0, defaultdict[int, float](float), 0.0
        for position, weight in weights.items():
            for k, factor in self._written_out(position):
                if k is None:
                    constant += weight * factor
                else:
                    summed[k] += weight * factor
        lower, upper = sorted((sign * (lower - constant), sign * (upper - constant)))
        while name in self._game.names["limits"]:
            name += " (added)"
        if (
            placed := {self._place(k): sign * each for k, each in summed.items() if each}
        ) and upper < math.inf:
            self._rows[name, period] = Row(name, period, placed, lower, upper)

    def _written_out(self, position: int) -> Iterator[tuple[int | None, float]]:
        """The variables that this one adds up, with their weights, and None with a constant."""
        if (row := self._defining_row.get(position)) is None:
            yield position, 1.0
            return
        matrix = self._problem.matrix
        entries = slice(*matrix.indptr[row : row + 2])
        others = dict(zip(matrix.indices[entries].tolist(), matrix.data[entries].tolist()))
        own = others.pop(position)
        yield None, self._problem.b[row] / own
        for other, weight in others.items():
            yield from ((k, -weight / own * factor) for k, factor in self._written_out(other))

    def _position_of(self, variable: Any) -> int:
        if id(variable) not in self._position:
            if variable.value is None:
                raise InputError(f"the variable {variable.name} has no value; solve the model first")
            if not (variable.fixed or variable.is_continuous()):
                raise Unreadable(f"the variable {variable.name} is not continuous; fix it, and solve again")
            lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
            bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
            own = Variable(variable.name, self._named_period(variable), *bounds)
            self._position[id(variable)] = self._new(own, variable.value)
        if (position := self._position[id(variable)]) < 0:
            raise Unreadable(f"with the Params as they now are, the game has no {variable.name}")
        return position

    def _new(self, variable: Variable, value: float) -> int:
        self._variables.append(variable)
        self.values.append(value)
        return self._width + len(self.values) - 1

    def _named_period(self, variable: Any) -> int:
        if not self._game.has_periods:
            return 0
        index, periods = variable.index(), self._game.names["periods"]
        keys = index if isinstance(index, tuple) else (index,)
        return next(
            (periods.get_loc(key) for key in keys if isinstance(key, str) and key in periods), HORIZON
        )

    def _period_of(self, weights: dict[int, float]) -> int:
        """A row is a period's if its variables are, leaving aside those of no period, such as a capacity."""
        periods = {
            int(self._problem.period[k]) if k < self._width else self._variables[k - self._width].period
            for k in weights
        } - {HORIZON}
        return periods.pop() if len(periods) == 1 else HORIZON if self._game.has_periods else 0

    def _bounds(self, position: int) -> tuple[float, float]:
        if position >= self._width:
            return self._variables[position - self._width][2:]
        return float(self._problem.lower[position]), float(self._problem.upper[position])

    def _place(self, position: int) -> Place:
        if position >= self._width:
            return VALUES, position - self._width
        block = next(block for block in self._problem.columns.values() if position < block.span.stop)
        return block.name, position - block.span.start
