"""What a user has added to a potential model and no table can state. It is in a game only through from_model.

    lower <= the sum of weight x variable <= upper          multiplier: a shadow price, as for a limit

The new variables are a price-taking operator's, who bears their costs. An added cost on one of the game's own
variables is borne by whoever chooses it. As with limits, nobody pays the shadow prices.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import EXCHANGE, OPERATOR, RENT, Party, Payment
from nccmodel.game.game import Game
from nccmodel.maths.expression import Expr, divide, negate, symbol
from nccmodel.maths.functions import Array, formula_terms
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.parts.limits import Limits
from nccmodel.parts.part import Part
from nccmodel.problem.layout import HORIZON, Layout, Size
from nccmodel.problem.payoffs import PayoffTerm
from nccmodel.problem.problem import Problem
from nccmodel.tables.result_tables import ResultTable

VALUES = "added_value"  # the block of the new variables
Place = tuple[str, int]  # a block of variables, and a position in it
# By result table: what the rows are indexed by, and the names of their block and of their slacks'.
_ROWS = {
    "limits": ("constraints", "added_sum", "added_slack"),
    "horizon_limits": ("horizon constraints", "added_horizon_sum", "added_horizon_slack"),
}
_LINKS = 4  # a new variable is sized by the rows that it shares with sized ones, over this many links


class Variable(NamedTuple):
    name: str
    period: int
    lower: float
    upper: float


class Row(NamedTuple):
    """Rows of one name in different periods are reported as one limit."""

    name: str
    period: int
    weights: dict[Place, float]
    lower: float
    upper: float  # finite


@dataclass(frozen=True)
class Additions:
    variables: list[Variable]
    rows: list[Row]
    costs: dict[Place, Expr]  # convex in x, and in the potential's money, which counts periods' weights

    def rows_in(self, table: str) -> list[Row]:
        return [row for row in self.rows if (row.period == HORIZON) == (table == "horizon_limits")]

    @property
    def names(self) -> dict[str, pd.Index]:
        named = {index: [row.name for row in self.rows_in(table)] for table, (index, _, _) in _ROWS.items()}
        named["variables"] = [variable.name for variable in self.variables]
        return {index: pd.Index(names, dtype=object).unique() for index, names in named.items()}


class AddedToModel(Part):
    name = "additions to its model"
    results = {
        **Limits.results,
        "added_variables": ResultTable(("variable",), {"value": "own", "cost": "money"}, False, format=3),
    }

    def is_in(self, game: Game) -> bool:
        return game.additions is not None

    def connect(self, game: Game, layout: Layout) -> None:
        added: Additions = game.additions
        period, lower, upper = np.array([each[1:] for each in added.variables], float).reshape(-1, 3).T
        index = {"variables": np.arange(len(period))}
        values = layout.variables(VALUES, index, lower, upper, period=period.astype(int))
        for name in {name for row in added.rows for name, _ in row.weights} | {at[0] for at in added.costs}:
            layout.columns[name] = replace(layout.columns[name], is_potential=False)
        layout.terms += _cost_terms(game, layout)
        sizes = _Sizes(game, layout, values)
        layout.columns[VALUES] = replace(layout.columns[VALUES], natural_size=sizes.of_variables)
        on_horizon = np.array([row.period == HORIZON for row in added.rows], bool)
        for table, own in (("limits", ~on_horizon), ("horizon_limits", on_horizon)):
            if own.any():
                _add_rows(game, layout, table, sizes.row_unit[own], sizes.row_price[own])

    def profit(self, problem: Problem, x: Array) -> Iterator[PayoffTerm]:
        return _cost_terms(problem.game, problem.layout)

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        """A row or cost on the trader's deals leaves it a margin, which counts as the operator's rent."""
        problem = accounts.problem

        def margin(span: slice) -> Array:
            fees = problem.charges(np.where(accounts.has_trait("is_charged"), accounts.paid_prices, 0.0))[
                span
            ]
            earned = accounts.value_of(accounts.price - fees, accounts.x[span]) - accounts.own_costs[span]
            return earned * accounts.duration("markets")

        for block in (block for block in problem.columns.values() if block.is_traded):
            operator = Party(OPERATOR, *block.index[0])
            yield Payment(RENT, Party(EXCHANGE), operator, partial(margin, block.span))

    def result_names(self, game: Game) -> list[str]:
        tables = [table for table in _ROWS if game.additions.rows_in(table)]
        return tables + ["added_variables"] * bool(game.additions.variables)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        problem, game = accounts.problem, accounts.game
        if name == "added_variables":
            span = problem[VALUES]
            costs = accounts.own_costs[span] * problem.weight[span]
            return accounts.frame(name, "variables", {"value": accounts.x[span] + 0.0, "cost": costs + 0.0})
        index, rows, slacks = _ROWS[name]
        span, positions = problem[slacks], problem.columns[slacks].index[0][1]
        columns = {
            "shadow_price": accounts.lower_rents[span] - accounts.upper_rents[span],
            "used": problem.b[problem[rows]] - accounts.x[span],
            "slack": np.minimum(accounts.x[span], problem.stated_upper[span] - accounts.x[span]),
        }
        size = game.count(index) if name == "limits" else len(positions)  # a period without the row gets 0
        return accounts.frame(name, index, {key: sum_by(positions, columns[key], size) for key in columns})


def _column(layout: Layout, place: Place) -> int:
    return layout.columns[place[0]].span.start + place[1]


def _entries(layout: Layout, rows: list[Row]) -> tuple[Array, Array, Array]:
    """Of A: positions among these rows, positions in x, and weights."""
    found = [
        (k, _column(layout, at), weight) for k, row in enumerate(rows) for at, weight in row.weights.items()
    ]
    row, column, weight = np.array(found, float).reshape(-1, 3).T
    return row.astype(int), column.astype(int), weight


def _weights(game: Game, layout: Layout) -> Array:
    """By variable: how much the potential counts its price x quantity."""
    weight, duration = np.append(game.periods.weight, 1.0), np.append(game.periods.duration, 1.0)
    blocks = layout.columns.values()
    return np.concatenate(
        [(weight if each.is_stock else weight * duration)[each.periods(game)] for each in blocks]
    )


def _cost_terms(game: Game, layout: Layout) -> Iterator[PayoffTerm]:
    costs, weight = game.additions.costs, _weights(game, layout)
    for term in formula_terms(np.array([_column(layout, place) for place in costs], int), costs.values()):
        yield PayoffTerm(
            "added costs",
            negate(divide(term.family.level, symbol("weight"))),
            {"x": term.rows},
            numbers=term.parameters | {"weight": weight[term.rows]},
            borne_by=term.rows,
            is_concave=True,
        )


def _add_rows(game: Game, layout: Layout, table: str, unit: Array, price: Array) -> None:
    """Each is sum + slack = upper."""
    (among, row_name, slack_name), own = _ROWS[table], game.additions.rows_in(table)
    period, lower, upper = np.array([(row.period, row.lower, row.upper) for row in own]).T
    positions, period = game.names[among].get_indexer([row.name for row in own]), period.astype(int)
    index = {among: positions + period.clip(0) * len(game.names[among])}
    fixed_period = period if table == "horizon_limits" else None
    rows = layout.equations(row_name, index, multiplier=f"{row_name}_price", unit=unit, period=fixed_period)
    size = Size(price=price)
    slack = layout.variables(slack_name, index, 0.0, upper - lower, natural_size=size, period=fixed_period)
    layout.add_slack(rows, slack)
    layout.add_constant(rows, upper)
    row, column, weight = _entries(layout, own)
    layout.put(rows[row], column, weight)


class _Sizes:
    """The user's units against the game's, as the rows' weights imply them. The residual needs these."""

    def __init__(self, game: Game, layout: Layout, new: Array) -> None:
        rows, weight = game.additions.rows, _weights(game, layout)
        (row, column, entry), blocks = _entries(layout, rows), layout.columns.values()
        size = np.concatenate([np.broadcast_to(each.natural_size.quantity, each.size) for each in blocks])
        size, entry = size.astype(float), np.abs(entry)
        size[new] = np.inf
        for _ in range(_LINKS):
            known = sum_by(row, np.nan_to_num(entry * size[column], posinf=0), len(rows))[row]
            matching = least_by(column, np.where(known > 0, known / entry, np.inf), len(size))
            size = np.where(np.isinf(size), matching, size)
        size[np.isinf(size)] = 1.0
        self.row_unit = greatest_by(row, entry * size[column], len(rows), 0.0)
        # A shadow price of this size moves some variable's condition by the price level.
        row_weight = np.append(game.periods.weight * game.periods.duration, 1.0)[
            [each.period for each in rows]
        ]
        effect = entry * row_weight[row] / weight[column]
        anchor = np.where(column < (new[0] if len(new) else len(size)), effect * size[column], 0.0)
        greatest = greatest_by(row, anchor, len(rows), 0.0)
        self.row_price = 1 / np.where(greatest > 0, greatest, self.row_unit)
        price = greatest_by(column, effect * self.row_price[row], len(size), 0.0)[new]
        self.of_variables = Size(size[new], price=np.where(price > 0, price, 1.0))
