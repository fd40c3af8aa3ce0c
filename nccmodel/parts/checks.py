"""Checks that several parts make of their tables."""

from __future__ import annotations

from nccmodel.game.game import Game
from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array
from nccmodel.tables.table import Faults

_UNDEFINED_BELOW_ZERO = "power, scarcity and formula costs are defined from 0 on"


def check_costs_below_zero(game: Game, table: str, negative: Array, faults: Faults) -> None:
    """Refuse curved costs on the rows whose quantity may be `negative`."""
    if negative.any():
        curved = game.costs[table].function.has(*CURVED_COSTS)
        message = (
            f"a minimum below 0 lets this quantity be negative, but {_UNDEFINED_BELOW_ZERO}; "
            "use linear_cost and quadratic_cost, or a minimum of 0"
        )
        faults.rows(game.timed[table], negative & curved, "", message)


def check_has_node(game: Game, table: str, faults: Faults) -> None:
    if game.links:
        message = f"is blank; with {game.links} every {table[:-1]} needs a node"
        faults.rows(game.tables[table], ~game.tables[table].given("node"), "node", message)
