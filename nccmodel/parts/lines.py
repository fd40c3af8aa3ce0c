"""Lines: two-way links that carry the net flow of all firms.

    at each node:   sales + trade + flows out = injections + flows in          multiplier: the fee
    -reverse_capacity <= flow <= capacity
    reactance x flow = angle at `from` - angle at `to` - phase_shift,   where there is a reactance

With arbitrage a price-taking trader adds `trade` to each market's sales, so price gaps equal fee gaps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.graphs import islands, reached_from
from nccmodel.maths.groups import sum_by
from nccmodel.parts.market_results import node_fees, node_prices
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Requirement, Size, spread
from nccmodel.problem.problem import Problem
from nccmodel.problem.reach import Reach
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import CAPACITY, OPTIONAL, Number, Schema
from nccmodel.tables.table import Faults, listing

_SCHEMA = Schema(
    ("line",),
    ("line", "from", "to"),
    ("rent_to",),
    numbers={
        "capacity": CAPACITY,
        "reverse_capacity": replace(CAPACITY, default=math.nan),
        "reactance": OPTIONAL,
        "phase_shift": Number(format=2),
    },
    refers={"from": "nodes", "to": "nodes", "rent_to": "firms"},
    text_formats={"rent_to": 3},
)
_NOTICEABLE = 1e-6  # as a share of the largest market, or of a price: well above what the tolerance leaves


class Lines(Part):
    name = "lines"
    results = {
        "nodes": ResultTable(("node",), {"fee": "price", "price": "price"}),
        "lines": ResultTable(("line",), {"flow": "quantity", "congestion_price": "price"}),
    }
    weighed = expanded = "line_flow"
    is_link = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"lines": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        lines = game.timed["lines"]
        loose = (game.numbers("lines", "phase_shift") != 0) & ~lines.given("reactance")
        faults.rows(lines, loose, "phase_shift", "{value} needs a reactance; give one, or clear the shift")

    def declare(self, game: Game, layout: Layout) -> None:
        capacity, table = layout.input("lines", "capacity"), game.timed["lines"]
        backward = -capacity
        if (own := table.given("reverse_capacity")).any():
            backward = np.where(own, -layout.input("lines", "reverse_capacity"), backward)
        flow = layout.variables(
            "line_flow",
            layout.every("lines"),
            backward,
            capacity,
            table="lines",
            two_way=True,
            reported=("lines", "flow"),
            costless=~table.given("reactance"),
        )
        balanced = np.arange(game.count("nodes"))
        if not game.settings.arbitrage:
            # The first node's balance then follows from the others', and its fee is 0.
            balanced = balanced[balanced % len(game.names["nodes"]) > 0]
        layout.equations(
            "node_balance", {"nodes": balanced}, multiplier="fee", is_charged=True, delivers=True
        )
        rows = _balance_rows(game, layout)
        layout.put(rows[game.edge_node], layout.column("sales"), 1.0)
        layout.put(rows[game.link_from], flow, 1.0)
        layout.put(rows[game.link_to], flow, -1.0)
        if game.settings.arbitrage:
            trade = layout.variables("trade", layout.every("markets"), -np.inf, two_way=True, is_traded=True)
            layout.put(rows[game.market_node], trade, 1.0)
            layout.add_total(layout.rows["market_balance"].positions, trade)
        if table.given("reactance").any():
            _add_voltage_law(game, layout, flow)

    def connect(self, game: Game, layout: Layout) -> None:
        rows = _balance_rows(game, layout)
        for injection in layout.injections:
            layout.put(rows[injection.node], injection.columns, -injection.sign)

    def close(self, problem: Problem, reach: Reach) -> None:
        """Power is taken only where a route leads from a source, and given only where one leads on."""
        game, flow, nodes = problem.game, problem["line_flow"], problem.game.count("nodes")
        forward, backward = problem.upper[flow] > 0, problem.lower[flow] < 0
        start = np.concatenate([game.link_from[forward], game.link_to[backward]])
        end = np.concatenate([game.link_to[forward], game.link_from[backward]])
        fringes = game.demand.has_supply & game.settings.arbitrage  # whose supply the trader can carry off
        powered = reached_from(
            nodes, start, end, np.append(reach.node[reach.gives], game.market_node[fringes])
        )
        outlets = reach.node[reach.takes & powered[reach.node]]
        drained = reached_from(
            nodes, end, start, np.append(outlets, game.market_node) if game.settings.arbitrage else outlets
        )
        reach.restrict(can_give=drained[reach.node], can_take=powered[reach.node])
        if game.settings.arbitrage:
            period = game.period_of("markets", np.arange(game.count("markets")))
            selling = (
                sum_by(period[game.edge_market], reach.is_open[problem["sales"]], game.periods.count) > 0
            )
            selling[period[fringes]] = True
            dark = ~(powered[game.market_node] & selling[period])
            reach.close(problem.columns["demand"].positions[dark])
            reach.close(problem.columns["trade"].positions[dark])
        _close_blocked_markets(problem, reach)

    def may_reward_sales(self, game: Game) -> bool:
        """A sale that relieves a congested line earns its fee."""
        bounded = np.isfinite(game.numbers("lines", "capacity")) | np.isfinite(
            game.numbers("lines", "reverse_capacity")
        )
        return game.settings.arbitrage or bool(bounded.any())

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        game, problem = accounts.game, accounts.problem
        if name == "lines":
            flow = problem["line_flow"]
            columns = {
                "flow": accounts.without_noise(accounts.x[flow], accounts.demand.max()),
                "congestion_price": accounts.rents[flow] + 0.0,
            }
            return accounts.frame(name, "lines", columns, "lines")
        fee, nodes = node_fees(accounts), np.arange(game.count("nodes"))
        highest = np.abs(accounts.price[np.isfinite(accounts.price)]).max(initial=0)
        fee = accounts.without_noise(fee - fee[nodes - nodes % len(game.names["nodes"])], highest)
        columns = {"fee": fee + 0.0, "price": node_prices(accounts) + 0.0}
        return accounts.frame(name, "nodes", columns, _junction_notes(game))

    def notes(self, accounts: Accounts) -> Iterator[str]:
        yield from _note_on_swaps(accounts)
        yield from _note_on_local_market_power(accounts)


def _note_on_swaps(accounts: Accounts) -> Iterator[str]:
    game, problem, flow = accounts.game, accounts.problem, accounts.problem["line_flow"]
    usable = problem.lower[flow] < problem.upper[flow]
    count, island = islands(game.count("nodes"), game.link_from[usable], game.link_to[usable])
    if count == game.periods.count:
        return
    terms = [(game.edge_firm, game.edge_node, -accounts.sales)]
    terms += [
        (each.firm, each.node, each.sign * accounts.x[each.columns]) for each in problem.layout.injections
    ]
    firm, node, amount = map(np.concatenate, zip(*terms))
    pairs, pair = np.unique(game.owner[firm] * count + island[node], return_inverse=True)
    swapping = pairs[np.abs(sum_by(pair, amount, len(pairs))) > _NOTICEABLE * accounts.demand.max()]
    if swapping.size:
        period = game.period_of("owners", swapping // count)
        owners, places = (np.unique(found) for found in np.divmod(swapping[period == period[0]], count))
        described = [f"[{listing(game.names_at('nodes', np.flatnonzero(island == k)))}]" for k in places]
        when = f" in period {game.periods.names[period[0]]!r}" if game.has_periods else ""
        yield (
            f"No line joins the islands {listing(described)}{when}, yet "
            f"{listing(game.names_at('owners', owners))} "
            "sell on one what they make on another, by swapping supply. To forbid that, remove "
            "those edges."
        )


def _note_on_local_market_power(accounts: Accounts) -> Iterator[str]:
    """A zone is a set of joined nodes with one fee. Its supply is what is made there and what flows in."""
    game, problem, x = accounts.game, accounts.problem, accounts.x
    flow, balances, nodes = problem["line_flow"], problem.rows["node_balance"], game.count("nodes")
    room = np.minimum(problem.upper - x, x - problem.lower)
    for columns, headroom in problem.layout.stand_ins:
        room[columns] = np.minimum(room[columns], x[headroom])
    least = _NOTICEABLE * accounts.demand.max()
    fee = sum_by(balances.index[0][1], accounts.assessment.point.y[balances.span], nodes)
    start, end = np.where(x[flow] > 0, (game.link_from, game.link_to), (game.link_to, game.link_from))
    rise, noise = fee[end] - fee[start], _NOTICEABLE * accounts.assessment.price_scale[flow]
    full = np.flatnonzero((room[flow] <= least) & (np.abs(x[flow]) > least) & (rise > noise))
    if not (full.size and game.conduct.any()):
        return
    level = np.abs(rise) <= noise
    count, zone = islands(nodes, start[level], end[level])
    sources = [(each.firm, each.node, each.sign * x[each.columns]) for each in problem.layout.injections]
    firm, node, made = map(np.concatenate, zip(*sources))
    pairs, pair = np.unique(game.owner[firm] * count + zone[node], return_inverse=True)
    (owner, place), made = np.divmod(pairs, count), sum_by(pair, made, len(pairs)).clip(0)
    inflow = np.abs(x[flow]) * (zone[start] != zone[end])
    share = made / (sum_by(place, made, count) + sum_by(zone[end], inflow, count))[place]
    has_power = np.isin(owner, game.owner[game.edge_firm[game.conduct > 0]])
    if not (found := np.flatnonzero(has_power & (share > 0.5) & np.isin(place, zone[end[full]]))).size:
        return
    largest = found[made[found].argmax()]
    feeding = full[zone[end[full]] == place[largest]]
    line = feeding[rise[feeding].argmax()]
    name = game.names_at("owners", owner[largest])
    others = [repr(each) for each in dict.fromkeys(game.names_at("owners", owner[found])) if each != name]
    yield (
        f"Firm {name!r} makes {share[largest]:.0%} of the supply behind the full "
        f"{game.label('lines', line)}. It takes the fee there as given, and so may charge far less than if "
        "it foresaw the full line, as it does in solve_leaders (see docs/two-stages.md)."
        + f" The same holds elsewhere for {listing(others)}."
        * bool(others)
    )


def _junction_notes(game: Game) -> dict[str, Array]:
    """The user's own columns of the nodes table, blank for the markets."""
    markets, nodes = len(game.names["markets"]), len(game.names["nodes"])
    notes = pd.DataFrame(game.tables["nodes"].extras, range(markets, nodes)).reindex(range(nodes))
    return {str(name): cells.to_numpy() for name, cells in notes.items()}


def _balance_rows(game: Game, layout: Layout) -> Array:
    block = layout.rows["node_balance"]
    return spread(game.count("nodes"), block.index[0][1], block.positions)


def _add_voltage_law(game: Game, layout: Layout, flow: Array) -> None:
    lines = np.flatnonzero(game.timed["lines"].given("reactance"))
    start, end, nodes = game.link_from[lines], game.link_to[lines], game.count("nodes")
    has_angle = np.ones(nodes, bool)
    first_of_island = np.unique(islands(nodes, start, end)[1], return_index=True)[1]
    has_angle[first_of_island] = False  # its angle is 0
    free = np.flatnonzero(has_angle)
    angle = spread(
        nodes,
        free,
        layout.variables(
            "angle", {"nodes": free}, -np.inf, two_way=True, is_potential=True, natural_size=Size(price=None)
        ),
    )
    rows = layout.equations("voltage_law", {"lines": lines}, multiplier="voltage_multiplier")

    # Angles are measured in units that make the median line's flow equal its angle difference.
    stated = np.abs(game.numbers("lines", "reactance")[lines])
    unit = float(np.median(stated[stated > 0])) if stated.any() else 1.0
    reactance = layout.input("lines", "reactance")[lines]
    # Each row is divided by its reactance, so that it is in units of flow, or by the unit where that is 0.
    divisor = np.where(stated > 0, reactance, np.full(len(lines), unit))
    layout.put(rows, flow[lines], reactance / divisor)
    layout.put(rows, angle[start], -unit / divisor)
    layout.put(rows, angle[end], unit / divisor)
    layout.add_constant(rows, -layout.input("lines", "phase_shift")[lines] / divisor)
    shifted = game.numbers("lines", "phase_shift")[lines] != 0
    layout.requirements.append(Requirement("lines", "phase_shift", lines[shifted], "row", rows[shifted], 0.0))


def _close_blocked_markets(problem: Problem, reach: Reach) -> None:
    """Close the markets that loop flow cuts off, where that leaves the price infinite.

    A line with a reactance and no capacity can block power that has a route, and only an LP shows it.
    """
    game, flow = problem.game, problem["line_flow"]
    one_sided = (problem.lower[flow] == 0) | (problem.upper[flow] == 0)
    if "voltage_law" in problem.rows and one_sided.any() and not np.isfinite(game.demand.top).all():
        blocked = reach.cannot_leave_zero(problem.columns["demand"].positions) & ~game.market_has_buyer
        reach.close(np.flatnonzero(blocked[game.edge_market]))
        for name in ("demand", "trade") if game.settings.arbitrage else ("demand",):
            reach.close(problem.columns[name].positions[blocked])
