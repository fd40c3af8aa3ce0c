"""Markets, firms and the edges between them, which every game has.

    demand = the sum of a market's sales          multiplier: its price
    total  = the sum of a firm's sales            multiplier: the worth of one more unit to the firm
    minimum <= sales <= capacity,   total <= capacity

A firm with conduct c expects each unit that it adds to move the price by c P'(demand), on all that it has not
sold forward. That is its markup: it sells until  price + c P'(demand) (sales - contract) = marginal cost.

A firm that has plants or stores also sells exactly what they supply:  total = the sum of its injections.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import BENEFIT, CONSUMERS, EXCHANGE, FIRMS, OUTSIDE, SALE, Party, Payment
from nccmodel.game.game import Game
from nccmodel.maths.expression import negate
from nccmodel.maths.functions import Array
from nccmodel.parts import market_results, variable_payments
from nccmodel.parts.checks import check_costs_below_zero
from nccmodel.parts.part import Part
from nccmodel.problem.kinks import declare_kinks
from nccmodel.problem.layout import Layout, Markups, spread
from nccmodel.problem.payoffs import JOINT_COSTS, MARKUPS, PayoffTerm
from nccmodel.problem.problem import Problem
from nccmodel.tables.schema import COSTS_AND_CAPACITY, MINIMUM, OPTIONAL, REFERENCE_POINT, TAX, Number, Schema
from nccmodel.tables.table import Faults

_CONDUCT = Number(1, least=0, remedy="give 0 for a price taker, 1 for Cournot, or a value between")
_RATE = Number(
    least=np.nextafter(-1, 0),
    remedy="the firm receives price / (1 + rate), so give a rate above -1, such as 0.2 for 20%",
    is_param=True,
    format=3,
)
_NAMED = 5  # firms, in one note
_CAP = Number(math.inf, infinity=math.inf, remedy="give a price, or leave it blank", is_param=True, format=3)
_PLACE = {"x": OPTIONAL, "y": OPTIONAL}
_CURVE = dict.fromkeys(("intercept", "slope", "quadratic", "cubic"), Number()) | dict.fromkeys(
    REFERENCE_POINT, OPTIONAL
)
_SCHEMAS = {
    "markets": Schema(
        ("market",), ("market",), ("curve",), _CURVE | {"price_cap": _CAP} | _PLACE, ("formula",)
    ),
    "firms": Schema(
        ("firm",),
        ("firm",),
        ("merged_into",),
        {"conduct": _CONDUCT, **COSTS_AND_CAPACITY},
        ("cost_formula", "joint_cost"),
    ),
    "edges": Schema(
        ("firm", "market"),
        ("firm", "market"),
        numbers={
            "conduct": replace(_CONDUCT, default=math.nan, is_param=True),
            "contract": Number(is_param=True),
            **COSTS_AND_CAPACITY,
            "minimum": MINIMUM,
            "tax": TAX,
            "ad_valorem": _RATE,
            "contract_price": replace(OPTIONAL, format=3),
        },
        formulas=("cost_formula",),
        refers={"firm": "firms", "market": "markets"},
    ),
    "nodes": Schema(("node",), ("node",), numbers=_PLACE),
    "periods": Schema(
        ("period",),
        ("period",),
        ("after",),
        {
            "duration": Number(1),
            "weight": Number(1),
            "probability": Number(1, 0, 1, remedy="give a share, above 0 and up to 1", format=3),
            "discount": Number(1, 0, remedy="give a factor above 0, such as 0.95", format=3),
            "repeats": Number(1, 0, remedy="give a number above 0", format=3),
        },
        refers={"after": "periods"},
        timed=False,
        format=2,
    ),
    "settings": Schema(("key",), ("key",), ("value",), timed=False),
}


class Markets(Part):
    name = "markets"
    results = market_results.TABLES
    only_adds_up = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return _SCHEMAS

    def check(self, game: Game, faults: Faults) -> None:
        if game.has_buyers:
            check_costs_below_zero(game, "edges", game.numbers("edges", "minimum") < 0, faults)
            check_costs_below_zero(game, "firms", game.firm_may_buy, faults)

    def declare(self, game: Game, layout: Layout) -> None:
        edges = {"firms": game.edge_firm, "markets": game.edge_market}
        firms = layout.every("firms")
        least = layout.input("edges", "minimum") if "minimum" in game.timed["edges"].columns else 0.0
        sales = layout.variables(
            "sales",
            edges,
            least,
            layout.capacity("edges"),
            table="edges",
            firm=game.edge_firm,
            reported=("members" if game.merged else "edges", "quantity"),
            costless=np.isin(np.arange(game.count("edges")), game.unfloored) if game.unfloored.size else None,
        )
        demand = layout.variables("demand", layout.every("markets"), reported=("markets", "quantity"))
        layout.on_curve = demand.copy()
        least_total = np.where(game.firm_may_buy, -np.inf, 0.0) if game.has_buyers else 0.0
        total = layout.variables(
            "total", firms, least_total, layout.capacity("firms"), table="firms", firm=firms["firms"]
        )
        layout.require_minimum("edges", sales)

        market_rows = layout.equations("market_balance", layout.every("markets"), multiplier="price")
        layout.put(market_rows, demand, 1.0)
        layout.put(market_rows[game.edge_market], sales, -1.0)
        firm_rows = layout.equations("firm_balance", firms, multiplier="firm_value", firm=firms["firms"])
        layout.put(firm_rows[game.edge_firm], sales, 1.0)
        layout.put(firm_rows, total, -1.0)
        span = layout.columns["sales"].span
        conduct, contract = (layout.input("edges", column) for column in ("conduct", "contract"))
        layout.markups = Markups(span, sales, game.edge_firm, game.edge_market, conduct, contract)

    def connect(self, game: Game, layout: Layout) -> None:
        markups = layout.markups
        declare_kinks(game, layout)
        layout.payoff(
            MARKUPS,
            "conduct * slope / 2 * (sales - contract)^2",
            {"sales": markups.span},
            numbers={"conduct": markups.conduct, "contract": markups.contract},
            market=markups.market,
            is_concave=True,  # where the curve makes that doubtful, the verdict has a check of its own
            is_markup=True,
        )
        layout.terms += _joint_costs(game, layout)
        if layout.injections and not any(part.balances_firms for part in game.parts):
            _add_supply_rows(game, layout)

    def profit(self, problem: Problem, x: Array) -> Iterator[PayoffTerm]:
        """`verify` states revenues and each variable's own cost itself."""
        return _joint_costs(problem.game, problem.layout)

    def may_reward_sales(self, game: Game) -> bool:
        return bool(game.joint)  # selling in one market may cheapen another. Minimums are judged by market

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        game = accounts.game
        consumers, firms = (
            Party(account, table, np.arange(game.count(table)))
            for account, table in ((CONSUMERS, "markets"), (FIRMS, "firms"))
        )

        def spent() -> Array:
            return accounts.value_of(accounts.price, accounts.demand) * accounts.duration("markets")

        def earned() -> Array:
            by_edge = accounts.value_of(accounts.price[game.edge_market], accounts.sales)
            return game.by_firm(by_edge) * accounts.duration("firms")

        yield Payment(BENEFIT, Party(OUTSIDE), consumers, lambda: accounts.benefit)
        yield Payment(SALE, consumers, Party(EXCHANGE), spent)
        yield Payment(SALE, Party(EXCHANGE), firms, earned)
        if game.uses("edges", "contract_price"):
            yield _contract_settlements(accounts)
        yield from variable_payments.costs_and_taxes(accounts)
        yield from variable_payments.charges(accounts)

    def result_names(self, game: Game) -> list[str]:
        has_horizon = game.has_periods or any(part.has_investment for part in game.parts)
        return ["markets", "firms", "edges", *["totals"] * has_horizon, *["periods"] * game.has_periods]

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        return getattr(market_results, name)(accounts)

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        if not game.count("edges"):
            yield "The network has no edges, so nobody can sell."
        elif (
            stranded := game.is_supplier & (np.bincount(game.edge_firm, minlength=game.count("firms")) == 0)
        ).any():
            names = game.names["firms"][stranded[: len(game.names["firms"])]]
            shown = ", ".join(map(repr, names[:_NAMED])) + f" and {len(names) - _NAMED:,} more" * (
                len(names) > _NAMED
            )
            yield (
                f"Plants or stores stand idle because their firm has no edges: {shown}. Add edges, or sell "
                "plants with with_divestiture or --divest, which give the buyer the seller's edges."
            )
        if game.uses("edges", "contract_price"):
            priced, hedged = (
                mask.reshape(game.periods.count, -1).any(axis=0)
                for mask in (game.timed["edges"].given("contract_price"), game.contract != 0)
            )
            if (bare := priced & ~hedged).any():
                edge = game.edge_name(int(bare.argmax()))
                yield f"Not used: the contract_price of {edge}, as it has no contract."
        if game.has_buyers and not game.settings.arbitrage:
            outbid = (accounts.demand <= 0) & (accounts.price > game.demand.top)
            traded = game.by_market(accounts.sales > 0) > 0
            if (bought := outbid & traded).any():
                yield (
                    f"In {game.label('markets', bought.argmax())} firms buy all that is sold, so the price "
                    "is above the demand curve. They still expect it to move by the curve's slope."
                )
            if (wanted := outbid & ~traded).any():
                yield (
                    f"In {game.label('markets', wanted.argmax())} a firm would buy, but nobody sells, so "
                    "the price is just one at which it will not. To let it buy at a given price, add a firm "
                    "with that linear_cost and a conduct of 0."
                )


def _contract_settlements(accounts: Accounts) -> Payment:
    game = accounts.game
    agreed = game.numbers("edges", "contract_price")
    edges = np.flatnonzero(game.timed["edges"].given("contract_price"))
    firm, market = game.edge_firm[edges], game.edge_market[edges]

    def differences() -> Array:
        difference = agreed - accounts.price[game.edge_market]
        return (
            accounts.value_of(difference, game.numbers("edges", "contract")) * accounts.duration("edges")
        )[edges]

    return Payment(SALE, Party(CONSUMERS, "markets", market), Party(FIRMS, "firms", firm), differences)


def _joint_costs(game: Game, layout: Layout) -> Iterator[PayoffTerm]:
    for joint in game.joint:
        yield PayoffTerm(
            JOINT_COSTS,
            negate(joint.formula.expr),
            dict(zip(joint.markets, joint.edges.reshape(len(joint.markets), game.periods.count))),
            borne_by=layout.column("total")[joint.firm :: len(game.names["firms"])],
            is_concave=joint.is_quadratic,
        )


def _add_supply_rows(game: Game, layout: Layout) -> None:
    suppliers = np.flatnonzero(game.is_supplier)
    own = layout.equations(
        "supply", {"firms": suppliers}, multiplier="supply_value", firm=suppliers, delivers=True
    )
    rows = spread(game.count("firms"), suppliers, own)
    layout.put(rows, layout.column("total"), 1.0)
    for injection in layout.injections:
        layout.put(rows[injection.firm], injection.columns, -injection.sign)
