"""Exact derivatives of an equilibrium's results by one parameter.

Mostly nothing is solved again. Where a zero capacity opens, a tie breaks or the multipliers must jump, a
nearby game shows which bounds will bind, and the derivatives are the exact limits from that side.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError, NccError
from nccmodel.game.changes import Change, effective, with_changes
from nccmodel.game.game import Game
from nccmodel.maths.dual import Dual, values_of
from nccmodel.maths.functions import Array
from nccmodel.parts import RESULT_TABLES
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Problem
from nccmodel.results.display import printable, table_text
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.addresses import Address, cells_at
from nccmodel.studies.derivatives.inputs import BARELY, moving_together, natural_size, positions_of
from nccmodel.studies.derivatives.one_sided import Tangent, followed_back, tangent_at
from nccmodel.studies.derivatives.tangents import Linearised
from nccmodel.studies.resolving import solve_again
from nccmodel.tables.schema import SCHEMAS

# Ratios, breakdowns and marginal values that the tables of derivatives leave out.
_LEFT_OUT = (
    *("hhi", "share", "lerner", "marginal_cost", "capacity_rent", "charge", "used", "slack", "arbitrage"),
    *("network_charges", "relative_surplus", "firm"),
)
_DISTANCES = (1e-4, 1e-6)  # of the nearby games, as shares of the parameter's size
_DIFFERENT = 1e-6  # of a column's size: a result that moves by more has jumped, or is not unique


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Each table holds derivatives per unit of the parameter.

    If `degenerate`, `notes` says why they hold only for an increase, are not unique, or are NaN.
    """

    parameter: str
    tables: dict[str, pd.DataFrame]
    degenerate: bool
    notes: list[str]

    @property
    def markets(self) -> pd.DataFrame:
        return self.tables["markets"]

    @property
    def firms(self) -> pd.DataFrame:
        return self.tables["firms"]

    @property
    def edges(self) -> pd.DataFrame:
        return self.tables["edges"]

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in RESULT_TABLES or name not in self.tables:
            raise AttributeError(f"these derivatives have no table or attribute {name!r}")
        return self.tables[name]

    def __repr__(self) -> str:
        head = "\n".join(
            [f"Change per unit of {self.parameter}", *(f"DEGENERATE: {note}" for note in self.notes)]
        )
        return "\n\n".join(
            [printable(head), *(table_text(name, table) for name, table in self.tables.items())]
        )


def sensitivity(result: Equilibrium, parameter: str) -> Sensitivity:
    """`parameter` is table.row.column, such as "firms.A.linear_cost". With * all rows rise together.

    With periods it rises in all of them, or in one: "markets.north.intercept@winter".
    """
    accounts = accounts_of(result)
    if result.status != "equilibrium" or accounts.assessment.integer:
        raise InputError(
            "sensitivities need a certified equilibrium in real quantities; for whole units use sweep"
        )
    with np.errstate(all="ignore"):
        moved = _Parameter(accounts.problem, parameter)
        conditions = Linearised(accounts.problem, accounts.assessment, moved.moves)
        opens = moved.opens(conditions)
        tangent, notes = None if opens else tangent_at(conditions), list[str]()
        from_afar = tangent is None
        if tangent is None:
            tangent, notes = _limit(result, moved, opens)
        elif tangent.kink is not None:
            place = accounts.problem.describe(accounts.problem.columns, tangent.kink)
            notes.append(f"the {place} is just at its bound, so these derivatives hold for {moved.way} only.")
        tables = _derivatives(result, tangent, moved.sign, notes if from_afar else None)
        if tangent is not None:
            notes += _looseness(result, tangent)
    return Sensitivity(parameter, tables, bool(notes), notes)


class _Parameter:
    """Some cells that move together: upwards, unless only a decrease is valid."""

    def __init__(self, problem: Problem, address: str) -> None:
        self.problem, game = problem, problem.game
        self.cells: Address = cells_at(game, address)
        table, column = self.cells.table, self.cells.column
        number = SCHEMAS[table].numbers.get(column)
        values = (
            effective(game, game.tables[table], column)[positions_of(game, self.cells)] if number else np.nan
        )
        if number is None or not np.isfinite(values).all():
            raise InputError(
                f"{address} has no finite value to differentiate by; give it one in the network first"
            )
        self.size = max(float(np.abs(values).max()), natural_size(problem, column) * (not np.all(values)))
        self._most = number.most
        self.sign = -1.0 if np.min(values) >= number.most else 1.0
        try:
            self.nearby = compile_game(self.game_at(_DISTANCES[0] * self.size), problem.idle)
        except InputError as upwards:
            self.sign = -1.0
            try:
                self.nearby = compile_game(self.game_at(_DISTANCES[0] * self.size), problem.idle)
            except InputError:
                raise upwards from None
        self.moves = moving_together(game, self.cells, self.sign)
        self.way = "an increase" if self.sign > 0 else "a decrease"

    def game_at(self, distance: float) -> Game:
        def moved(old: Array) -> Array:
            return np.minimum(old + self.sign * distance, self._most)

        cells = self.cells
        return with_changes(
            self.problem.game, [Change(cells.table, cells.column, cells.rows, moved, cells.period)]
        )

    def opens(self, conditions: Linearised) -> bool:
        """Whether the move frees a variable that could take one value only, or adds one."""
        problem = self.problem
        widening = (conditions.upper_rates - conditions.lower_rates) @ np.ones(1) != 0
        pinned = (problem.lower == problem.upper) & ~problem.closed
        return not np.array_equal(problem.closed, self.nearby.closed) or bool((widening & pinned).any())


def _limit(result: Equilibrium, moved: _Parameter, opens: bool) -> tuple[Tangent | None, list[str]]:
    """The tangent of the equilibria that lie just beyond this one."""
    problem, fallback = moved.problem, None
    cause = "a zero capacity opens" if opens else "a tie breaks, or two bounds bind together"
    as_stated = compile_game(problem.game, problem.idle)
    is_users = not (
        np.array_equal(problem.lower, as_stated.lower) and np.array_equal(problem.upper, as_stated.upper)
    )
    for distance in () if is_users else moved.size * np.array(_DISTANCES):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the first nearby game has given them
                there = accounts_of(solve_again(moved.game_at(distance), result))
                barely = compile_game(moved.game_at(BARELY * moved.size), there.problem.idle)
        except NccError:
            continue
        if (nearby := tangent_at(Linearised(there.problem, there.assessment, moved.moves))) is None:
            continue
        if tangent := followed_back(nearby, distance, barely, moved.moves):
            return tangent, [f"{cause}, so these derivatives hold for {moved.way} only."]
        fallback = nearby, distance
    if fallback is None:
        return None, [f"the equilibrium or its shadow prices jump here, as {cause}; use sweep."]
    return fallback[0], [
        f"{cause} and the derivatives have no limit that could be found, so these are the ones after "
        f"{moved.way} of {fallback[1]:.1e}."
    ]


def _measures(name: str) -> list[str]:
    return [column for column in RESULT_TABLES[name].units if column not in _LEFT_OUT]


def _reported(result: Equilibrium) -> dict[str, pd.DataFrame]:
    """The results that get derivatives. An unbounded surplus is measured from its reference quantity."""
    tables = {name: table for name, table in result.tables.items() if name != "periods"}
    if "relative_surplus" in tables["markets"]:
        tables["markets"] = tables["markets"].assign(consumer_surplus=tables["markets"]["relative_surplus"])
    return {name: table[_measures(name)].astype(float) for name, table in tables.items()}


def _rates(column: Any) -> Array:
    return column.rates @ np.ones(1) if isinstance(column, Dual) else np.zeros(len(column))


def _threshold(result: Equilibrium, name: str, column: str, values: Array) -> float:
    """The least change in this column that is more than rounding."""
    problem = accounts_of(result).problem
    price, quantity = natural_size(problem, "intercept"), natural_size(problem, "capacity")
    typical = {"price": price, "own_price": price, "money": price * quantity}
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return _DIFFERENT * max(largest, typical.get(RESULT_TABLES[name].units[column], quantity))


def _derivatives(
    result: Equilibrium, tangent: Tangent | None, sign: float, notes: list[str] | None
) -> dict[str, pd.DataFrame]:
    """With `notes`, the tangent starts from a limit, and results that differ there have no derivative."""
    tables = _reported(result)
    if tangent is None:
        return {name: table * np.nan for name, table in tables.items()}
    accounts, jumps = tangent.system.conditions.accounts_along(tangent.system.piece, tangent.step), []
    is_limit = notes is not None and "no limit" not in notes[0]
    for name, table in tables.items():
        columns = accounts.columns(name)
        for column in table.columns:
            reported = table[column].to_numpy()
            undefined = ~np.isfinite(reported)
            if is_limit:
                jumped = np.abs(values_of(columns[column]) - reported) > _threshold(
                    result, name, column, reported
                )
                jumps += [f"{name}.{column}"] * bool((jumped & ~undefined).any())
                undefined |= jumped
            table[column] = np.where(undefined, np.nan, sign * _rates(columns[column]) + 0.0)
    if jumps and notes is not None:
        notes.append(f"some results jump, and have NaN for a derivative: {', '.join(jumps)}. Use sweep.")
    return tables


def _looseness(result: Equilibrium, tangent: Tangent) -> list[str]:
    """Notes on the results that other equilibria, or other multipliers, would change."""
    system, notes = tangent.system, []
    for of_multipliers, kind in ((False, "quantities"), (True, "prices")):
        if not (step := system.loose_step(of_multipliers)).any():
            continue
        accounts = system.conditions.accounts_along(system.piece, step, inputs_move=False)
        loose = [
            f"{name}.{column}"
            for name, table in _reported(result).items()
            for column, cells in accounts.columns(name).items()
            if column in table
            and (np.abs(_rates(cells)) > _threshold(result, name, column, table[column].to_numpy())).any()
        ]
        if loose:
            notes.append(
                f"some {kind} are not unique, and so neither are these derivatives: {', '.join(loose)}."
            )
    return notes
