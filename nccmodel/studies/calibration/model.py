"""The observed cells as a function of the parameters, with its exact Jacobian."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.changes import Change, with_changes
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.studies.calibration.observations import Observed
from nccmodel.studies.calibration.parameters import Cells, Parameter
from nccmodel.studies.calibration.result_cells import ResultCells, Term, unit_of
from nccmodel.studies.derivatives.inputs import positions_of
from nccmodel.studies.derivatives.tangents import Factored, Linearised, Piece
from nccmodel.tables.table import LISTED_PER_FAULT

_BATCH = 2_000_000  # entries of the dense steps that are held at once


class Derivatives(NamedTuple):
    jacobian: Array
    jumps: Array  # by parameter: whether the equilibrium jumps as it moves, as at a tie


class Scenario:
    """One game, and the observations that belong to it."""

    def __init__(self, name: str, cells: Cells, members: Array) -> None:
        self.name, self.cells, self.members = name, cells, members
        self.picks: dict[tuple[str, str], sparse.csr_array] = {}  # from result columns to the observations

    def locate(self, observed: Observed, result: Equilibrium) -> list[str]:
        """Find the observations in this result's tables. Returns the unit of each."""
        finder, faults = ResultCells(result), dict[str, Fault]()
        texts = np.array(observed.cells, object)[self.members]
        places = defaultdict(list)
        for place, text in enumerate(texts):
            places[text].append(place)
        periods = None
        if observed.row_kind == "period":
            periods = _periods(finder, observed)[observed.rows[self.members]]
        entries, units = defaultdict(list), np.empty(len(texts), object)
        for text, own in places.items():
            try:
                for term in finder.terms(text):
                    first = _first_rows(finder, term, len(own), None if periods is None else periods[own])
                    cells = np.repeat(own, len(term.rows)), (first[:, None] + term.rows).ravel()
                    entries[term.table, term.column].append((*cells, np.full(len(cells[0]), term.factor)))
                    units[own] = unit_of(term)
            except InputError as error:
                faults.setdefault(str(error), Fault(str(error), observed.place, name=text))
        if faults:
            raise InputError(list(faults.values())[:LISTED_PER_FAULT])
        for (table, column), pieces in entries.items():
            rows, columns, factors = map(np.concatenate, zip(*pieces))
            shape = len(texts), len(getattr(result, table))
            self.picks[table, column] = sparse.csr_array((factors, (rows, columns)), shape)
        return units.tolist()

    def predicted(self, result: Equilibrium) -> Array:
        columns = (getattr(result, table)[column].to_numpy(float) for table, column in self.picks)
        return np.sum([pick @ values for pick, values in zip(self.picks.values(), columns)], axis=0)


def _periods(finder: ResultCells, observed: Observed) -> Array:
    try:
        return np.array([finder.period(name) for name in observed.row_names])
    except InputError as error:
        raise InputError(
            f"{observed.place}: {error}. Name each row's period in the index or a column `period`; for "
            "scenarios, add a column `scenario`"
        ) from None


def _first_rows(finder: ResultCells, term: Term, count: int, periods: Array | None) -> Array:
    """Where the period of each observation begins in the term's table."""
    is_timed = finder.is_timed(term.table)
    if periods is not None and (term.period is not None or not is_timed):
        raise InputError(
            "does not take its period from the row; observe it in a dictionary, or leave out the @"
        )
    if periods is None:
        if is_timed and term.period is None and finder.game.periods.count > 1:
            first = finder.game.periods.names[0]
            raise InputError(
                f"has a value in each period; add one, as in @{first}, or give a table with a row for each"
            )
        periods = np.full(count, term.period or 0)
    return periods * finder.rows_in_a_period(term.table)


def scenarios_of(game: Game, observed: Observed, parameters: Sequence[Parameter]) -> list[Scenario]:
    """Rows that state the same inputs share one game."""
    if not observed.inputs:
        return [Scenario("", Cells(game, parameters), np.arange(len(observed.cells)))]
    _check_inputs_are_not_fitted(Cells(game, parameters), observed)
    members = defaultdict(list)
    for member, row in enumerate(observed.rows.tolist()):
        members[tuple(values[row] for _, values in observed.inputs.values())].append(member)
    scenarios = []
    for values, own in members.items():
        name = observed.row_names[observed.rows[own[0]]]
        changes = [
            Change(at.table, at.column, at.rows, value, at.period)
            for (at, _), value in zip(observed.inputs.values(), values)
            if value is not None
        ]
        try:
            scenarios.append(Scenario(name, Cells(with_changes(game, changes), parameters), np.array(own)))
        except InputError as error:
            raise InputError(f"scenario {name!r} of {observed.place}: {error}") from None
    return scenarios


def _check_inputs_are_not_fitted(cells: Cells, observed: Observed) -> None:
    for header, (address, _) in observed.inputs.items():
        column = cells.columns.get((address.table, address.column))
        for use in column.uses if column else ():
            parameter = cells.parameters[use.parameter]
            if parameter.sets_cells and np.isin(use.positions, positions_of(cells.game, address)).any():
                raise InputError(
                    f"the scenarios set {header}, which the parameter {parameter.label} would overwrite; "
                    "drop one of the two, or fit a scale(...) or shift(...) of the scenarios' values"
                )


@dataclass
class Solved:
    """A scenario's equilibrium at some values of the parameters."""

    scenario: Scenario
    values: Array
    result: Equilibrium

    @cached_property
    def conditions(self) -> Linearised:
        accounts = accounts_of(self.result)
        return Linearised(accounts.problem, accounts.assessment, self.scenario.cells.moves(self.values))

    def derivatives(self, accuracy: float, free_to_widen: bool = False) -> Derivatives:
        """With `free_to_widen`, a fitted bound that is only just met counts as slack."""
        conditions = self.conditions
        piece = conditions.piece
        if free_to_widen:
            fitted = np.where(piece.at_upper, *(np.diff(r.indptr) > 0 for r in self._bound_rates()))
            piece = piece.releasing(conditions.at_corner & fitted)
        by_point, jacobian = self._observed_rates(piece)
        system, count = conditions.factored(piece), conditions.count
        jumps, width = np.zeros(count, bool), max(_BATCH // conditions.size, 1)
        for first in range(0, count, width):
            batch = slice(first, min(first + width, count))
            steps, solved = system.steps(np.eye(count, batch.stop - first, -first), accuracy)
            jacobian[:, batch] += by_point @ steps
            jumps[batch] = ~solved
        return Derivatives(jacobian, jumps)

    def _bound_rates(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.conditions.upper_rates, self.conditions.lower_rates

    def _observed_rates(self, piece: Piece) -> tuple[sparse.csr_array, Array]:
        accounts, picks = self.conditions.accounts(piece), self.scenario.picks
        tables = {table: accounts.columns(table) for table in {table for table, _ in picks}}
        by_point, direct = self.conditions.split(np.concatenate([tables[t][column] for t, column in picks]))
        picking = sparse.hstack(list(picks.values()), format="csr")
        return picking @ by_point, (picking @ direct).toarray()

    @cached_property
    def _system(self) -> Factored:
        return self.conditions.factored(self.conditions.piece)

    def reach(self, direction: Array) -> tuple[float, float]:
        """How far the parameters can go along the direction, and against it, before other bounds bind."""
        return self._system.reach(direction)
