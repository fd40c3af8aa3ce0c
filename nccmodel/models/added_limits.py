"""A user's own linear constraints as limits of the game, at one shadow price for all firms.

With periods, the members of one Constraint that each stay in their own period make one limit, whose bound
and weights may vary. A constraint that spans periods is a limit on the horizon.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyomo.repn import generate_standard_repn

from nccmodel.game.game import Game
from nccmodel.models.cell_values import with_cell_values
from nccmodel.models.record import Record
from nccmodel.network.changes import Change, with_changes
from nccmodel.network.resolve import resolve
from nccmodel.problem.problem import Problem
from nccmodel.tables.reading import read_table
from nccmodel.tables.stacking import stacked
from nccmodel.tables.table import Faults

_ROUNDING = 12  # digits in which a horizon limit's weights must agree to be the same in every period


class LinearRow(NamedTuple):
    """lower <= the sum of weight x Var <= upper. `weights` has the game's own Vars, by position in x."""

    constraint: Any
    terms: list[tuple[Any, float]]
    weights: dict[int, float]
    lower: float | None
    upper: float | None

    @property
    def is_on_the_game_alone(self) -> bool:
        return len(self.weights) == len(self.terms)


@dataclass
class _Limit:
    """The sum is at most the bound. In periods that have no bound, both are 0."""

    name: str
    scope: str
    bounds: dict[int, float] = field(default_factory=dict)  # by period
    # By the cells that name a term in limit_terms, and then by period.
    weights: dict[tuple[tuple[str, str], ...], dict[int, float]] = field(default_factory=dict)


def linear_rows(constraints: list[Any], record: Record) -> Iterator[LinearRow | None]:
    """None for a constraint that is not linear."""
    column_of = {id(variable): k for k, variable in enumerate(record.variables)} if constraints else {}
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        form = generate_standard_repn(body, quadratic=False)
        if form.is_linear():
            terms = [(v, float(c)) for v, c in zip(form.linear_vars, form.linear_coefs) if c]
            weights = {column_of[id(v)]: c for v, c in terms if id(v) in column_of}
            lower, upper = (None if side is None else side - form.constant for side in (lower, upper))
            yield LinearRow(constraint, terms, weights, lower, upper)
        else:
            yield None


class AddedLimits:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._game = problem, problem.game
        self._limits: dict[tuple[str, int], _Limit] = {}

    def add(self, row: LinearRow) -> bool:
        """Whether limits can weigh all of the row's variables. If so, it is taken."""
        terms: dict[tuple[tuple[tuple[str, str], ...], int], float] = defaultdict(float)
        for column, weight in row.weights.items():
            if (named := self._terms_of(column)) is None:
                return False
            for cells in named:
                terms[cells, int(self._problem.period[column])] += weight
        periods = {period for _, period in terms}
        sides = [(sign, bound) for sign, bound in ((1, row.upper), (-1, row.lower)) if bound is not None]
        for sign, bound in sides if any(terms.values()) else ():
            limit = self._limit_for(row.constraint, periods, sign, " (lower)" * (sign < 0 and len(sides) > 1))
            on_horizon, time = limit.scope == "horizon", self._game.periods
            limit.bounds |= dict.fromkeys(range(time.count) if on_horizon else periods, sign * bound)
            for (cells, period), weight in terms.items():
                if on_horizon:
                    weight = float(f"{weight / time.weight[period] / time.duration[period]:.{_ROUNDING}e}")
                limit.weights.setdefault(cells, {})[period] = sign * weight
        return True

    def _terms_of(self, column: int) -> list[tuple[tuple[str, str], ...]] | None:
        """The terms whose sum is this variable."""
        game = self._game
        block = next(block for block in self._problem.columns.values() if column < block.span.stop)
        row = column - block.span.start
        if block.is_investment:
            return None
        if part := next((part for part in game.parts if part.weighed == block.name), None):
            return [((part.singular, game.names_at(part.name, row)),)]
        is_sold = block.name == "demand" and not (game.settings.arbitrage or game.demand.has_supply[row])
        if block.name == "sales":
            edges = np.array([row])
        elif block.name == "total" or is_sold:
            edges = np.flatnonzero((game.edge_firm if block.name == "total" else game.edge_market) == row)
        else:
            return None
        firms = game.names_at("firms", game.edge_firm[edges])
        markets = game.names_at("markets", game.edge_market[edges])
        return [(("firm", firm), ("market", market)) for firm, market in zip(firms, markets)]

    def _limit_for(self, constraint: Any, periods: set[int], sign: int, suffix: str) -> _Limit:
        name, scope = constraint.name, "horizon" if len(periods) > 1 else "period"
        if self._game.has_periods and scope == "period":
            name = without_period(constraint, self._game.names["periods"][min(periods)])
        known = self._limits.get((name + suffix, sign))
        if known and (known.scope != scope or periods & known.bounds.keys()):
            name = constraint.name
        key = name + suffix, sign
        if key not in self._limits:
            name, taken = key[0], {*self._game.names["limits"], *(one.name for one in self._limits.values())}
            while name in taken:
                name += " (added)"
            self._limits[key] = _Limit(name, scope)
        return self._limits[key]

    @property
    def names(self) -> list[str]:
        return [limit.name for limit in self._limits.values()]

    def in_game(self, game: Game) -> Game:
        """The game, which may have other numbers than the model was built with, with these limits too."""
        if not (limits := list(self._limits.values())):
            return game
        game = _without_wildcards(game)
        terms = [(limit, cells, weights) for limit in limits for cells, weights in limit.weights.items()]
        new_rows = {
            "limits": [
                {"limit": one.name, "bound": one.bounds.get(0, 0.0)}
                | ({"scope": one.scope} if one.scope == "horizon" else {})
                for one in limits
            ],
            "limit_terms": [
                {"limit": limit.name, **dict(cells), "weight": weights.get(0, 0.0)}
                for limit, cells, weights in terms
            ],
        }
        faults, tables = Faults(), dict(game.tables)
        for name, rows in new_rows.items():
            tables[name] = stacked(tables[name], read_table(name, pd.DataFrame(rows), faults))
        game = resolve(tables, faults)
        by_period = {
            ("limits", "bound"): [limit.bounds for limit in limits],
            ("limit_terms", "weight"): [weights for _, _, weights in terms],
        }
        return with_cell_values(game, {cell: _last_rows(game, *cell, by_period[cell]) for cell in by_period})


def without_period(constraint: Any, period: str) -> str:
    """cap[winter,A] belongs to the limit cap[A]."""
    index = constraint.index()
    key = list(index) if isinstance(index, tuple) else [index]
    if period not in key:
        return constraint.name
    key.remove(period)
    return constraint.parent_component().name + (f"[{','.join(map(str, key))}]" if key else "")


def _last_rows(game: Game, table: str, column: str, rows: list[dict[int, float]]) -> tuple[Any, Any]:
    """The positions and values, of those given by period for a table's last rows, that it lacks."""
    size, periods = game.tables[table].size, range(game.periods.count)
    positions = np.add.outer(size * np.array(periods), np.arange(size - len(rows), size)).ravel()
    values = np.array([row.get(period, 0.0) for period in periods for row in rows])
    differs = values != game.numbers(table, column)[positions]
    return positions[differs], values[differs]


def _without_wildcards(game: Game) -> Game:
    """A periods column such as limits.*.bound would cover new rows too. A change spells it out by row."""
    if not any("*" in header for header in game.tables["periods"].extras):
        return game
    changes = []
    for table, column in (("limits", "bound"), ("limits", "minimum"), ("limit_terms", "weight")):
        if (given := np.flatnonzero(game.timed[table].given(column))[:1]).size:
            period, row = np.divmod(given, game.tables[table].size)
            changes.append(Change(table, column, row, game.numbers(table, column)[given], period))
    return with_changes(game, changes)
