"""Stores: gas caverns, batteries and reservoirs.

    level = (1 - decay)^duration x level before
            + duration x (efficiency x injection - withdrawal + inflow - spill)
    minimum <= level <= capacity,   injection <= injection_capacity,   withdrawal <= withdrawal_capacity

The row is divided by the duration, and its multiplier is the value of one more unit in store. Without
`initial` a store is cyclic: the level before a tree's first period is the level at the end of each of its
branches. If the store grows, that starting level must also fit the first period's capacity. A store without a
firm is open: each firm that has plants or stores keeps such a balance of its own, and pays charges on the
totals, which bear the capacities and costs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import least_by, sum_by
from nccmodel.parts.checks import check_has_node
from nccmodel.parts.expansions import in_service
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Requirement, Size, spread
from nccmodel.problem.problem import Point, Problem
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import CAPACITY, MAX_ROWS, Number, Schema
from nccmodel.tables.table import Faults

_AMOUNT = Number(least=0, remedy="give 0 or more", is_param=True)
_SCHEMA = Schema(
    ("store",),
    ("store",),
    ("firm", "node", "rent_to"),
    {
        "capacity": CAPACITY,
        "minimum": _AMOUNT,
        "injection_capacity": CAPACITY,
        "withdrawal_capacity": CAPACITY,
        "efficiency": Number(1, 0, 1, remedy="give the share of an injection that is stored, from 0 to 1"),
        "decay": Number(
            0, 0, np.nextafter(1, 0), remedy="give the share lost in a unit of duration, from 0 to below 1"
        ),
        "inflow": _AMOUNT,
        "initial": Number(
            math.nan, 0, remedy="give 0 or more, or leave it blank for a cyclic store", is_param=True
        ),
        "linear_cost": Number(),
        "quadratic_cost": Number(),
        "withdrawal_cost": Number(),
    },
    refers={"firm": "firms", "node": "nodes", "rent_to": "firms"},
    text_formats={"rent_to": 3},
    format=2,
)
_MOVES = ("injection", "withdrawal", "level")
_NOTICEABLE = 1e-6  # as a share of the largest market, or of a level: well above what the tolerance leaves


@dataclass(frozen=True)
class _Holdings:
    """Firms' stocks in stores, the same ones in every period, and where their variables lie in x."""

    store: Array
    firm: Array
    injection: Array
    withdrawal: Array
    level: Array


class Stores(Part):
    name = "stores"
    results = {
        "stores": ResultTable(
            ("store",),
            {
                "injection": "quantity",
                "withdrawal": "quantity",
                "level": "stock",
                "spill": "quantity",
                "value": "price",
            },
        )
    }
    weighed = "withdrawal"
    expanded, also_expanded = "level", ("starting_level",)
    grows_with_it = {"injection_ratio": "injection", "withdrawal_ratio": "withdrawal"}

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"stores": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        stated, stores, is_open = game.tables["stores"], game.timed["stores"], game.at("stores", "firm") == -1
        check_has_node(game, "stores", faults)
        for column, given in (("initial", stores.given("initial")), ("inflow", stores.numbers("inflow") > 0)):
            message = (
                "{value} would belong to nobody, as the store is open to all; give it a firm, or clear "
                "the cell"
            )
            faults.rows(stores, is_open & given, column, message)
        if not game.is_supplier.any():
            message = (
                "is blank, so the store is open to firms with plants or stores, but there are none; give "
                "it a firm, or add plants"
            )
            faults.rows(stores, is_open, "firm", message)
        message = "{value} is for open stores, and this one has a firm; clear one of the two"
        faults.rows(stated, stated.given("firm") & stated.given("rent_to"), "rent_to", message)
        _check_initial_levels(game, faults)
        for column in ("power_cost", "scarcity_cost", "cost_formula"):
            if column in stated.extras:
                message = "a store's costs are linear_cost, quadratic_cost and withdrawal_cost; use those"
                faults.rows(stated, pd.notna(stated.extras[column]), column, message)
        if len(_MOVES) * int(is_open.sum()) * game.tables["firms"].size > MAX_ROWS:
            message = (
                f"open stores x firms x periods is over the limit of {MAX_ROWS // len(_MOVES):,}; group "
                "the firms or the periods"
            )
            faults.header(stated, "", message)

    def suppliers(self, game: Game) -> Array:
        return game.at("stores", "firm")

    def declare(self, game: Game, layout: Layout) -> None:
        every, firm = layout.every("stores"), game.at("stores", "firm")
        # A level can drift, and a store can be filled and emptied at once.
        unbounded = np.ones(len(firm), bool)
        for name, costs in (
            ("injection", {"table": "stores"}),
            ("withdrawal", {"unit_cost": "withdrawal_cost"}),
        ):
            upper = layout.input("stores", f"{name}_capacity")
            layout.variables(
                name,
                every,
                0.0,
                upper,
                1.0,
                firm=firm,
                reported=("stores", name),
                costless=unbounded,
                **costs,
            )
        level = layout.variables(
            "level",
            every,
            layout.input("stores", "minimum"),
            layout.input("stores", "capacity"),
            firm=firm,
            is_stock=True,
            natural_size=_level_size(game, every["stores"]),
            reported=("stores", "level"),
            costless=unbounded,
        )
        layout.require_minimum("stores", level)
        if (firm >= 0).any():
            own = _own_holdings(game, layout)
            _add_inflows(game, layout, own, _add_balance(game, layout, own, "store", {"stores": own.store}))
        if (firm < 0).any():
            _add_open_access(game, layout)
        if (growing := _growing_cycles(game)).size:
            _add_starting_levels(game, layout, growing)

    def may_reward_sales(self, game: Game) -> bool:
        """A stock must be sold if the room for it shrinks. What flows in can be spilt."""
        first = _at_beginning(game, np.arange(game.count("stores")))
        return bool((game.numbers("stores", "initial")[first] > game.numbers("stores", "capacity")).any())

    def tidy(self, problem: Problem, point: Point, idle_price: Array) -> None:
        """Nobody fills and empties a store at once for nothing, or keeps a stock that is never drawn on."""
        for held in _all_holdings(problem.game, problem.layout):
            _net_moves(problem, held, point.x, idle_price)
            _lower_cycles(problem, held, point, idle_price)

    def wasteful(self, problem: Problem, x: Array) -> Array:
        if not _both_at_once(problem, x).size:
            return super().wasteful(problem, x)
        return np.append(problem.columns["injection"].positions, problem.columns["withdrawal"].positions)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        problem, count = accounts.problem, accounts.game.count("stores")
        columns = {move: accounts.x[problem[move]] + 0.0 for move in _MOVES}
        columns["spill"], columns["value"] = np.zeros(count), np.full(count, -np.inf)
        if spill := problem.columns.get("spill"):
            columns["spill"] = sum_by(spill.index[0][1], accounts.x[spill.span], count)
        for rows in filter(None, map(problem.rows.get, ("store_balance", "holding_balance"))):
            # In an open store, the unit goes to the firm that values it most.
            highest = accounts.greatest_worth(rows.positions, rows.index[-1][1], count)
            columns["value"] = np.maximum(columns["value"], highest) + 0.0
        return accounts.frame(name, "stores", columns, "stores")

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        count, firm = len(game.names["stores"]), game.at("stores", "firm")
        fed = (game.numbers("stores", "inflow") > 0) | (game.numbers("stores", "initial") > 0) | (firm < 0)
        others = [part.suppliers(game) for part in game.parts if part is not self]
        fed |= np.isin(firm, np.concatenate([*others, firm[fed], np.flatnonzero(game.firm_may_buy)]))
        if not (ever := sum_by(np.arange(len(fed)) % count, fed, count) > 0).all():
            yield (
                f"Nothing can fill the store {game.names['stores'][ever.argmin()]!r}. For a merchant store, "
                "let its firm buy: give its edges a minimum of -inf."
            )
        if game.periods.count == 1 and _is_cyclic(game, np.arange(count)).any():
            yield "With one period, a store without `initial` has nothing to carry over. Add a periods table."
        if (both := _both_at_once(accounts.problem, accounts.x)).size:
            among = f" (one of {len(both):,} such cases)" * (len(both) > 1)
            yield (
                f"The {game.label('stores', both[0])} injects and withdraws at once{among}. That pays "
                "where losing supply is worth money, as at a price below 0. If the real store cannot do it, "
                "set its withdrawal_capacity to 0 in that period."
            )
        first = _cycle_beginnings(game)
        start = accounts.x[accounts.problem["level"]][_at_end(game, first)]
        derated = ~np.isin(first, _growing_cycles(game)) & ~np.isin(
            first % count, game.at("expansions", "store")
        )
        if (over := derated & (start > (1 + _NOTICEABLE) * game.numbers("stores", "capacity")[first])).any():
            yield (
                f"The cyclic {game.label('stores', first[over][0])} starts with {start[over][0]:,.6g}, which "
                "is above that period's capacity, though not above the table's. If it only grows later, give "
                "the smaller capacity in the stores table, and the larger in the periods."
            )


def _in_the_table(game: Game, column: str, default: float) -> Array:
    """By position: what the stores table itself states, whatever the periods do."""
    return np.tile(game.tables["stores"].numbers(column, default), game.periods.count)


def _check_initial_levels(game: Game, faults: Faults) -> None:
    stores, every = game.timed["stores"], np.arange(game.count("stores"))
    first, initial = _at_beginning(game, every), stores.numbers("initial", -1.0)
    set_later = (initial != initial[first]) & (initial != _in_the_table(game, "initial", -1.0))
    message = "{value} is the level before a first period, and this is none; move it there, or use minimum"
    faults.rows(stores, set_later, "initial", message)
    # A capacity that is lower in the first period than in the table only bounds the level at its end.
    room = np.fmax(game.numbers("stores", "capacity"), _in_the_table(game, "capacity", np.nan))
    faults.rows(
        stores,
        (first == every) & (initial > room),
        "initial",
        "{value} is more than the store's capacity; lower it",
    )


def _net_moves(problem: Problem, held: _Holdings, x: Array, idle_price: Array) -> None:
    game, cost, injection = problem.game, problem.marginal_costs(x), problem["injection"]
    costless = np.abs(cost[injection] + cost[problem["withdrawal"]]) <= idle_price[injection]
    costless &= (game.numbers("stores", "efficiency") == 1) & (game.numbers("stores", "quadratic_cost") == 0)
    costless &= ~np.isin(np.arange(len(costless)), game.at("limit_terms", "store"))
    both = np.minimum(x[held.injection], x[held.withdrawal]) * costless[held.store]
    x[held.injection] -= both
    x[held.withdrawal] -= both


def _both_at_once(problem: Problem, x: Array) -> Array:
    """The stores in which one firm injects and withdraws in the same period."""
    least = _NOTICEABLE * (x[problem["demand"]].max() or x[problem["injection"]].max())
    found = [
        held.store[np.minimum(x[held.injection], x[held.withdrawal]) > least]
        for held in _all_holdings(problem.game, problem.layout)
    ]
    return np.unique(np.concatenate(found))


def _lower_cycles(problem: Problem, held: _Holdings, point: Point, idle_price: Array) -> None:
    """Shift each cyclic level down, in all periods of its tree alike, until it touches its minimum."""
    game, store = problem.game, held.store
    period, which = np.divmod(np.arange(len(store)), len(store) // game.periods.count)
    cycle = game.periods.root[period] * (which.max() + 1) + which
    pinned = ~_is_cyclic(game, store) | (game.numbers("stores", "decay")[store] > 0)
    pinned |= (np.abs(problem.gap(point)) > idle_price)[held.level]
    pinned |= ((game.numbers("stores", "minimum") > 0) & (game.at("stores", "firm") < 0))[store]
    spare = np.where(pinned, 0, (point.x - problem.lower)[held.level])
    point.x[held.level] -= least_by(cycle, spare, len(cycle))[cycle]


def _level_size(game: Game, store: Array) -> Size:
    """A level holds a period's flow at least, and over many periods builds up as a random walk does."""
    periods = game.periods
    duration = periods.duration[game.period_of("stores", store)]
    return Size(
        quantity=duration,
        typical=np.sqrt(periods.depth.max() + 1) * np.maximum(periods.duration.mean() / duration, 1),
    )


def _at_beginning(game: Game, store: Array) -> Array:
    """The same stores in the first period of their trees."""
    count = len(game.names["stores"])
    return game.periods.root[store // count] * count + store % count


def _at_end(game: Game, store: Array) -> Array:
    """The same stores in the last period through which their cycles close."""
    count = len(game.names["stores"])
    return game.periods.main_end[store // count] * count + store % count


def _cycle_beginnings(game: Game) -> Array:
    first = np.flatnonzero(game.before("stores") < 0)
    return first[_is_cyclic(game, first)]


def _growing_cycles(game: Game) -> Array:
    """The cyclic stores, in their first periods, that are larger at the end than at the start."""
    first, capacity = _cycle_beginnings(game), game.numbers("stores", "capacity")
    last = _at_end(game, first)
    # As with `initial`, a store that is only derated at first may start as full as its table allows.
    room = np.where(capacity > 0, np.fmax(capacity, _in_the_table(game, "capacity", np.nan)), 0)
    grows = capacity[last] > room[first]
    if (own := np.flatnonzero(game.at("expansions", "store") >= 0)).size:
        serves, count = in_service(game)[own], len(game.names["stores"])
        late = serves[:, last // count] & ~serves[:, first // count]
        grows |= (late & (game.at("expansions", "store")[own, None] == first % count)).any(axis=0)
    return first[grows & np.isfinite(capacity[first])]


def _is_cyclic(game: Game, store: Array) -> Array:
    return np.isnan(game.numbers("stores", "initial")[_at_beginning(game, store)])


def _own_holdings(game: Game, layout: Layout) -> _Holdings:
    own = np.flatnonzero(game.at("stores", "firm") >= 0)
    return _Holdings(own, game.at("stores", "firm")[own], *(layout.column(move)[own] for move in _MOVES))


def _all_holdings(game: Game, layout: Layout) -> Iterator[_Holdings]:
    if "store_balance" in layout.rows:
        yield _own_holdings(game, layout)
    if block := layout.rows.get("holding_balance"):
        (_, firm), (_, store) = block.index
        yield _Holdings(store, firm, *(layout.column(f"holding_{move}") for move in _MOVES))


def _add_balance(game: Game, layout: Layout, held: _Holdings, name: str, index: dict[str, Array]) -> Array:
    periods, node = game.periods, game.at("stores", "node")[held.store]
    count = len(held.store) // periods.count
    period, which = np.divmod(np.arange(len(held.store)), count)
    duration = layout.by_period("duration", period)
    kept = (1.0 - layout.input("stores", "decay")[held.store]) ** duration
    rows = layout.equations(f"{name}_balance", index, multiplier=f"{name}_value", firm=held.firm)
    layout.put(rows, held.level, 1.0 / duration)
    layout.put(rows, held.injection, -layout.input("stores", "efficiency")[held.store])
    layout.put(rows, held.withdrawal, 1.0)
    layout.inject(held.withdrawal, held.firm, node)
    layout.inject(held.injection, held.firm, node, -1.0)

    # A cycle closes through one end of its tree, and the other ends are tied to that one.
    cyclic, closing = _is_cyclic(game, held.store), periods.main_end[period]
    before = np.where((periods.before[period] < 0) & cyclic, closing, periods.before[period])
    layout.put(rows, np.where(before >= 0, held.level[before * count + which], -1), -kept / duration)
    if (starting := np.flatnonzero(before < 0)).size:
        initial = layout.input("stores", "initial")[held.store[starting]]
        layout.add_constant(rows[starting], initial * (kept / duration)[starting])
        stocked = starting[game.numbers("stores", "initial")[held.store[starting]] > 0]
        layout.requirements.append(
            Requirement("stores", "initial", held.store[stocked], "row", rows[stocked], 0.0)
        )
    if (ends := np.flatnonzero(cyclic & periods.is_end[period] & (period != closing))).size:
        ties = layout.equations(
            f"{name}_cycle",
            {table: positions[ends] for table, positions in index.items()},
            multiplier=f"{name}_cycle_value",
            firm=held.firm[ends],
            is_stock=True,
            unit=periods.duration[period[ends]],
        )
        layout.put(ties, held.level[ends], 1.0)
        layout.put(ties, held.level[(closing * count + which)[ends]], -1.0)
    return rows


def _add_inflows(game: Game, layout: Layout, own: _Holdings, rows: Array) -> None:
    layout.add_constant(rows, layout.input("stores", "inflow")[own.store])
    ever_fed = (game.numbers("stores", "inflow")[own.store] > 0).reshape(game.periods.count, -1).any(axis=0)
    if (fed := np.flatnonzero(np.tile(ever_fed, game.periods.count))).size:
        spill = layout.variables(
            "spill", {"stores": own.store[fed]}, firm=own.firm[fed], reported=("stores", "spill")
        )
        layout.put(rows[fed], spill, 1.0)


def _add_open_access(game: Game, layout: Layout) -> None:
    shared = np.flatnonzero(game.at("stores", "firm") < 0)
    firm, store = game.pairs(
        np.flatnonzero(game.is_supplier), "stores", shared[shared < len(game.names["stores"])]
    )
    index, columns = {"firms": firm, "stores": store}, []
    duration = game.periods.duration[game.period_of("stores", shared)]
    for move in _MOVES:
        is_stock = move == "level"
        size = _level_size(game, store) if is_stock else Size()
        columns.append(
            layout.variables(f"holding_{move}", index, firm=firm, is_stock=is_stock, natural_size=size)
        )
        rows = layout.equations(
            f"{move}_total",
            {"stores": shared},
            multiplier=f"{move}_charge",
            is_charged=True,
            is_stock=is_stock,
            unit=duration if is_stock else 1.0,
        )
        layout.put(rows[np.searchsorted(shared, store)], columns[-1], 1.0)
        layout.add_total(rows, layout.column(move)[shared])
    _add_balance(game, layout, _Holdings(store, firm, *columns), "holding", index)


def _add_starting_levels(game: Game, layout: Layout, first: Array) -> None:
    """A copy of the level at the end of each cycle, which bears the capacity of the first period."""
    firm, last = game.at("stores", "firm")[first], _at_end(game, first)
    start = layout.variables(
        "starting_level",
        {"stores": first},
        0.0,
        layout.input("stores", "capacity")[first],
        firm=firm,
        is_stock=True,
        natural_size=_level_size(game, last),
    )
    duration = game.periods.duration[game.period_of("stores", last)]
    for held in _all_holdings(game, layout):
        if not (ends := np.flatnonzero(np.isin(held.store, last))).size:
            continue
        which = spread(game.count("stores"), last, np.arange(len(last)))[held.store[ends]]
        own, row = np.unique(which, return_inverse=True)
        is_open = bool(firm[own[0]] < 0)
        rows = layout.equations(
            "holding_start" if is_open else "store_start",
            {"stores": first[own]},
            multiplier="starting_level_charge" if is_open else "store_start_value",
            firm=None if is_open else firm[own],
            is_charged=is_open,
            is_stock=True,
            unit=duration[own],
        )
        layout.put(rows[row], held.level[ends], 1.0)
        layout.add_total(rows, start[own])
