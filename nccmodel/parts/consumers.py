"""Consumers: groups, such as sectors, that pay their market's one price.

consumed = what the market's own curve takes + the sum of the groups' quantities
quantity >= 0  complementary to  price >= intercept - slope x quantity
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.parts.part import Part
from nccmodel.problem.kinks import own_curve_rows
from nccmodel.problem.layout import Layout, Read, Size
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import REFERENCE_POINT, Number, Schema
from nccmodel.tables.table import Faults

_LINE = ("intercept", "slope")
_SCHEMA = Schema(
    ("consumer",),
    ("consumer", "market"),
    numbers=dict.fromkeys((*_LINE, *REFERENCE_POINT), Number(math.nan, is_param=True)),
    refers={"market": "markets"},
    format=3,
)
_NEEDS = "a consumer needs intercept and slope, or else ref_price, ref_quantity and elasticity"


class Consumers(Part):
    name = "consumers"
    results = {"consumers": ResultTable(("consumer",), {"quantity": "quantity", "consumer_surplus": "money"})}
    shapes_demand = True

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"consumers": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        table = game.timed["consumers"]
        direct = table.given("intercept") | table.given("slope")
        through_point = ~direct & np.any([table.given(column) for column in REFERENCE_POINT], axis=0)
        for column in _LINE:
            faults.rows(table, ~through_point & ~table.given(column), column, f"is blank or NaN; {_NEEDS}")
        for column in REFERENCE_POINT:
            faults.rows(table, through_point & ~table.given(column), column, f"is blank or NaN; {_NEEDS}")
            message = f"{{value}} would be ignored: {_NEEDS}; clear one of the two sets"
            faults.rows(table, direct & table.given(column), column, message)
        for column in ("ref_price", "ref_quantity"):
            faults.rows(
                table, table.numbers(column) <= 0, column, "{value} is not positive; give a value above 0"
            )
        message = "is 0; for nearly fixed demand give 0.001"
        faults.rows(table, table.numbers("elasticity") == 0, "elasticity", message)
        message = "{value} makes the curve flat or rising; the slope is subtracted, so give a value above 0"
        faults.rows(table, table.numbers("slope") <= 0, "slope", message)

    def segments(self, game: Game, read: Read) -> dict[str, Segments]:
        rows = np.arange(game.count("consumers"))
        table = game.timed["consumers"]
        direct = ~table.given("ref_price")
        intercept, slope = (read("consumers", column) for column in _LINE)
        if not direct.all():
            price, quantity, elasticity = (
                np.where(direct, 1.0, read("consumers", name)) for name in REFERENCE_POINT
            )
            markup = price / (elasticity * np.where(game.numbers("consumers", "elasticity") < 0, -1.0, 1.0))
            intercept, slope = (
                np.where(table.given("intercept"), intercept, price + markup),
                np.where(table.given("slope"), slope, markup / quantity),
            )
        market = game.at("consumers", "market")
        return {
            "consumption": Segments(
                "consumers", rows, market, 1.0, intercept, slope, np.full(len(rows), np.inf)
            )
        }

    def declare(self, game: Game, layout: Layout) -> None:
        groups, rows = layout.segments["consumption"], own_curve_rows(game, layout)
        bought = layout.variables(
            "consumption",
            layout.every("consumers"),
            natural_size=Size(market=groups.market),
            reported=("consumers", "quantity"),
        )
        layout.put(rows[groups.market], bought, 1.0)
        numbers = {"top": groups.threshold, "fall": groups.slope}
        layout.payoff(
            self.name,
            "top * bought - fall / 2 * bought^2",
            {"bought": bought},
            numbers=numbers,
            is_concave=True,
        )

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        game, (served, benefit) = accounts.game, accounts.groups
        price = np.where(served != 0, accounts.price[game.at("consumers", "market")], 0.0)
        duration = game.periods.duration[game.period_of("consumers", np.arange(len(served)))]
        columns = {"quantity": served + 0.0, "consumer_surplus": (benefit - price * served) * duration}
        return accounts.frame(name, "consumers", columns, "consumers")
