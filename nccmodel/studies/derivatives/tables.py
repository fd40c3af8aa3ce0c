"""Tables of derivatives along a tangent, and what must be said of them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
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

Columns = dict[str, Array]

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
_JUMPS = "some results jump, and have NaN for a derivative, in"
_CHOSEN = "some multipliers are not unique, so the derivatives follow the reported ones in"
_LOOSE = "some quantities are not unique, and so neither are the derivatives of"


class DerivativeTables:
    """Made one at a time, as some take far longer than others."""

    def __init__(self, parameter: Parameter, tangent: Tangent | None) -> None:
        self._parameter, self._tangent = parameter, tangent
        self.tables: dict[str, pd.DataFrame] = {}
        self._doubtful: dict[str, list[str]] = {_JUMPS: [], _CHOSEN: [], _LOOSE: []}

    @property
    def notes(self) -> list[str]:
        """On the tables made so far."""
        return [f"{words} {', '.join(columns)}." for words, columns in self._doubtful.items() if columns]

    def add(self, name: str) -> None:
        table = self._parameter.result._table(name)
        if not (values := _measures(name, table)):
            return
        rates = {column: np.full(len(cells), np.nan) for column, cells in values.items()}
        if self._tangent is not None:
            rates, sizes = _rates(self._moving, name, values), _sizes(self._parameter.problem, name, values)
            if _is_in_doubt(self._parameter, self._tangent):
                self._follow_reported(name, values, rates, sizes)
            if self._loosely_moving is not None:
                for column, rate in _rates(self._loosely_moving, name, values).items():
                    self._doubt(_LOOSE, name, column, np.abs(rate) > _DIFFERENT * sizes[column])
        signed = {
            column: np.where(np.isfinite(values[column]), self._parameter.sign * rate + 0.0, np.nan)
            for column, rate in rates.items()
        }
        self.tables[name] = pd.DataFrame(signed, table.index)

    def _doubt(self, words: str, name: str, column: str, cells: Array) -> None:
        if cells.any():
            self._doubtful[words].append(f"{name}.{column}")

    @cached_property
    def _moving(self) -> MovingAccounts:
        assert self._tangent is not None
        system = self._tangent.system
        return system.conditions.accounts_along(system.piece, self._tangent.step)

    @cached_property
    def _loosely_moving(self) -> MovingAccounts | None:
        """Along a step that leaves the conditions as they are, if there is one."""
        assert self._tangent is not None
        system = self._tangent.system
        step = system.loose_step()
        return system.conditions.accounts_along(system.piece, step, inputs_move=False) if step.any() else None

    @cached_property
    def _along(self) -> tuple[float, list[Accounts]]:
        """A short distance, and the accounts at its multiples along the tangent. At 0 they may be known."""
        parameter, tangent = self._parameter, self._tangent
        assert tangent is not None
        distance = _short_distance(parameter, tangent)
        steps = (0, 1, 2, 3) if tangent.offset else (1, 2, 3)
        return distance, [_accounts_along(parameter, tangent, k * distance) for k in steps]

    def _follow_reported(self, name: str, values: Columns, rates: Columns, sizes: dict[str, float]) -> None:
        """Correct the rates in place, where results jump or come from other multipliers than the tangent's.

        Where multipliers are not unique, results hold the best of them by a linear programme. That is
        piecewise linear in the gaps, but the gaps may curve. So a parabola through three points on the
        tangent gives the value and the slope at its start.
        """
        distance, along = self._along
        *_, origin, near, middle, far = values, *(_measures(name, each.table(name)) for each in along)
        for column, rate in rates.items():
            first, second = middle[column] - near[column], far[column] - middle[column]
            start, change = near[column] - 2 * first + second, (5 * first - 3 * second) / 2
            bend = _BENT * _largest(change)
            jumps = np.isfinite(origin[column]) & ~(
                np.abs(start - origin[column]) <= _DIFFERENT * sizes[column] + bend
            )
            chosen = ~jumps & (np.abs(change - rate * distance) > _ROUNDING * sizes[column] + bend)
            chosen &= RESULT_TABLES[name].units[column] in _FROM_MULTIPLIERS
            rates[column] = np.select([jumps, chosen], [np.nan, change / distance], rate)
            self._doubt(_JUMPS, name, column, jumps)
            self._doubt(_CHOSEN, name, column, chosen)


def _measures(name: str, table: pd.DataFrame) -> Columns:
    """The results that get derivatives. An unbounded surplus is measured from its reference quantity."""
    values = {
        column: table[column].to_numpy(float)
        for column, unit in RESULT_TABLES[name].units.items()
        if unit != "name" and column in table and column not in _LEFT_OUT
    }
    if (relative := values.pop("relative_surplus", None)) is not None:
        values["consumer_surplus"] = relative
    return values


def _rates(accounts: MovingAccounts, name: str, wanted: Columns) -> Columns:
    def rate(column: Any) -> Array:
        return column.rates @ np.ones(1) if isinstance(column, Dual) else np.zeros(len(column))

    table = accounts.columns(name)
    return {column: rate(table[column]) for column in wanted}


def _sizes(problem: Problem, name: str, values: Columns) -> dict[str, float]:
    price, quantity = natural_size(problem, "intercept"), natural_size(problem, "capacity")
    typical = {"price": price, "own_price": price, "money": price * quantity}
    return {
        column: max(_largest(cells), typical.get(RESULT_TABLES[name].units[column], quantity))
        for column, cells in values.items()
    }


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _is_in_doubt(parameter: Parameter, tangent: Tangent) -> bool:
    """Whether the results may not be those of the point and the multipliers that the tangent starts from."""
    if tangent.system.conditions.problem is not parameter.problem:
        return True
    if parameter.problem.only_totals:
        return False
    every_row = np.arange(len(parameter.problem.b))
    return accounts_of(parameter.result).support.in_doubt(every_row) and not parameter.is_in_users_model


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


def _accounts_along(parameter: Parameter, tangent: Tangent, distance: float) -> Accounts:
    conditions = tangent.system.conditions
    problem = compile_game(parameter.game_at(tangent.offset + distance), conditions.problem.idle)
    x, y = np.split(
        np.concatenate([conditions.x, conditions.y]) + distance * tangent.step, [len(conditions.x)]
    )
    cut_off, prices = problem.closed[problem["demand"]], problem["market_balance"]
    y[prices] = np.where(cut_off, problem.price(x), y[prices])
    return Accounts(problem, replace(conditions.assessment, point=Point(x, y)))
