"""Some cells that move together, and the tangent of the equilibrium as they do.

Mostly nothing is solved again. Where a zero capacity opens, a tie breaks or the multipliers must jump, a
nearby game shows which bounds will bind, and the tangent is the exact limit from that side.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from nccmodel.errors import InputError, NccError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.changes import Change, effective, with_changes
from nccmodel.problem.compile import compile_like
from nccmodel.problem.problem import Problem
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.derivatives.inputs import BARELY, moving_together, natural_size, positions_of
from nccmodel.studies.derivatives.one_sided import Tangent, followed_back, tangent_at
from nccmodel.studies.derivatives.tangents import TIGHT, Linearised
from nccmodel.studies.resolving import solve_again
from nccmodel.tables.addresses import cells_in
from nccmodel.tables.schema import SCHEMAS

_DISTANCES = (1e-4, 1e-6)  # of the nearby games, as shares of the parameter's size


class Parameter:
    """It moves upwards, unless only a decrease is valid."""

    def __init__(self, result: Equilibrium, address: str) -> None:
        self.result, self.problem = result, accounts_of(result).problem
        game = self.problem.game
        self.cells = cells = cells_in(game.tables, address)
        if cells.table == "nodes":
            raise InputError(f"{address} only places a node on a map; name a number that the game uses")
        values = np.array([np.nan])
        if cells.column in SCHEMAS[cells.table].numbers:
            values = effective(game, game.tables[cells.table], cells.column)[positions_of(game, cells)]
        if not np.isfinite(values).all():
            raise InputError(
                f"{address} has no finite value to differentiate by; give it one in the network first"
            )
        self.size = max(
            float(np.abs(values).max()), natural_size(self.problem, cells.column) * (not values.all())
        )
        self._most = SCHEMAS[cells.table].numbers[cells.column].most
        self.sign = -1.0 if values.min() >= self._most else 1.0
        try:
            self._nearby = self._game_at(_DISTANCES[0] * self.size)
        except InputError as upwards:
            self.sign = -1.0
            try:
                self._nearby = self._game_at(_DISTANCES[0] * self.size)
            except InputError:
                raise upwards from None
        self.moves = moving_together(game, cells, self.sign)
        self._way = "an increase" if self.sign > 0 else "a decrease"

    def _game_at(self, distance: float) -> Game:
        def moved(old: Array) -> Array:
            return np.minimum(old + self.sign * distance, self._most)

        at = self.cells
        game = with_changes(self.problem.game, [Change(at.table, at.column, at.rows, moved, at.period)])
        return game.with_additions(self.problem.game.additions)

    def game_at(self, distance: float) -> Game:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the first nearby game has given them
            return self._game_at(distance)

    @cached_property
    def is_in_users_model(self) -> bool:
        """Whether the result was held by bounds that the tables do not state, so that no game is nearby."""
        problem, stated = self.problem, compile_like(self.problem, self.problem.game)
        return not (
            np.array_equal(problem.lower, stated.lower) and np.array_equal(problem.upper, stated.upper)
        )

    def tangent(self) -> tuple[Tangent | None, list[str]]:
        """With notes on why it holds one way only, or is missing."""
        problem = self.problem
        conditions = Linearised(problem, accounts_of(self.result).assessment, self.moves)
        if self._opens(conditions, compile_like(problem, self._nearby)):
            return self._limit("a zero capacity opens")
        if not np.array_equal(problem.game.demand.is_flat, self._nearby.demand.is_flat):
            return self._limit("a flat segment of demand starts to slope")
        refloored = np.setxor1d(problem.game.unfloored, self._nearby.unfloored)
        if (conditions.x <= TIGHT * conditions.scales.quantity)[refloored].any():
            return self._limit("the floor on a firm's bookings comes or goes")
        if (tangent := tangent_at(conditions)) is None:
            return self._limit("a tie breaks, or two bounds bind together")
        if tangent.kink is None:
            return tangent, []
        place = problem.describe(problem.columns, tangent.kink)
        return tangent, [f"the {place} is just at its bound, so these derivatives hold for {self._way} only."]

    def _opens(self, conditions: Linearised, nearby: Problem) -> bool:
        """Whether the move frees a variable that could take one value only, or adds one."""
        problem = self.problem
        widening = (conditions.upper_rates - conditions.lower_rates) @ np.ones(1) != 0
        pinned = (problem.lower == problem.upper) & ~problem.closed
        return not np.array_equal(problem.closed, nearby.closed) or bool((widening & pinned).any())

    def _limit(self, cause: str) -> tuple[Tangent | None, list[str]]:
        """The tangent of the equilibria that lie just beyond this one."""
        afar = None
        for distance in () if self.is_in_users_model else self.size * np.array(_DISTANCES):
            try:
                there = accounts_of(solve_again(self.game_at(distance), self.result))
                barely = compile_like(there.problem, self.game_at(BARELY * self.size))
            except NccError:
                continue
            if (nearby := tangent_at(Linearised(there.problem, there.assessment, self.moves))) is None:
                continue
            if tangent := followed_back(nearby, distance, barely, self.moves):
                return tangent, [f"{cause}, so these derivatives hold for {self._way} only."]
            afar = replace(nearby, offset=distance)
        if afar is None:
            return None, [f"the equilibrium or its shadow prices jump here, as {cause}; use sweep."]
        return afar, [
            f"{cause} and the derivatives have no limit that could be found, so these are the ones after "
            f"{self._way} of {afar.offset:.1e}."
        ]
