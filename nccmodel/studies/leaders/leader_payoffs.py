"""What each leader maximises, as a function of the equilibrium that follows."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nccmodel.accounts.accounts import Accounts
from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.parts import RESULT_TABLES
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment
from nccmodel.results.equilibrium import TOTALS, Equilibrium, accounts_of
from nccmodel.studies.calibration.result_cells import ResultCells, Term
from nccmodel.tables.headers import known_name, suggestion

_NUMBER = r"\d+\.?\d*(?:e[+-]?\d+)?|\.\d+"
_CELL_OR_ACCOUNT = rf"(?:{'|'.join(RESULT_TABLES)})\.|\w+(?:$|\s+[+-])"
_NEXT_TERM = re.compile(rf"\s+(?=[+-]\s*(?:(?:{_NUMBER})\s*\*\s*)?(?:{_CELL_OR_ACCOUNT}))", re.IGNORECASE)
_TERM = re.compile(rf"([+-]?)\s*(?:({_NUMBER})\s*\*\s*)?(.*)", re.DOTALL | re.IGNORECASE)
# Results that are at most quadratic in x and y where F is affine. Ratios and rents are not.
_QUADRATIC_UNITS, _QUADRATIC_COLUMNS = ("quantity", "stock", "money", "own"), ("price", "fee")
_LEAST_SIZE = 1e-3  # of all firms' revenue: a payoff near 0 still carries the rounding of these sums


class OwnDuals(Accounts):
    """Accounts that charge the point's own duals, where others would be valid too."""

    @cached_property
    def paid_prices(self) -> Array:
        return self.assessment.point.y


class _Formulas(OwnDuals):
    """The accounts as plain functions of any x and y. Its tables are dictionaries, and its rents NaN."""

    def frame(self, name: str, index: Any, columns: dict[str, Any], notes: Any = None) -> Any:
        return columns

    @cached_property
    def price(self) -> Array:
        return self.paid_prices[self.problem["market_balance"]]

    @property
    def delivery_prices(self) -> Array:
        return self.paid_prices

    def worth(self, variables: Array, side: int) -> Array:
        return np.full(len(variables), np.nan)

    def greatest_worth(self, rows: Array, group: Array, groups: int) -> Array:
        return np.full(groups, np.nan)


@dataclass(frozen=True)
class Payoff:
    """A sum of accounts and result cells, or else the user's function."""

    leader: str
    words: str
    accounts: tuple[tuple[str, float], ...] = ()
    cells: tuple[Term, ...] = ()
    function: Callable[[Equilibrium], Any] | None = None
    least_size: float = 0.0
    is_quadratic: bool = False  # in x and y, wherever F is affine. Only then can `at` be used

    def size(self, *values: float) -> float:
        """What differences between these payoffs are measured against."""
        return max(self.least_size, *map(abs, values), np.finfo(float).tiny)

    def of(self, result: Equilibrium) -> float:
        if self.function is not None:
            value = self.function(result)
            if not isinstance(value, numbers.Real):
                kind = type(value).__name__
                raise InputError(f"the objective of {self.leader!r} returned a {kind}; return one number")
            return float(value)
        accounts = accounts_of(result)
        if not self.is_quadratic:
            return self._sum(accounts)
        point = accounts.assessment.point
        if not accounts.problem.only_totals or accounts.game.has_buyers:
            point = Point(point.x, accounts.paid_prices.copy())
            point.y[accounts.problem["market_balance"]] = accounts.price
        return self.at(accounts.problem, accounts.assessment, point)

    def at(self, problem: Problem, like: Assessment, point: Point) -> float:
        """Its formula at any point, whether an equilibrium or not."""
        accounts = _Formulas(problem, replace(like, point=point))
        return self._sum(accounts)

    def _sum(self, accounts: Accounts) -> float:
        tables = {name: accounts.table(name) for name in {term.table for term in self.cells}}
        total = sum(factor * accounts.totals[name] for name, factor in self.accounts)
        for term in self.cells:
            column = np.asarray(tables[term.table][term.column], float)
            total += term.factor * _over_periods(accounts.game, term, column)
        return float(total)


def _unit(term: Term) -> str:
    return RESULT_TABLES[term.table].units[term.column]


def _over_periods(game: Game, term: Term, column: Array) -> float:
    """Without an @, money and quantities are weighted totals over the horizon, and all else is a mean."""
    if not (game.has_periods and RESULT_TABLES[term.table].timed):
        return float(column[term.rows].sum())
    by_period = column.reshape(game.periods.count, -1)[:, term.rows].sum(axis=1)
    if term.period is not None:
        return float(by_period[term.period])
    if _unit(term) == "money":
        return float(game.periods.weight @ by_period)
    hours = game.periods.expected_duration
    return float(hours @ by_period / (1 if _unit(term) in ("quantity", "own") else hours.sum()))


def check_objectives(game: Game, leaders: list[str], objectives: Any) -> None:
    """All that can be said before anything is solved."""
    if not (objectives is None or isinstance(objectives, Mapping)):
        raise InputError(
            f"objectives is a {type(objectives).__name__}; give a dictionary such as "
            f"{{{leaders[0]!r}: 'welfare'}}"
        )
    objectives, owners, faults = objectives or {}, game.names["owners"], []
    for name, objective in objectives.items():
        if name not in leaders:
            message = f"{name!r} is no leader{suggestion(str(name), leaders)}; correct or remove it"
            faults.append(Fault(message, "objectives"))
        elif not (isinstance(objective, str) or callable(objective)):
            message = f"{objective!r} is no objective; give text such as 'welfare', or a function"
            faults.append(Fault(message, "objectives", name=name))
    for name in (name for name in leaders if name not in objectives and name not in owners):
        if name in (firms := game.names["firms"]):
            owner = owners[game.owner[firms.get_loc(name)]]
            message = f"{name!r} has merged into {owner!r}; name the leader so, or give it an objective"
        else:
            message = (
                f"{name!r} is no firm{suggestion(name, owners)}, and has no objective; give it one, as in "
                f"objectives={{{name!r}: 'welfare'}}"
            )
        faults.append(Fault(message, "leaders"))
    if faults:
        raise InputError(faults)


def read_payoffs(result: Equilibrium, leaders: list[str], objectives: Any) -> dict[str, Payoff]:
    """`result` is any equilibrium of the second stage, in which result cells are looked up."""
    accounts, objectives = accounts_of(result), objectives or {}
    money = float(np.abs(accounts.revenue).sum() * accounts.game.periods.weight.mean())
    payoffs, faults = {}, []
    for name in leaders:
        try:
            payoff = _read_payoff(result, name, objectives.get(name))
        except InputError as error:
            faults.append(Fault(str(error), "objectives", name=name))
            continue
        if payoff.function is not None:
            size = abs(np.nan_to_num(payoff.of(result), posinf=0, neginf=0))
        else:
            sizes = [abs(factor) * money for _, factor in payoff.accounts]
            size = sum(sizes + [abs(term.factor) * _typical(result, term, money) for term in payoff.cells])
        payoffs[name] = replace(
            payoff, least_size=_LEAST_SIZE * size, is_quadratic=_is_quadratic(payoff, result)
        )
    if faults:
        raise InputError(faults)
    return payoffs


def _is_quadratic(payoff: Payoff, result: Equilibrium) -> bool:
    """Money that is reckoned from rents is not, and shows as NaN in the formula."""
    cells = (_unit(term) in _QUADRATIC_UNITS or term.column in _QUADRATIC_COLUMNS for term in payoff.cells)
    return not payoff.function and all(cells) and not np.isnan(replace(payoff, is_quadratic=True).of(result))


def _typical(result: Equilibrium, term: Term, money: float) -> float:
    if _unit(term) == "money":
        return money
    column = np.abs(getattr(result, term.table)[term.column].to_numpy(float))
    return float(column[np.isfinite(column)].max(initial=0))


def _read_payoff(result: Equilibrium, leader: str, objective: Any) -> Payoff:
    if callable(objective):
        return Payoff(leader, "objective", function=objective)
    if objective is None:
        accounts = accounts_of(result)
        column = "income" if "income" in accounts.table("totals") else "profit"
        row = np.array([accounts.game.names["owners"].get_loc(leader)])
        return Payoff(leader, column, cells=(Term("totals", column, row, 1.0, None),))
    totals, cells, finder = [], list[Term](), ResultCells(result)
    for text in _NEXT_TERM.split(objective.strip()):
        sign, number, name = _TERM.fullmatch(text).groups()  # type: ignore[union-attr]
        factor = float(number or 1) * (-1 if sign == "-" else 1)
        if "." in name:
            cells += [term._replace(factor=factor * term.factor) for term in finder.terms(name)]
        elif (account := known_name(name, TOTALS)) is None:
            raise InputError(
                f"{name!r} is no account{suggestion(name, TOTALS)}; use {', '.join(TOTALS)} or result cells "
                f"such as firms.{finder.game.names['owners'][0]}.profit, joined by + and - with spaces"
            )
        elif np.isinf(getattr(result, account)):
            raise InputError(
                f"{account} is infinite, as the area under a demand curve is; use markets.*.relative_surplus "
                "for the consumers' part, and add the other accounts"
            )
        else:
            totals.append((account, factor))
    return Payoff(leader, objective.strip(), tuple(totals), tuple(cells))
