"""Tables of derivatives along a tangent, and what must be said of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.maths.dual import Dual
from nccmodel.maths.functions import Array
from nccmodel.parts import RESULT_TABLES
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Point, Problem
from nccmodel.results.equilibrium import accounts_of
from nccmodel.studies.derivatives.account_changes import MovingAccounts
from nccmodel.studies.derivatives.inputs import natural_size
from nccmodel.studies.derivatives.one_sided import Tangent
from nccmodel.studies.derivatives.parameter import Parameter

Columns = dict[tuple[str, str], Array]  # by table and column

# Ratios, breakdowns and marginal values that the tables of derivatives leave out.
_RATIOS = ("hhi", "mhhi", "share", "lerner", "output_share")
_MARGINS = ("marginal_cost", "capacity_rent", "charge")
_LEFT_OUT = (*_RATIOS, *_MARGINS, "used", "slack", "arbitrage", "network_charges")
_FROM_MULTIPLIERS = ("price", "own_price", "money")
_DIFFERENT = 1e-6  # of a column's size: a result that moves by more has jumped, or is not unique
_ALONG = 1e-5  # of the variables' and gaps' scales: how far along the tangent the chosen multipliers are read
_SHORTEST = 1e-2  # of that distance, where the piece ends sooner
_WITHIN_SPAN = 0.1  # for a limit, whose scales are those of a capacity that has barely opened
_ROUNDING = 1e-11  # of a column's size: above its noise, and below what a small parameter moves it by
_BENT = 1e-3  # of a column's change along the tangent: more than the parabola's error could explain


def derivative_tables(
    parameter: Parameter, tangent: Tangent | None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    result, notes = parameter.result, list[str]()
    values = _measures(result.tables)
    rates = {key: np.full(len(column), np.nan) for key, column in values.items()}
    if tangent is not None:
        system = tangent.system
        rates = _rates(system.conditions.accounts_along(system.piece, tangent.step), values)
        if _is_in_doubt(parameter, tangent):
            notes += _follow_reported(parameter, tangent, values, rates)
        if (step := system.loose_step()).any():
            moved = _rates(system.conditions.accounts_along(system.piece, step, inputs_move=False), values)
            size = _sizes(parameter.problem, values)
            loose = {key: np.abs(moved[key]) > _DIFFERENT * size[key] for key in values}
            notes += _naming("some quantities are not unique, and so neither are the derivatives of", loose)
    tables = {name: pd.DataFrame(index=result.tables[name].index) for name, _ in values}
    for (name, column), rate in rates.items():
        tables[name][column] = np.where(
            np.isfinite(values[name, column]), parameter.sign * rate + 0.0, np.nan
        )
    return tables, notes


def _measures(tables: dict[str, pd.DataFrame]) -> Columns:
    """The results that get derivatives. An unbounded surplus is measured from its reference quantity."""
    values = {
        (name, column): table[column].to_numpy(float)
        for name, table in tables.items()
        for column, unit in RESULT_TABLES[name].units.items()
        if name != "periods" and unit != "name" and column in table and column not in _LEFT_OUT
    }
    if (relative := values.pop(("markets", "relative_surplus"), None)) is not None:
        values["markets", "consumer_surplus"] = relative
    return values


def _rates(accounts: MovingAccounts, wanted: Columns) -> Columns:
    def rate(column: Any) -> Array:
        return column.rates @ np.ones(1) if isinstance(column, Dual) else np.zeros(len(column))

    tables = {name: accounts.columns(name) for name in {name for name, _ in wanted}}
    return {(name, column): rate(tables[name][column]) for name, column in wanted}


def _sizes(problem: Problem, values: Columns) -> dict[tuple[str, str], float]:
    price, quantity = natural_size(problem, "intercept"), natural_size(problem, "capacity")
    typical = {"price": price, "own_price": price, "money": price * quantity}
    return {
        (name, column): max(_largest(cells), typical.get(RESULT_TABLES[name].units[column], quantity))
        for (name, column), cells in values.items()
    }


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _naming(words: str, cells: Columns) -> list[str]:
    names = [".".join(key) for key, marked in cells.items() if marked.any()]
    return [f"{words} {', '.join(names)}."] if names else []


def _is_in_doubt(parameter: Parameter, tangent: Tangent) -> bool:
    """Whether the results may not be those of the point and the multipliers that the tangent starts from."""
    if tangent.system.conditions.problem is not parameter.problem:
        return True
    if parameter.problem.only_totals:
        return False
    every_row = np.arange(len(parameter.problem.b))
    return accounts_of(parameter.result).support.in_doubt(every_row) and not parameter.is_in_users_model


def _follow_reported(parameter: Parameter, tangent: Tangent, values: Columns, rates: Columns) -> list[str]:
    """Correct the rates in place, where results jump or come from other multipliers than the tangent's.

    Where multipliers are not unique, results hold the best of them by a linear programme. That is piecewise
    linear in the gaps, but the gaps may curve. So a parabola through three points on the tangent gives the
    value and the slope at its start.
    """
    distance, sizes = _short_distance(parameter, tangent), _sizes(parameter.problem, values)
    near, middle, far = (_results_along(parameter, tangent, k * distance) for k in (1, 2, 3))
    if tangent.offset:
        values = _results_along(parameter, tangent, 0.0)
    jumps, chosen = {}, {}
    for key, rate in rates.items():
        first, second = middle[key] - near[key], far[key] - middle[key]
        start, change = near[key] - 2 * first + second, (5 * first - 3 * second) / 2
        bend = _BENT * _largest(change)
        jumps[key] = np.isfinite(values[key]) & ~(
            np.abs(start - values[key]) <= _DIFFERENT * sizes[key] + bend
        )
        chosen[key] = ~jumps[key] & (np.abs(change - rate * distance) > _ROUNDING * sizes[key] + bend)
        chosen[key] &= RESULT_TABLES[key[0]].units[key[1]] in _FROM_MULTIPLIERS
        rates[key] = np.select([jumps[key], chosen[key]], [np.nan, change / distance], rate)
    return [
        *_naming("some results jump, and have NaN for a derivative, in", jumps),
        *_naming("some multipliers are not unique, so the derivatives follow the reported ones in", chosen),
    ]


def _short_distance(parameter: Parameter, tangent: Tangent) -> float:
    if tangent.span:
        return _WITHIN_SPAN * tangent.span
    conditions, one = tangent.system.conditions, np.ones(1)
    pressure = conditions.direct @ one + conditions.jacobian @ tangent.step
    speed = max(
        _largest(tangent.step / conditions.step_size[:, 0]),
        _largest(pressure / conditions.condition_size[:, 0]),
    )
    distance = _ALONG / max(speed, 1 / parameter.size)
    return float(np.clip(tangent.system.reach(one)[0] / 4, _SHORTEST * distance, distance))


def _results_along(parameter: Parameter, tangent: Tangent, distance: float) -> Columns:
    conditions = tangent.system.conditions
    problem = compile_game(parameter.game_at(tangent.offset + distance), conditions.problem.idle)
    x, y = np.split(
        np.concatenate([conditions.x, conditions.y]) + distance * tangent.step, [len(conditions.x)]
    )
    cut_off, prices = problem.closed[problem["demand"]], problem["market_balance"]
    y[prices] = np.where(cut_off, problem.price(x), y[prices])
    accounts = Accounts(problem, replace(conditions.assessment, point=Point(x, y)))
    return _measures({name: accounts.table(name) for name in accounts.table_names})
