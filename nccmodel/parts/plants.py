"""Plants: where a firm makes what it sells.

    minimum <= output <= availability x capacity
    -ramp <= output - output in the period before <= ramp

A minimum below 0 is a pump or a dispatchable load. The first period of a branch has no ramp.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nccmodel.accounts.accounts import Accounts
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.parts.checks import check_costs_below_zero, check_has_node
from nccmodel.parts.part import Part
from nccmodel.problem.layout import Layout, Requirement, Size
from nccmodel.tables.result_tables import ResultTable
from nccmodel.tables.schema import CAPACITY, COSTS_AND_CAPACITY, MINIMUM, TAX, Number, Schema
from nccmodel.tables.table import Faults

_SCHEMA = Schema(
    ("plant",),
    ("plant", "firm"),
    ("node",),
    COSTS_AND_CAPACITY
    | {
        "minimum": MINIMUM,
        "tax": TAX,
        "availability": Number(
            1, 0, 1, remedy="give a share of the capacity, from 0 to 1", is_param=True, format=2
        ),
        "ramp": replace(CAPACITY, format=2),
    },
    ("cost_formula",),
    {"firm": "firms", "node": "nodes"},
)


class Plants(Part):
    name = "plants"
    results = {
        "plants": ResultTable(
            ("plant",), {"quantity": "quantity", "marginal_cost": "price", "capacity_rent": "price"}
        )
    }
    weighed = expanded = "output"

    def schemas(self, parts: Sequence[Part]) -> dict[str, Schema]:
        return {"plants": _SCHEMA}

    def check(self, game: Game, faults: Faults) -> None:
        table, costs = game.timed["plants"], game.costs["plants"]
        check_has_node(game, "plants", faults)
        if "minimum" in table.columns:
            check_costs_below_zero(game, "plants", game.numbers("plants", "minimum") < 0, faults)
        if "availability" in table.columns:
            partly = game.numbers("plants", "availability") < 1
            message = "{value} is a share of the capacity, which is unlimited; give a capacity"
            faults.rows(table, partly & np.isinf(costs.capacity), "availability", message)
            message = "{value} cannot be combined with a scarcity_cost; change the capacity itself instead"
            faults.rows(table, partly & costs.function.has("scarcity_cost"), "availability", message)

    def suppliers(self, game: Game) -> Array:
        return game.at("plants", "firm")

    def declare(self, game: Game, layout: Layout) -> None:
        firm, availability = game.at("plants", "firm"), layout.input("plants", "availability")
        output = layout.variables(
            "output",
            layout.every("plants"),
            layout.input("plants", "minimum"),
            availability * layout.capacity("plants"),
            per_unit=availability,
            table="plants",
            firm=firm,
            natural_size=Size(typical=1 / np.sqrt(np.bincount(firm)[firm])),
            reported=("plants", "quantity"),
        )
        layout.inject(output, firm, game.at("plants", "node"))
        layout.require_minimum("plants", output)
        if (ramped := _ramped(game)).size:
            ramp, index = layout.input("plants", "ramp")[ramped], {"plants": ramped}
            fall = layout.variables("output_fall", index, -ramp, ramp, firm=firm[ramped], two_way=True)
            rows = layout.equations("ramp", index, multiplier="ramp_value", firm=firm[ramped])
            layout.put(rows, output[ramped], 1.0)
            layout.put(rows, output[game.before("plants")[ramped]], -1.0)
            layout.add_slack(rows, fall)
            layout.requirements += [
                Requirement("plants", "ramp", ramped, side, fall, bound)
                for side, bound in (("lower", -np.inf), ("upper", np.inf))
            ]

    def may_reward_sales(self, game: Game) -> bool:
        return bool((game.numbers("plants", "minimum") > 0).any() or _ramped(game).size)

    def result(self, name: str, accounts: Accounts) -> pd.DataFrame:
        output = accounts.problem["output"]
        columns = {
            "quantity": accounts.x[output] + 0.0,
            "marginal_cost": accounts.marginal_costs[output],
            "capacity_rent": accounts.rents[output] * accounts.game.numbers("plants", "availability") + 0.0,
        }
        return accounts.frame("plants", "plants", columns, "plants")

    def notes(self, accounts: Accounts) -> Iterator[str]:
        game = accounts.game
        if not game.links and len(game.names["nodes"]) > 1 and game.tables["plants"].given("node").any():
            yield "Plants have nodes, but no links join them, so transport is free."
        if np.isfinite(game.numbers("plants", "ramp")).any() and not _ramped(game).size:
            yield "Not used: the plants' ramp, as no period with one follows another."


def _ramped(game: Game) -> Array:
    if "ramp" not in game.timed["plants"].columns:
        return np.empty(0, int)
    return np.flatnonzero(np.isfinite(game.numbers("plants", "ramp")) & (game.before("plants") >= 0))
