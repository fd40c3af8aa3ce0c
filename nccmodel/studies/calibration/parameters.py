"""What a calibration fits: the parameters as users write them, and the cells that they set.

cell = (its own parameter, or else the network's value) x its scale + its shifts
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.network.cell_changes import LINE, WITH_LINES
from nccmodel.network.changes import Change, effective, with_changes
from nccmodel.studies.calibration.patterns import respelled_addresses
from nccmodel.studies.derivatives.inputs import Moves, positions_of
from nccmodel.tables.addresses import Address, can_vary, cells_in, reported_address
from nccmodel.tables.headers import suggestion
from nccmodel.tables.schema import REFERENCE_POINT, SCHEMAS

KINDS = ("same", "scale", "shift")
_GROUP = re.compile(r"(?:(?P<name>[^=]+?)\s*=\s*)?(?P<kind>\w+)\s*\((?P<addresses>.*)\)", re.DOTALL)
_NOT_FITTED = ("x", "y", "delay")  # places on a map, and whole numbers of periods
MAX_PARAMETERS = 5000  # each step solves a dense least-squares problem with this many unknowns


@dataclass(frozen=True)
class Parameter:
    label: str
    typed: str  # the entry of the user's list that it comes from
    kind: str  # "cell", or one of KINDS
    addresses: tuple[str, ...]

    @property
    def sets_cells(self) -> bool:
        return self.kind in ("cell", "same")


def read_parameters(game: Game, typed: Any) -> list[Parameter]:
    entries = [typed] if isinstance(typed, str) else typed
    if isinstance(entries, dict | set) or not isinstance(entries, Iterable):
        raise InputError(
            f"parameters is a {type(typed).__name__}; give a list such as ['firms.A.linear_cost']. "
            "They start from the network's values"
        )
    found, faults = list[Parameter](), []
    entries = list(entries)
    for row, (text, spelled) in enumerate(
        zip(entries, respelled_addresses(list(map(str, entries)), game)), 1
    ):
        try:
            found += _expanded(game, text, spelled.strip())
        except InputError as error:
            faults.append(Fault(str(error), "parameters", row))
    if faults or not found:
        raise InputError(faults or "parameters is empty; list the cells to fit, such as firms.A.linear_cost")
    if len(found) > MAX_PARAMETERS:
        raise InputError(
            f"{len(found):,} parameters are over the limit of {MAX_PARAMETERS:,}; "
            "share values with same(...), scale(...) or shift(...)"
        )
    seen: set[str] = set()
    for parameter in found:
        if parameter.label in seen:
            raise InputError(f"the parameter {parameter.label} is listed twice; keep one")
        seen.add(parameter.label)
    return found


def _expanded(game: Game, text: Any, spelled: str) -> Iterator[Parameter]:
    """`spelled` is the text with the game's own names for the periods."""
    if not isinstance(text, str):
        raise InputError(f"{text!r} is no address; to share one value write 'same(ADDRESS, ADDRESS)'")
    text = text.strip()
    if group := _GROUP.fullmatch(spelled):
        if (kind := group["kind"]) not in KINDS:
            raise InputError(
                f"{kind!r} is no way to share a value{suggestion(kind, KINDS)}; use {', '.join(KINDS)}"
            )
        addresses = re.split(rf",\s*(?=(?:{'|'.join(SCHEMAS)})\.)", group["addresses"].strip(), flags=re.I)
        for address in addresses:
            _numeric_cells(game, address)
        yield Parameter(group["name"] or text, text, kind, tuple(addresses))
        return
    every_period = text.endswith("@*")
    if every_period and not game.has_periods:
        raise InputError(f"{text!r} names periods, but the network has none; leave out @*")
    cells = _numeric_cells(game, f"{text[:-1]}{game.periods.names[0]}" if every_period else spelled)
    names = game.periods.names
    endings = (
        [""]
        if cells.period is None
        else [f"@{n}" for n in (names if every_period else [names[cells.period]])]
    )
    for row in cells.rows.tolist():
        for ending in endings:
            address = f"{reported_address(game.tables, cells.table, row)}.{cells.column}{ending}"
            yield Parameter(address, text, "cell", (address,))


def _numeric_cells(game: Game, address: str) -> Address:
    cells = cells_in(game.tables, address)
    if cells.column not in SCHEMAS[cells.table].numbers or cells.column in _NOT_FITTED:
        raise InputError(f"{address} is no number that the results move with; name another column")
    return cells


class _Use(NamedTuple):
    """Cells of one column that one parameter acts on."""

    parameter: int
    positions: Array


class Cells:
    """The parameters' cells in one game."""

    def __init__(self, game: Game, parameters: Sequence[Parameter]) -> None:
        self.game, self.parameters = game, parameters
        uses: dict[tuple[str, str], list[_Use]] = defaultdict(list)
        for number, parameter in enumerate(parameters):
            own: dict[tuple[str, str], list[Array]] = defaultdict(list)
            for address in parameter.addresses:
                cells = _numeric_cells(game, address)
                own[cells.table, cells.column].append(positions_of(game, cells))
            for key, positions in own.items():
                uses[key].append(_Use(number, np.unique(np.concatenate(positions))))
        self.columns = {key: _Column(game, *key, members, parameters) for key, members in uses.items()}
        self._check_lines()

    def _check_lines(self) -> None:
        """Setting an intercept or a slope restates a line, which then has no reference point."""

        def rows(table: str, columns: Iterable[str]) -> Array:
            keys = ((table, column) for column in columns)
            found = (self.columns[key].positions for key in keys if key in self.columns)
            return np.concatenate([np.empty(0, int), *found])

        for table in WITH_LINES:
            if (both := np.intersect1d(rows(table, LINE), rows(table, REFERENCE_POINT))).size:
                raise InputError(
                    f"{self.game.label(table, both[0])} has parameters both in its intercept or slope and "
                    "in its reference point; fit one of the two ways to state a line"
                )

    def present(self) -> list[list[tuple[str, str, Array]]]:
        """For each parameter: the tables and columns that it acts on, with its cells' values now."""
        found: list[list[tuple[str, str, Array]]] = [[] for _ in self.parameters]
        for (table, name), column in self.columns.items():
            for use in column.uses:
                found[use.parameter].append((table, name, column.base[use.positions]))
        return found

    def changed(self, values: Array) -> Game:
        return with_changes(
            self.game, [c for column in self.columns.values() for c in column.changes(values)]
        )

    def scenario_columns(self, rows: Array) -> dict[str, Array]:
        """For rows of the parameters' values: the cells' values, by their addresses in a sweep's table."""
        found = {
            address: values
            for parameter, values in zip(self.parameters, rows.T)
            for address in parameter.addresses
            if parameter.sets_cells
        }
        for column in self.columns.values():
            found.update(column.scaled_and_shifted(rows))
        return found

    def moves(self, values: Array) -> Moves:
        return {key: column.rates(values) for key, column in self.columns.items()}


class _Column:
    def __init__(
        self, game: Game, table: str, column: str, uses: list[_Use], parameters: Sequence[Parameter]
    ) -> None:
        self.game, self.table, self.column, self.count = game, table, column, len(parameters)
        self.base = effective(game, game.tables[table], column).astype(float)
        # A blank or unlimited cell has nothing to scale or shift.
        self.uses = [
            use
            if parameters[use.parameter].sets_cells
            else _Use(use[0], use[1][np.isfinite(self.base[use[1]])])
            for use in uses
        ]
        self.positions, place = np.unique(
            np.concatenate([use.positions for use in self.uses]), return_inverse=True
        )
        owner = np.repeat([use.parameter for use in self.uses], [len(use.positions) for use in self.uses])
        kinds = np.array([parameter.kind for parameter in parameters])[owner]
        self.place, self.owner, self.is_scale, self.is_shift = (
            place,
            owner,
            kinds == "scale",
            kinds == "shift",
        )
        self.is_set = ~self.is_scale & ~self.is_shift
        for exclusive, among in ((self.is_set, slice(None)), (self.is_scale, self.is_scale)):
            crowded = exclusive & (np.bincount(place[among], minlength=len(self.positions))[place] > 1)
            if crowded.any():
                first, second = (parameters[k].label for k in owner[place == place[crowded.argmax()]][:2])
                raise InputError(
                    f"the parameters {first} and {second} both change the same cell; keep one. Only a scale "
                    "and shifts can share cells"
                )

    def _cells(self, values: Array) -> Array:
        cells, amount = self.base[self.positions], values[self.owner]
        cells[self.place[self.is_set]] = amount[self.is_set]
        cells[self.place[self.is_scale]] *= amount[self.is_scale]
        np.add.at(cells, self.place[self.is_shift], amount[self.is_shift])
        return cells

    def scaled_and_shifted(self, rows: Array) -> Iterator[tuple[str, Array]]:
        """Each such cell's address and values. One address serves for all periods where they agree."""
        table, periods = self.game.tables[self.table], self.game.periods
        places = np.unique(self.place[~self.is_set])
        cells = np.array([self._cells(values)[places] for values in rows]).T
        period, row = np.divmod(self.positions[places], table.size)
        for number in np.unique(row).tolist():
            address, own = (
                f"{reported_address(self.game.tables, self.table, number)}.{self.column}",
                cells[row == number],
            )
            if not can_vary(self.table, self.column) or (len(own) == periods.count and (own == own[0]).all()):
                yield address, own[0]
            else:
                yield from zip((f"{address}@{periods.names[k]}" for k in period[row == number]), own)

    def changes(self, values: Array) -> Iterator[Change]:
        """Rows that get one value for all periods get it in their table, and others in the periods table."""
        cells, size = self._cells(values), self.game.tables[self.table].size
        period, row = np.divmod(self.positions, size)
        grid = np.full((self.game.periods.count if can_vary(self.table, self.column) else 1, size), np.nan)
        grid[period, row] = cells
        constant = (grid == grid[0]).all(axis=0)
        if constant.any():
            yield Change(self.table, self.column, np.flatnonzero(constant), grid[0, constant])
        if (dated := ~constant[row]).any():
            yield Change(self.table, self.column, row[dated], cells[dated], period[dated])

    def rates(self, values: Array) -> sparse.csr_array:
        positions = self.positions[self.place]
        entries = np.where(self.is_scale, self.base[positions], 1.0)
        return sparse.csr_array((entries, (positions, self.owner)), (len(self.base), self.count))
