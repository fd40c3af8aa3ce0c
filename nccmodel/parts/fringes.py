"""Fringes: price-taking supply in a market, whose response firms foresee.

    consumed = the firms' sales + the fringes' supply
    0 <= supply <= capacity  complementary to  linear_cost + 2 x quadratic_cost x supply - price

A firm with conduct 0 takes prices too, but its rivals take its quantity as given.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import EXCHANGE, FRINGES, SALE, Party, Payment
from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import least_by
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Read, Size
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import CAPACITY, Number, Schema
from nccmodel.tables.table import Faults

_SCHEMA = Schema(
    ("fringe",),
    ("fringe", "market"),
    numbers={
        "linear_cost": Number(is_param=True),
        "quadratic_cost": Number(
            least=0, remedy="that makes the cost fall, so give 0 or more", is_param=True
        ),
        "capacity": CAPACITY,
    },
    refers={"market": "markets"},
    format=3,
)


class Fringes(Part):
    name = "fringes"
    results = {"fringes": ResultTable(("fringe",), {"quantity": "quantity", "profit": "money"})}
    shapes_demand = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"fringes": _SCHEMA}

    def segments(self, game: Game, read: Read) -> dict[str, Segments]:
        cost, rise, capacity = (read("fringes", column) for column in _SCHEMA.numbers)
        rows, market = np.arange(game.count("fringes")), game.at("fringes", "market")
        return {
            "fringe_supply": Segments(
                "fringes", rows, market, -1.0, cost, 2 * rise, capacity, is_demand=False
            )
        }

    def check_demand(self, game: Game, faults: Faults) -> None:
        fringes = game.demand.segments["fringe_supply"]
        unlimited = (fringes.slope == 0) & np.isinf(fringes.capacity)
        price = least_by(fringes.market[unlimited], fringes.threshold[unlimited], game.count("markets"))
        endless = np.isfinite(price) & np.isinf(game.demand.wanted_at(price, np.isfinite(price)))
        message = "its market takes any amount at this cost; give the fringe a capacity or a quadratic_cost"
        at_fault = unlimited & endless[fringes.market] & (fringes.threshold == price[fringes.market])
        faults.rows(game.timed["fringes"], at_fault, "linear_cost", message)

    def declare(self, game: Game, layout: Layout) -> None:
        fringes = layout.segments["fringe_supply"]
        supply = layout.variables(
            "fringe_supply",
            layout.every("fringes"),
            upper=fringes.capacity,
            table="fringes",
            natural_size=Size(market=fringes.market),
            reported=("fringes", "quantity"),
        )
        layout.put(layout.rows["market_balance"].positions[fringes.market], supply, -1.0)

    def payments(self, accounts: Accounts) -> Iterator[Payment]:
        def earned() -> Array:
            price = accounts.price[accounts.game.at("fringes", "market")]
            supply = accounts.x[accounts.problem["fringe_supply"]]
            return accounts.value_of(price, supply) * accounts.duration("fringes")

        fringes = Party(FRINGES, "fringes", np.arange(accounts.game.count("fringes")))
        yield Payment(SALE, Party(EXCHANGE), fringes, earned)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        columns = {
            "quantity": accounts.x[accounts.problem["fringe_supply"]] + 0.0,
            "profit": accounts.ledger.gains(FRINGES, "fringes"),
        }
        return accounts.frame(name, "fringes", columns, "fringes")
