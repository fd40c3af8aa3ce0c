"""The result tables of markets, firms and edges, and firms' totals over all periods."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import AD_VALOREM, CHARGE, COSTS, DIVIDEND, FIRMS, TAX
from nccmodel.game.periods import WEIGHT_PARTS, has_weight_parts
from nccmodel.maths.dual import values_of
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.parts.merged_totals import with_merged_rents
from nccmodel.tables.result_tables import ResultTable

TABLES = {
    "markets": ResultTable(
        ("market",),
        {
            "price": "price",
            "quantity": "quantity",
            "consumer_surplus": "money",
            "hhi": "index",
            "mhhi": "index",
            "arbitrage": "quantity",
            "relative_surplus": "money",
            "unserved": "quantity",
        },
    ),
    "firms": ResultTable(
        ("firm",),
        {
            "quantity": "quantity",
            "revenue": "money",
            "cost": "money",
            "profit": "money",
            "capacity_rent": "price",
            "network_charges": "money",
            "taxes": "money",
            "income": "money",
            "output": "quantity",
            "output_value": "money",
            "output_share": "share",
        },
    ),
    "edges": ResultTable(
        ("firm", "market"),
        {
            "quantity": "quantity",
            "share": "share",
            "marginal_cost": "price",
            "lerner": "share",
            "capacity_rent": "price",
        },
    ),
    "totals": ResultTable(
        ("firm",),
        {
            "quantity": "stock",
            "revenue": "money",
            "cost": "money",
            "investment": "money",
            "profit": "money",
            "taxes": "money",
            "income": "money",
            "output": "stock",
            "output_value": "money",
            "output_share": "share",
        },
        timed=False,
        format=2,
    ),
    "periods": ResultTable(
        ("period",),
        {"duration": "index", "weight": "index", "after": "name", **dict.fromkeys(WEIGHT_PARTS, "index")},
        timed=False,
        format=2,
    ),
}
_TAXES = (TAX, AD_VALOREM)
_MONOPOLY_HHI = 10_000


def _shares_within(group: Array, amounts: Array, groups: int, others: Array | float = 0.0) -> Array:
    """A buyer has no share."""
    supplied = amounts.clip(0)
    whole = sum_by(group, supplied, groups) + others
    return supplied / np.where(whole > 0, whole, np.inf)[group]


def _shares(accounts: Accounts) -> Array:
    """By markup, which is by edge unless firms have merged."""
    markups = accounts.problem.markups
    return _shares_within(markups.market, accounts.x[markups.span], len(accounts.demand), _fringes(accounts))


def _fringes(accounts: Accounts) -> Array | float:
    """By market: their supply, which counts in the size of the market and has no share of its own."""
    return accounts.by_segment("fringe_supply") if accounts.game.count("fringes") else 0.0


def node_fees(accounts: Accounts) -> Array:
    """The duals of the nodes' balances, in a game with lines. Under arbitrage they are the nodal prices."""
    balances = accounts.problem.rows["node_balance"]
    return sum_by(balances.index[0][1], accounts.paid_prices[balances.span], accounts.game.count("nodes"))


def node_prices(accounts: Accounts) -> Array:
    """A market's own price. A junction has a price only under arbitrage."""
    game, nodes = accounts.game, accounts.game.count("nodes")
    is_market = np.bincount(game.market_node, minlength=nodes) > 0
    elsewhere = node_fees(accounts) if game.settings.arbitrage else np.full(nodes, np.nan)
    return np.where(is_market, sum_by(game.market_node, accounts.price, nodes), elsewhere)


def _output(accounts: Accounts) -> tuple[Array, Array]:
    """By owner: what its plants and stores supply, net, and its value at the prices of their own nodes."""
    game, price = accounts.game, node_prices(accounts)
    price, owners = np.where(np.isfinite(price), price, 0.0), game.count("owners")  # none is supplied at inf
    output, value = np.zeros(owners), np.zeros(owners)
    for each in accounts.problem.layout.injections:
        amount, owner = each.sign * accounts.x[each.columns], game.owner[each.firm]
        output = output + sum_by(owner, amount, owners)
        value = value + sum_by(owner, amount * price[each.node], owners)
    return output, value * game.periods.duration[game.period_of("owners", np.arange(owners))]


def markets(accounts: Accounts) -> pd.DataFrame:
    game, demand = accounts.game, accounts.demand
    columns = {
        "price": accounts.price,
        "quantity": accounts.as_counted(demand),
        "consumer_surplus": accounts.consumer_surplus,
        "hhi": _MONOPOLY_HHI * sum_by(accounts.problem.markups.market, _shares(accounts) ** 2, len(demand)),
    }
    if game.count("stakes"):
        shares = values_of(_shares(accounts))
        overlaps = shares * accounts.problem.exposures.of_held_firms(shares)
        columns["mhhi"] = columns["hhi"] + _MONOPOLY_HHI * sum_by(
            accounts.problem.markups.market, overlaps, len(demand)
        )
    if game.settings.arbitrage:
        columns["arbitrage"] = accounts.without_noise(
            demand - _fringes(accounts) - game.by_market(accounts.sales), demand.max()
        )
    if game.demand.has_cap.any():
        columns["unserved"] = accounts.without_noise(accounts.by_segment("unserved"), demand.max())
    if (relative := accounts.relative_surplus) is not None:
        columns["relative_surplus"] = relative
    return accounts.frame("markets", "markets", columns, "markets")


def firms(accounts: Accounts) -> pd.DataFrame:
    game, total = accounts.game, accounts.problem["total"]
    owners = game.count("owners")
    ledger = accounts.ledger
    revenue, cost = accounts.revenue, 0.0 - ledger.of_owners(COSTS)
    rent = greatest_by(game.owner, accounts.rents[total], owners)
    columns = {
        "quantity": accounts.as_counted(sum_by(game.owner, accounts.x[total], owners)),
        "revenue": revenue,
        "cost": cost,
        "profit": revenue - cost,
        "capacity_rent": with_merged_rents(accounts, "firms", game.owner, rent) + 0.0,
    }
    if any(block.is_charged for block in accounts.problem.rows.values()):
        columns["network_charges"] = accounts.without_noise(
            -ledger.of_owners([CHARGE]), np.abs(revenue).max()
        )
    if ledger.has(FIRMS, _TAXES):
        columns["taxes"] = 0.0 - ledger.of_owners(_TAXES)
    if ledger.has(FIRMS, [DIVIDEND]):
        columns["income"] = columns["profit"] + ledger.of_owners([DIVIDEND])
    if game.settings.arbitrage:
        columns["output"], columns["output_value"] = _output(accounts)
        period = game.period_of("owners", np.arange(owners))
        columns["output_share"] = _shares_within(period, columns["output"], game.periods.count)
    return accounts.frame("firms", "owners", columns, _firm_notes(accounts))


def _firm_notes(accounts: Accounts) -> str | dict[str, Array]:
    """The user's own columns: after a merger, what all members agree on."""
    game, table = accounts.game, accounts.game.tables["firms"]
    if not game.merged:
        return "firms"
    notes = pd.DataFrame(table.extras, range(table.size)).groupby(game.owner[: table.size])
    return {str(name): cells.to_numpy() for name, cells in notes.first().where(notes.nunique() == 1).items()}


def _by_markup(accounts: Accounts, cost: Array) -> Array:
    """From costs by edge: after a merger the dearest that is used, or if none is, the cheapest."""
    if not accounts.game.merged:
        return cost
    of_edge, count = accounts.problem.markups.of_edge, len(accounts.problem.markups.market)
    dearest_used = greatest_by(of_edge, np.where(accounts.sales > 0, cost, -np.inf), count)
    selling = sum_by(of_edge, accounts.sales > 0, count) > 0
    return np.where(selling, dearest_used, least_by(of_edge, cost, count, np.nan))


def edges(accounts: Accounts) -> pd.DataFrame:
    game, markups = accounts.game, accounts.problem.markups
    cost, rent = _by_markup(accounts, accounts.delivered_cost), accounts.rents[accounts.problem["sales"]]
    break_even = cost  # the price at which the last unit earns nothing
    if game.uses("edges", "ad_valorem"):
        break_even = _by_markup(
            accounts, accounts.delivered_cost / accounts.problem.exposures.received_by_edge
        )
    if game.merged:
        count = len(markups.market)
        rent = with_merged_rents(
            accounts, "edges", markups.of_edge, greatest_by(markups.of_edge, rent, count)
        )
    price = accounts.price[markups.market]
    columns = {
        "quantity": accounts.as_counted(accounts.x[markups.span]),
        "share": _shares(accounts),
        "marginal_cost": cost,
        "lerner": np.where(price != 0, (price - break_even) / price, np.nan),
    }
    if any("capacity" in game.timed[table].columns for table in ("edges", "merged_edges")):
        columns["capacity_rent"] = rent + 0.0
    index = [("owners", markups.owner), ("markets", markups.market)]
    return accounts.frame("edges", index, columns, None if game.merged else "edges")


def totals(accounts: Accounts) -> pd.DataFrame:
    game, ledger = accounts.game, accounts.ledger

    def weighted(by_period_and_owner: Array, weights: Array) -> Array:
        period, owner = np.divmod(np.arange(len(by_period_and_owner)), len(game.names["owners"]))
        return sum_by(owner, by_period_and_owner * weights[period], len(game.names["owners"]))

    def over_the_horizon(kinds: Sequence[str]) -> Array:
        return weighted(ledger.of_owners(kinds), game.periods.weight) + ledger.of_owners(kinds, once=True)

    sold = sum_by(game.owner, accounts.x[accounts.problem["total"]], game.count("owners"))
    revenue = weighted(accounts.revenue, game.periods.weight)
    cost = weighted(0.0 - ledger.of_owners(COSTS), game.periods.weight)
    investment = 0.0 - ledger.of_owners(COSTS, once=True)
    columns = {
        "quantity": weighted(sold, game.periods.expected_duration),
        "revenue": revenue,
        "cost": cost,
        "investment": investment,
        "profit": revenue - cost - investment,
    }
    if ledger.has(FIRMS, _TAXES):
        columns["taxes"] = 0.0 - over_the_horizon(_TAXES)
    if ledger.has(FIRMS, [DIVIDEND]):
        columns["income"] = columns["profit"] + over_the_horizon([DIVIDEND])
    if game.settings.arbitrage:
        output, value = _output(accounts)
        columns["output"] = weighted(output, game.periods.expected_duration)
        columns["output_value"] = weighted(value, game.periods.weight)
        columns["output_share"] = _shares_within(np.zeros(len(revenue), int), columns["output"], 1)
    return accounts.frame("totals", "owners", columns, _firm_notes(accounts))


def periods(accounts: Accounts) -> pd.DataFrame:
    """What is needed to weigh and order the other tables' rows."""
    own = accounts.game.periods
    after = np.append(own.names.to_numpy(), np.array([None]))[own.before]
    columns = {"duration": own.duration, "weight": own.weight, "after": after}
    if has_weight_parts(accounts.game.tables["periods"]):
        columns |= {column: accounts.game.numbers("periods", column) for column in WEIGHT_PARTS}
    return accounts.frame("periods", "periods", columns)
