"""What the leaders choose: input cells, and quantities that are taken away from the second stage."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nccmodel.errors import Fault, InputError
from nccmodel.game.game import Game, Held
from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Problem
from nccmodel.problem.scales import estimate_scales
from nccmodel.studies.calibration.parameters import Cells, Parameter, read_parameters
from nccmodel.studies.calibration.patterns import assigned
from nccmodel.studies.calibration.ranges import as_span, read_ranges
from nccmodel.studies.derivatives.inputs import positions_of
from nccmodel.tables.addresses import cells_in
from nccmodel.tables.merged_rows import MEMBERS
from nccmodel.tables.schema import SCHEMAS

_QUANTITY = re.compile(r"\.(quantity|injection|withdrawal|level)(?=\s*(?:[@,)]|$))", re.IGNORECASE)
# Every table with such a quantity has this column, so calibration's parser finds the rows and the period.
_STAND_IN = re.compile(r"\.capacity(?=\s*(?:[@,)]|$))")
_REACH = 4.0  # natural sizes: how far a search first looks along a quantity that has no bound
_ROUNDING = 1e-14  # of a move: one that ends this near a bound ends on it


class _Choice(NamedTuple):
    leader: str
    parameter: Parameter
    quantity: str | None  # the column of results that it fixes, or None for input cells
    claims: list[tuple[str, str, Array]]  # tables, columns and positions


@dataclass(frozen=True)
class Choices:
    """Arrays hold one entry for each choice, in the order given."""

    game: Game
    labels: list[str]
    of_leader: dict[str, Array]
    start: Array  # the network's values; NaN for quantities
    lower: Array
    upper: Array
    size: Array  # a change that matters, against which moves are measured
    cells: Cells
    sets_cells: Array
    held: dict[int, list[tuple[str, Array]]]  # by choice: blocks of variables, and positions in them

    @property
    def search_box(self) -> tuple[Array, Array]:
        """The bounds, with finite stand-ins for those that are missing."""
        anchor = np.clip(0.0, self.lower, self.upper)
        return (
            np.where(np.isfinite(self.lower), self.lower, anchor - _REACH * self.size),
            np.where(np.isfinite(self.upper), self.upper, anchor + _REACH * self.size),
        )

    def game_at(self, values: Array) -> Game:
        """With the chosen cells. Its quantities are still free."""
        return self.cells.changed(values[self.sets_cells]) if self.sets_cells.any() else self.game

    def holds(self, values: Array) -> tuple[Held, ...]:
        return tuple(Held(*place, float(values[k])) for k, places in self.held.items() for place in places)

    def variables(self, problem: Problem, choice: int) -> Array:
        """The positions in x that a quantity fixes."""
        return _variables(problem, self.held[choice])

    def words(self, values: Array, among: Iterable[int] | None = None, most: int = 4) -> str:
        among = list(range(len(values)) if among is None else among)
        shown = ", ".join(f"{self.labels[k]} = {values[k]:.6g}" for k in among[:most])
        return shown + f" and {len(among) - most} more" * (len(among) > most)


class Line:
    """The choices origin + t direction, for t from `low` to `high`, which keep to their bounds."""

    def __init__(self, choices: Choices, origin: Array, direction: Array) -> None:
        self.choices, self.origin, self.direction = choices, origin, direction
        self.moving = np.flatnonzero(direction)
        self.low, self.high = self.within(choices.lower, choices.upper)

    def within(self, lower: Array, upper: Array) -> tuple[float, float]:
        ends = (np.array([lower, upper]) - self.origin)[:, self.moving] / self.direction[self.moving]
        return min(float(ends.min(axis=0).max()), 0.0), max(float(ends.max(axis=0).min()), 0.0)

    def at(self, t: float) -> Array:
        values, choices = self.origin + t * self.direction, self.choices
        for bound in (choices.lower, choices.upper) if t else ():
            values = np.where(np.abs(values - bound) <= _ROUNDING * np.abs(t * self.direction), bound, values)
        return values.clip(choices.lower, choices.upper)

    def words(self, t: float) -> str:
        return self.choices.words(self.at(t), self.moving)

    def unbounded(self, leader: str, t: float) -> InputError:
        label = self.choices.labels[self.moving[0]]
        return InputError(
            f"{label} has no finite range, and the payoff of {leader!r} grows without limit beyond "
            f"{self.words(t)}; give it bounds, as in bounds={{{label!r}: (0, 100)}}, or with --bound"
        )


def read_choices(game: Game, leaders: Any, bounds: Any, notes: list[str]) -> Choices:
    problem = compile_game(game)
    chosen = _read_leaders(problem, leaders)
    _check_claims(game, chosen)
    given = _given_bounds(game, chosen, bounds)
    sets_cells = np.array([choice.quantity is None for choice in chosen])
    cells = Cells(game, [choice.parameter for choice in chosen if choice.quantity is None])
    start, lower, upper, size = np.full((4, len(chosen)), np.nan)
    if sets_cells.any():
        spans = {
            c.parameter.label: _finite_span(c, span) for c, span in zip(chosen, given) if c.quantity is None
        }
        ranges = read_ranges([cells], problem, spans, [])
        start[sets_cells], size[sets_cells] = ranges.start, ranges.size
        lower[sets_cells], upper[sets_cells] = ranges.lower, ranges.upper
    blocks, held = _quantity_blocks(problem), {}
    for k in np.flatnonzero(~sets_cells).tolist():
        held[k] = [(blocks[table, column], rows) for table, column, rows in chosen[k].claims]
        lower[k], upper[k], size[k] = _quantity_range(problem, chosen[k], held[k], given[k])
    labels = [choice.parameter.label for choice in chosen]
    for label, (low, high), least, most in zip(labels, given, lower, upper):
        if (low is not None and low < least) or (high is not None and high > most):
            notes.append(f"{label} is chosen from {least:g} to {most:g}, as the network allows no more.")
    names = np.array([choice.leader for choice in chosen], object)
    of_leader = {name: np.flatnonzero(names == name) for name in leaders}
    return Choices(game, labels, of_leader, start, lower, upper, size, cells, sets_cells, held)


def _read_leaders(problem: Problem, leaders: Any) -> list[_Choice]:
    if not (isinstance(leaders, Mapping) and leaders):
        firm = problem.game.names["firms"][0]
        raise InputError(
            f"leaders is {leaders!r}; map each leader's name to what it chooses, as in "
            f"{{{firm!r}: 'firms.{firm}.quantity'}}"
        )
    chosen, faults = list[_Choice](), []
    for name, typed in leaders.items():
        entries = [typed] if isinstance(typed, str) else typed
        try:
            if not isinstance(name, str):
                raise InputError(f"a leader's name is text; write {str(name)!r}")
            if isinstance(entries, dict | set) or not isinstance(entries, Iterable):
                raise InputError(f"{typed!r} is no address; give one, or a list of them")
            if not (own := [choice for text in entries for choice in _read_entry(problem, name, text)]):
                raise InputError("this leader chooses nothing; give it an address, or leave it out")
            chosen += own
        except InputError as error:
            faults += [Fault(fault.message, "leaders", name=str(name)) for fault in error.faults]
    if faults:
        raise InputError(faults)
    return chosen


def _read_entry(problem: Problem, leader: str, text: Any) -> list[_Choice]:
    game = problem.game
    found = _QUANTITY.search(text) if isinstance(text, str) else None
    if found is None:
        return [_Choice(leader, p, None, _claims(game, p, None)) for p in read_parameters(game, [text])]
    column, blocks = found[1].lower(), _quantity_blocks(problem)
    others = InputError(
        f"{text} is no quantity that a leader can take over. In this network those are "
        f"{', '.join(f'{table}.NAME.{name}' for table, name in blocks)}; same(...) may join some of one kind"
    )

    def as_typed(words: str) -> str:
        return _STAND_IN.sub(f".{column}", words)

    try:
        parameters = read_parameters(game, [_QUANTITY.sub(".capacity", text)])
    except InputError as error:
        message = error.faults[0].message
        raise others if "'capacity'" in message else InputError(as_typed(message)) from None
    chosen = []
    for parameter in parameters:
        claims = _claims(game, parameter, column)
        if any(table in MEMBERS for table, _, _ in claims):
            raise InputError(
                f"{text} is the total of a merged firm, which a leader cannot take over; name its members' "
                "quantities, or those of its plants"
            )
        is_mixed = parameter.kind != "cell" and text.lower().count(f".{column}") < len(claims)
        if is_mixed or not parameter.sets_cells or any(claim[:2] not in blocks for claim in claims):
            raise others
        renamed = replace(parameter, label=as_typed(parameter.label), typed=text.strip())
        chosen.append(_Choice(leader, renamed, column, claims))
    return chosen


def _claims(game: Game, parameter: Parameter, column: str | None) -> list[tuple[str, str, Array]]:
    cells = (cells_in(game.tables, address) for address in parameter.addresses)
    return [(at.table, column or at.column, positions_of(game, at)) for at in cells]


def _quantity_blocks(problem: Problem) -> dict[tuple[str, str], str]:
    """By table and column of results: the block of variables that firms choose."""
    blocks = {("edges", "quantity"): "sales", ("firms", "quantity"): "total"}
    for block in problem.columns.values():
        table, column = block.reported or ("", "")
        is_whole = table in SCHEMAS and block.size and block.size == problem.game.count(table)
        if block.firm is not None and is_whole and _QUANTITY.fullmatch(f".{column}"):
            blocks[table, column] = block.name
    return blocks


def _check_claims(game: Game, chosen: list[_Choice]) -> None:
    """One leader's scales and shifts may share cells, by calibration's rules."""
    claimants: dict[tuple[str, str], Array] = {}
    for k, choice in enumerate(chosen):
        for table, column, positions in choice.claims:
            earlier = claimants.setdefault((table, column), np.full(game.count(table), -1))
            for other in (chosen[j] for j in np.unique(earlier[positions]) if 0 <= j < k):
                one, two = other.parameter, choice.parameter
                through = one.label if one.label == two.label else f"{one.label} and {two.label}"
                if other.leader != choice.leader:
                    raise InputError(
                        f"the leaders {other.leader!r} and {choice.leader!r} both claim the same cell, "
                        f"through {through}; give it to one of them"
                    )
                if one.label == two.label or (one.sets_cells and two.sets_cells):
                    raise InputError(
                        f"leader {choice.leader!r} chooses the same cell twice, through {through}; keep one"
                    )
            earlier[positions] = k


def _given_bounds(game: Game, chosen: list[_Choice], bounds: Any) -> list[tuple[float | None, float | None]]:
    if not (bounds is None or isinstance(bounds, Mapping)):
        raise InputError(
            f"bounds is a {type(bounds).__name__}; give a dictionary such as "
            f"{{'{chosen[0].parameter.label}': (0, 100)}}"
        )
    spans = {key: as_span(key, span) for key, span in (bounds or {}).items()}
    names = [(choice.parameter.label, choice.parameter.typed) for choice in chosen]
    return [span or (None, None) for span in assigned(spans, names, "bounds", "choice", game)]


def _finite_span(choice: _Choice, span: tuple[float | None, float | None]) -> tuple[float | None, ...]:
    """An end may be left out only where the column has one of its own, as a capacity has at 0."""
    numbers = [SCHEMAS[table].numbers[column] for table, column, _ in choice.claims]
    is_conduct = choice.parameter.kind != "shift" and choice.claims[0][1] == "conduct"
    own = (
        max(number.least for number in numbers),
        1.0 if is_conduct else min(number.most for number in numbers),
    )
    ends = tuple(default if end is None else end for end, default in zip(span, own))
    if not np.isfinite(ends).all():
        label = choice.parameter.label
        raise InputError(
            f"{label}, which {choice.leader!r} chooses, has no finite range; give it both bounds, as in "
            f"bounds={{{label!r}: (0, 100)}}, or with --bound"
        )
    return ends if choice.parameter.sets_cells else span


def _variables(problem: Problem, places: list[tuple[str, Array]]) -> Array:
    return np.concatenate([problem[block].start + rows for block, rows in places])


def _quantity_range(
    problem: Problem,
    choice: _Choice,
    places: list[tuple[str, Array]],
    given: tuple[float | None, float | None],
) -> tuple[float, float, float]:
    """Its bounds and its size. Without an @ one value holds in all periods, and must fit each."""
    variables, label = _variables(problem, places), choice.parameter.label
    least, most = problem.stated_lower[variables].max(), problem.stated_upper[variables].min()
    lower = max(least, -np.inf if given[0] is None else given[0])
    upper = min(most, np.inf if given[1] is None else given[1])
    if lower > upper:
        raise InputError(
            f"{label} has no room: the network keeps it from {least:g} to {most:g}, in all its rows and "
            "periods; give it bounds within those, or choose each period by itself with @*"
        )
    natural = estimate_scales(problem).quantity[variables].max()
    return lower, upper, min(natural, upper - lower) or natural
