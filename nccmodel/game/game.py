"""A checked network, with names resolved to positions and defaults filled in.

With periods, a game is its network once for each period, side by side: row r of a table of n rows has the
position t n + r in period t. `tables` and `names` are as the user gave them; all else runs over positions.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nccmodel.game.demand import Demand
from nccmodel.game.periods import Periods
from nccmodel.maths.expression import Expr, Program
from nccmodel.maths.families import CURVED_COSTS, RISING_COSTS, SCARCITY_CEILING
from nccmodel.maths.formula import Formula
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.tables.merged_rows import holds_values, membership, without_blank_merged_rows
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Labels, Table, object_array

_NONE = np.empty(0, int)


@dataclass(frozen=True)
class Settings:
    name: str = ""
    arbitrage: bool = False
    price_unit: str = ""
    quantity_unit: str = ""


@dataclass(frozen=True)
class Costs:
    """The cost function and the capacity of each row of a table."""

    function: Functions
    capacity: Array

    @cached_property
    def is_curved(self) -> bool:
        """Whether some cost is more than quadratic."""
        return any(term.family.name in CURVED_COSTS for term in self.function.terms)

    @cached_property
    def ceiling(self) -> Array | None:
        """The share of each capacity that can be used, if that is not always 1."""
        scarce = self.function.has("scarcity_cost") if self.is_curved else _NONE
        return np.where(scarce, SCARCITY_CEILING, 1.0) if scarce.any() else None

    @cached_property
    def upper(self) -> Array:
        return self.capacity if self.ceiling is None else self.ceiling * self.capacity

    @cached_property
    def defined_up_to(self) -> Array:
        """Only a scarcity curve ends at the capacity; other costs go on where that is expanded."""
        return np.where(self.function.has("scarcity_cost"), self.upper, np.inf)


@dataclass(frozen=True)
class Joint:
    """One firm's joint cost, over the edges whose markets it mentions."""

    firm: int  # its position in the first period
    edges: Array  # by market, and in a game with periods then by period
    markets: list[str]
    formula: Formula

    @property
    def first_edges(self) -> Array:
        return self.edges if self.edges.ndim == 1 else self.edges[:, 0]

    @cached_property
    def slopes(self) -> list[Expr]:
        return [self.formula.expr.derivative(market) for market in self.markets]

    @cached_property
    def _curvatures(self) -> list[Expr]:
        return [slope.derivative(market) for slope in self.slopes for market in self.markets]

    @cached_property
    def _programs(self) -> list[Program]:
        return [Program([self.formula.expr]), Program(self.slopes), Program(self._curvatures)]

    @property
    def is_quadratic(self) -> bool:
        return all(entry.is_number() for entry in self._curvatures)

    def __call__(self, own_sales: Array, order: int = 0) -> Array:
        """The cost, its gradient or its Hessian. Further axes of the sales come last in the answer too."""
        with np.errstate(all="ignore"):
            values = self._programs[order](dict(zip(self.markets, own_sales)))
        rest = own_sales.shape[1:]
        if rest:
            values = [np.broadcast_to(value, rest) for value in values]
        return np.array(values, float).reshape((len(self.markets),) * order + rest)


class Held(NamedTuple):
    """Variables that a leader has fixed, before the game is played."""

    block: str
    positions: Array  # within that block
    value: float


@dataclass(frozen=True)
class Game:
    tables: dict[str, Table]
    timed: dict[str, Table]  # the same with their rows for every period
    periods: Periods
    settings: Settings
    names: dict[str, pd.Index]  # by table; the nodes are the markets and then the junctions
    references: dict[tuple[str, str], Array]  # by table and column
    prices: Functions  # the markets' own curves; `demand` has the rest
    costs: dict[str, Costs]  # by table
    edge_firm: Array
    edge_market: Array
    conduct: Array  # by edge, as is the contract
    contract: Array
    owner: Array  # by firm: who maximises its profit, as a position in "owners"
    known_parts: tuple[Any, ...]  # of parts/part.py, which builds on this layer and those above it
    joint: list[Joint] = field(default_factory=list)
    held: tuple[Held, ...] = ()
    is_mutable: bool = False  # a Pyomo model's user may change its numbers, so no kink's form rests on them
    additions: Any = None  # from a user's Pyomo model, as parts/additions.py describes
    unfloored: Array = field(default_factory=lambda: _NONE)  # the edges that `with_free_bookings` has freed

    def __deepcopy__(self, memo: dict) -> Game:
        return self

    def __getstate__(self) -> dict[str, Any]:
        tables = self.tables | {"firms": self._portable_firms}
        firms = self.timed["firms"]
        if self.joint:
            texts = tables["firms"].labels("joint_cost")[np.arange(firms.size) % tables["firms"].size]
            firms = firms.with_columns({"joint_cost": texts})
        return {**vars(self), "tables": tables, "timed": self.timed | {"firms": firms}}

    @property
    def portable_tables(self) -> dict[str, Table]:
        """The tables as they are shown and saved."""
        return without_blank_merged_rows(self.tables) | {"firms": self._portable_firms}

    @property
    def _portable_firms(self) -> Table:
        """With joint costs as formulas: a lambda can be neither written nor pickled."""
        if not self.joint:
            return self.tables["firms"]
        codes = np.full(self.tables["firms"].size, -1)
        codes[[joint.firm for joint in self.joint]] = range(len(self.joint))
        texts = Labels(codes, object_array(joint.formula.text for joint in self.joint))
        return self.tables["firms"].with_columns({"joint_cost": texts})

    @property
    def has_periods(self) -> bool:
        return self.tables["periods"].size > 0

    def rows_in_a_period(self, table: str) -> int:
        return (
            self.tables[table].size if table in self.tables and table != "nodes" else len(self.names[table])
        )

    def count(self, table: str) -> int:
        """Of positions, in all periods together."""
        if table in self.tables and table != "nodes":
            return self.timed[table].size
        return len(self.names[table]) * self.periods.count

    def numbers(self, table: str, column: str) -> Array:
        if table == "edges" and column in ("conduct", "contract"):
            return self.conduct if column == "conduct" else self.contract
        return self.timed[table].numbers(column, SCHEMAS[table].numbers[column].default)

    def uses(self, table: str, column: str) -> bool:
        """Whether the table has this column, in any period."""
        return column in self.timed[table].columns

    def stated_numbers(self, table: str, column: str) -> Array:
        """The same, but with the floors that `with_free_bookings` has lifted."""
        numbers = self.numbers(table, column)
        if (table, column) == ("edges", "minimum"):
            numbers[self.unfloored] = 0.0
        return numbers

    def at(self, table: str, column: str) -> Array:
        """The positions of the rows that a column names, with -1 for a blank."""
        return self.references.get((table, column), _NONE)

    def period_of(self, table: str, positions: Array) -> Array:
        return positions // max(self.rows_in_a_period(table), 1)

    def before(self, table: str) -> Array:
        """By position: the same row in the period before, or -1."""
        size, before = self.rows_in_a_period(table), self.periods.before[:, None]
        return np.where(before >= 0, before * size + np.arange(size), -1).ravel()

    def pairs(self, firms: Array, table: str, rows: Array) -> tuple[Array, Array]:
        """Each of the firms with each of these rows of a table, as positions in the firm's period."""
        first = self.period_of("firms", firms) * self.rows_in_a_period(table)
        return np.repeat(firms, len(rows)), (first[:, None] + rows).ravel()

    def names_at(self, table: str, positions: Any) -> Any:
        names = self.names[table].to_numpy()
        return names[positions % max(len(names), 1)]

    def label(self, table: str, position: Any) -> str:
        """A row in the user's words, such as "market 'north' in period 'winter'"."""
        kind = "firm" if table == "owners" else table[:-1]
        return f"{kind} {self.names_at(table, position)!r}{self.when(table, position)}"

    def when(self, table: str, position: Any) -> str:
        if not self.has_periods or (table in SCHEMAS and not SCHEMAS[table].timed):
            return ""
        return f" in period {self.periods.names[int(self.period_of(table, position))]!r}"

    def edge_name(self, edge: int) -> str:
        return (
            f"firm {self.names_at('firms', self.edge_firm[edge])!r} in "
            f"{self.label('markets', self.edge_market[edge])}"
        )

    @cached_property
    def parts(self) -> list[Any]:
        return [part for part in self.known_parts if part.is_in(self)]

    @cached_property
    def extensions(self) -> list[str]:
        """What the game has beyond firms, markets and edges."""
        return [part.name for part in self.parts[1:]] + ["joint costs"] * bool(self.joint)

    @cached_property
    def links(self) -> str:
        """The table that joins the nodes, or nothing where transport is free."""
        return next((part.name for part in self.parts if part.is_link), "")

    @property
    def link_from(self) -> Array:
        return self.at(self.links, "from")

    @property
    def link_to(self) -> Array:
        return self.at(self.links, "to")

    @cached_property
    def market_node(self) -> Array:
        first = np.arange(self.periods.count)[:, None] * len(self.names["nodes"])
        return (first + np.arange(len(self.names["markets"]))).ravel()

    @cached_property
    def edge_node(self) -> Array:
        return self.market_node[self.edge_market]

    @cached_property
    def linear_prices(self) -> bool:
        """Whether the markets' own curves are. Demand may have kinks all the same."""
        return bool(self.prices.has("linear", "none").all())

    @cached_property
    def demand(self) -> Demand:
        segments = {
            name: each for part in self.parts for name, each in part.segments(self, self.numbers).items()
        }
        return Demand(self.prices, segments)

    @cached_property
    def ties_sales(self) -> bool:
        """Whether anything but its firm's total ties one sale to another."""
        return bool(self.joint) or not all(
            part.shapes_demand or part.only_changes_markups for part in self.parts[1:]
        )

    @cached_property
    def merged(self) -> bool:
        return len(self.names["owners"]) < len(self.names["firms"])

    @cached_property
    def is_supplier(self) -> Array:
        """By firm: whether it sells only what its plants and stores supply."""
        return self._firms_among(np.concatenate([part.suppliers(self) for part in self.parts]))

    @cached_property
    def has_buyers(self) -> bool:
        """Whether some edge's stated minimum is below 0."""
        return self._buying_edges.size > 0

    @cached_property
    def firm_may_buy(self) -> Array:
        return self._firms_among(self.edge_firm[self._buying_edges])

    @cached_property
    def market_has_buyer(self) -> Array:
        return np.bincount(self.edge_market[self._buying_edges], minlength=self.count("markets")) > 0

    @cached_property
    def _buying_edges(self) -> Array:
        if "minimum" not in self.timed["edges"].columns:
            return _NONE
        buys = self.numbers("edges", "minimum") < 0
        buys[self.unfloored] = False
        return np.flatnonzero(buys)

    @cached_property
    def edge_has_rising_cost(self) -> Array:
        """By edge: whether its marginal cost may depend on the sales, by a cost of its own or a joint one."""
        rising = self.costs["edges"].function.has(*RISING_COSTS)
        for joint in self.joint:
            rising[joint.edges] = True
        return rising

    def with_free_bookings(self) -> Game:
        """Under arbitrage, lift the floor from the plain edges of the firms that have contracts.

        A booking is then only a position, and a floor at one node would stop a contract at another from
        acting in full. The firm's total keeps its floor. `tables` stay as the user stated them.
        """
        if not (self.settings.arbitrage and self.contract.any()):
            return self
        edges, costs, owner = self.timed["edges"], self.costs["edges"], self.owner[self.edge_firm]
        # A contract does not move a price taker.
        hedged = np.isin(owner, owner[self.contract != 0]) & np.isin(owner, owner[self.conduct > 0])
        costless = ~self.edge_has_rising_cost & (costs.function(np.zeros(edges.size), 1) == 0)
        costless &= self.numbers("edges", "ad_valorem") == 0
        merged, member = membership(self.tables, "merged_edges", self.periods.count)
        costless[member[holds_values(self.timed["merged_edges"])[merged]]] = False
        if not (free := hedged & costless & np.isinf(costs.capacity) & ~edges.given("minimum")).any():
            return self
        edges = edges.with_columns({"minimum": np.where(free, -np.inf, edges.numbers("minimum"))})
        return replace(self, timed=self.timed | {"edges": edges}, unfloored=np.flatnonzero(free))

    def with_additions(self, additions: Any) -> Game:
        return replace(self, additions=additions, names=self.names | additions.names) if additions else self

    def _firms_among(self, positions: Array) -> Array:
        return np.bincount(positions[positions >= 0], minlength=self.count("firms")) > 0

    def by_market(self, edge_values: Array) -> Array:
        return sum_by(self.edge_market, edge_values, self.count("markets"))

    def by_firm(self, edge_values: Array) -> Array:
        return sum_by(self.edge_firm, edge_values, self.count("firms"))
