"""What the parts of a game declare: its variables, its rows and the terms of its payoffs.

With periods, every table has one copy of its rows for each, so parts deal in positions and need not know
of time. Numbers come from `input`, and may be floats, Pyomo Params or numbers that carry derivatives.
Use on them only arithmetic, indexing and numpy.where, and take decisions on `game.numbers`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from nccmodel.game.game import Game
from nccmodel.game.periods import period_numbers
from nccmodel.maths.dual import Dual
from nccmodel.maths.expression import Expr, negate, substituted, symbol
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by
from nccmodel.problem.payoffs import PayoffTerm, Positions

Read = Callable[[str, str], Any]
HORIZON = -1  # the period of what belongs to no single one
NOBODY = -1  # the firm of an operator's variable, or of a shared row


@dataclass(frozen=True)
class Size:
    """A variable's natural size, against its firm's quantity in that period, or else the whole network's."""

    quantity: Array | float = 1.0
    typical: Array | float = 1.0  # the share of that to expect, which steers solvers but not the verdict
    price: Array | float | None = 1.0  # against the price level; None adds up its entries' sizes in A
    # Or against these markets: powers of each one's price and quantity, and for `price` a power of its price.
    market: Array | None = None
    quantity_powers: tuple[int, int] = (0, 1)
    price_power: int = 1


@dataclass(frozen=True, kw_only=True)
class Block:
    """A named run of variables or rows. `index` gives each one's position in tables."""

    name: str
    span: slice
    index: tuple[tuple[str, Array], ...]
    firm: Array | None = None  # who chooses each variable, or has each row to itself
    period: Array | None = None  # given if it is not that of the index, which then has no period
    is_stock: bool = False  # counted once in a period, where a rate is counted over its duration

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start

    @property
    def positions(self) -> Array:
        return np.arange(self.span.start, self.span.stop)

    def periods(self, game: Game) -> Array:
        return game.period_of(*self.index[0]) if self.period is None else self.period

    def keys(self, game: Game) -> list[Any]:
        names = [game.names_at(table, rows).tolist() for table, rows in self.index]
        if game.has_periods and self.period is None:
            names.insert(0, game.periods.names.to_numpy()[self.periods(game)].tolist())
        return names[0] if len(names) == 1 else list(zip(*names))


@dataclass(frozen=True, kw_only=True)
class Variables(Block):
    table: str | None = None  # it has one variable for each row of this table, and bears that row's costs
    unit_cost: str | None = None  # or else the column, of the table that indexes it, with its cost per unit
    natural_size: Size = field(default_factory=Size)
    two_way: bool = False  # its sign is a direction, so that 0 is no special value
    is_potential: bool = False  # free, costless, and in rows only as differences, as angles are
    is_traded: bool = False  # chosen by the trader, who pays charges as firms do
    is_investment: bool = False
    reported: tuple[str, str] | None = None  # the result table and column that hold it
    # Those that may grow together for free, which some solvers must be kept from.
    costless: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Rows(Block):
    multiplier: str  # its name in the complementarity model
    unit: Array | float = 1.0  # the size of its terms when quantities are 1
    is_charged: bool = False  # firms pay its multiplier to the operator
    delivers: bool = False  # its multiplier is part of the cost of a sale


@dataclass(frozen=True)
class Markups:
    """The variables that carry a markup: the sales, or after a merger each owner's position in a market."""

    span: slice
    of_edge: Array
    owner: Array
    market: Array
    conduct: Array
    contract: Array


class Kinks(NamedTuple):
    """The variables of kinks.py."""

    variables: slice  # all of them
    # By market, with -1 where it has none.
    reading: Array
    steepness: Array  # minus the slope that firms foresee
    excess: Array
    # By share.
    shares: Array
    market: Array
    price: Array  # at which the kink lies
    is_concave: Array  # whether the kink is
    undoes: Array  # the share that it takes back, or -1


class Injection(NamedTuple):
    """Variables that add to a firm's supply at a node, or with sign -1 draw on it."""

    columns: Array
    firm: Array
    node: Array
    sign: float


class Requirement(NamedTuple):
    """Cells that keep variables or rows from 0, and so may be why no plan is feasible."""

    table: str
    column: str
    rows: Array  # of that table
    side: str  # "lower" or "upper" for variables, or "row"
    positions: Array  # in x, or in b
    relaxed_to: float  # the variable's bound without it


class Capacity(NamedTuple):
    """A block's bounds as its table states them, and how far one more unit of capacity moves them."""

    lower: Any
    upper: Any
    per_unit: Any


class Layout:
    markups: Markups
    on_curve: Array  # by market: the variable that holds the quantity on its own curve

    def __init__(
        self,
        game: Game,
        read: Read | None = None,
        in_floats: Layout | None = None,
        barely: Array | None = None,
    ) -> None:
        """Where inputs are not floats, the same game's layout `in_floats` settles what is finite.

        `barely` marks the markets that, under arbitrage, may be on the point of consuming.
        """
        self.game, self.in_floats = game, in_floats
        self.barely_consuming: Array = (
            in_floats.barely_consuming
            if in_floats
            else np.zeros(game.count("markets"), bool)
            if barely is None
            else barely
        )
        # The markets in which a term needs the price itself, as that may lie above the curve.
        self.needs_price: Array | bool = in_floats.needs_price if in_floats else False
        self.input: Read = read or game.numbers
        self.columns: dict[str, Variables] = {}
        self.rows: dict[str, Rows] = {}
        self.width = self.height = 0
        self.entries: list[tuple[Array, Array, Any]] = []  # of A: rows, columns, values. They add up
        self.constants: list[tuple[Array, Any]] = []  # of b, which add up too
        self.lower: list[tuple[Array | slice, Any]] = []  # of two bounds on a variable, the later holds
        self.upper: list[tuple[Array | slice, Any]] = []
        self.capacities: dict[str, Capacity] = {}
        self.segments = {
            name: each for part in game.parts for name, each in part.segments(game, self.input).items()
        }
        self.kinks: Kinks | None = None
        self.terms: list[PayoffTerm] = []
        self.levied_rows: list[Array] = []  # their duals are paid to the state
        self.injections: list[Injection] = []
        self.totals: list[tuple[Array, Array]] = []  # variables, and the rows that they follow from
        self.slacks: list[tuple[Array, Array]] = []  # likewise, but the verdict checks these rows
        # Variables, and slacks that bear their capacities' rents.
        self.stand_ins: list[tuple[Array, Array]] = []
        self.requirements: list[Requirement] = []

    def every(self, table: str) -> dict[str, Array]:
        return {table: np.arange(self.game.count(table))}

    def by_period(self, column: str, period: Array) -> Any:
        """The duration, weight, discount or repeats of each of these periods."""
        if not self.game.has_periods:
            return np.ones(len(period))
        return period_numbers(lambda name: self.input("periods", name))[column][period]

    def variables(
        self,
        name: str,
        index: dict[str, Array],
        lower: Any = 0.0,
        upper: Any = np.inf,
        per_unit: Any = 1.0,
        **traits: Any,
    ) -> Array:
        """Add a block with the `traits` of Variables, and give its positions in x."""
        span = slice(self.width, self.width + len(next(iter(index.values()))))
        self.columns[name], self.width = (
            Variables(name=name, span=span, index=tuple(index.items()), **traits),
            span.stop,
        )
        self.lower.append((span, lower))
        self.upper.append((span, upper))
        self.capacities[name] = Capacity(lower, upper, per_unit)
        return self.columns[name].positions

    def equations(self, name: str, index: dict[str, Array], **traits: Any) -> Array:
        """Add a block with the `traits` of Rows, and give its positions in b."""
        span = slice(self.height, self.height + len(next(iter(index.values()))))
        self.rows[name], self.height = (
            Rows(name=name, span=span, index=tuple(index.items()), **traits),
            span.stop,
        )
        return self.rows[name].positions

    def is_bounded(self, block: Variables, sign: float) -> Array:
        """Whether its table gives each variable a finite upper bound, or for sign -1 a lower one."""
        stated = (self.in_floats or self).capacities[block.name]
        return np.isfinite(stated.upper if sign > 0 else stated.lower)

    def column(self, name: str) -> Array:
        return self.columns[name].positions

    def put(self, rows: Array, columns: Array, values: Any) -> None:
        """Add entries to A. A row or column below 0 stands for one that does not exist."""
        if len(rows) and min(rows.min(), columns.min()) < 0:
            kept = np.flatnonzero((rows >= 0) & (columns >= 0))
            rows, columns, values = rows[kept], columns[kept], picked(values, kept)
        self.entries.append((rows, columns, values))

    def add_constant(self, rows: Array, values: Any) -> None:
        self.constants.append((rows, values))

    def add_total(self, rows: Array, columns: Array) -> None:
        """Make each variable the sum of its row's other terms."""
        self.put(rows, columns, -1.0)
        self.totals.append((columns, rows))

    def add_slack(self, rows: Array, columns: Array) -> None:
        self.put(rows, columns, 1.0)
        self.slacks.append((columns, rows))

    def payoff(self, source: str, formula: str | Expr, chosen: Mapping[str, Positions], **more: Any) -> None:
        """Add a PayoffTerm. Where demand has kinks, its `price` and `slope` are those that firms foresee."""
        term = PayoffTerm.of(source, formula, chosen, **more)
        if self.kinks is None or term.market is None:
            self.terms.append(term)
            return
        kinked = self.kinks.steepness[term.market] >= 0
        if not kinked.all():
            self.terms.append(term.take(np.flatnonzero(~kinked)))
        if kinked.any():
            market, term = term.market[kinked], term if kinked.all() else term.take(np.flatnonzero(kinked))
            foreseen = {"price": self.kinks.reading[market], "steepness": self.kinks.steepness[market]}
            formula = substituted(term.formula, "slope", negate(symbol("steepness")))
            self.terms.append(replace(term, formula=formula, given={**term.given, **foreseen}, market=None))

    def inject(self, columns: Array, firm: Array, node: Array, sign: float = 1.0) -> None:
        """Enter variables in whatever balances the network keeps."""
        self.injections.append(Injection(columns, firm, node, sign))

    def require_minimum(self, table: str, columns: Array) -> None:
        """Note that the table's `minimum` is the lower bound of these variables, one a row."""
        if "minimum" in self.game.timed[table].columns:
            rows = np.flatnonzero(self.game.numbers(table, "minimum") > 0)
            self.requirements.append(Requirement(table, "minimum", rows, "lower", columns[rows], 0.0))

    def capacity(self, table: str) -> Any:
        """The `capacity` column, stopping short of the top of scarcity curves."""
        capacity = self.input(table, "capacity")
        ceiling = self.game.costs[table].ceiling
        return capacity if ceiling is None else ceiling * capacity


def picked(values: Any, positions: Array) -> Any:
    """Some of the values, or the one value that stands for all."""
    return values if isinstance(values, int | float) else values[positions]


def greatest_input(group: Array, inputs: Any, floats: Array) -> Any:
    """Each group's greatest input, where `floats` are their values now. Every group has a member."""
    if isinstance(inputs, Dual):  # of those that tie, the one that pulls ahead
        return greatest_by(group, cast(Array, inputs), group.max(initial=-1) + 1)
    order = np.argsort(-floats, kind="stable")
    return inputs[order[np.unique(group[order], return_index=True)[1]]]


def spread(size: int, where: Array, positions: Array) -> Array:
    """A look-up from a table's rows to the positions of those that have one, with -1 for the rest."""
    found = np.full(size, -1)
    found[where] = positions
    return found
