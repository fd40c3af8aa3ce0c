"""Joint costs, which can be read only once a firm's markets are known."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Game, Joint
from nccmodel.game.shapes import joint_cost_fault
from nccmodel.maths.formula import FormulaError, as_joint_formula
from nccmodel.tables.table import Faults


def read_joint_costs(game: Game, faults: Faults) -> list[Joint]:
    firms, markets, edge_count = game.tables["firms"], game.names["markets"], game.tables["edges"].size
    edge_firm, edge_market = game.edge_firm[:edge_count], game.edge_market[:edge_count]
    position = firms.labels("firm").positions_in(game.names["firms"])
    every_period = np.arange(game.periods.count) * edge_count
    joint, reasons = [], {}
    for row in np.flatnonzero(firms.given("joint_cost")).tolist():
        edges = np.flatnonzero((edge_firm == position[row]) & (edge_market >= 0))
        reached = list(markets[edge_market[edges]])
        try:
            formula = as_joint_formula(firms.cell("joint_cost", row), reached, markets)
        except FormulaError as error:
            reasons[row] = f"the joint cost {error}"
            continue
        used = [k for k, market in enumerate(reached) if market in formula.expr.symbols]
        timed = edges[used][:, None] + every_period
        joint.append(
            Joint(row, timed if game.has_periods else edges[used], [reached[k] for k in used], formula)
        )
        upper = np.minimum(game.costs["edges"].upper[timed], game.costs["firms"].upper[row :: firms.size])
        if reason := joint_cost_fault(
            Joint(row, edges[used], joint[-1].markets, formula), upper.max(axis=1).clip(0)
        ):
            reasons[row] = f"the joint cost {reason}"
        elif (
            game.has_buyers
            and not joint[-1].is_quadratic
            and (game.numbers("edges", "minimum")[timed] < 0).any()
        ):
            reasons[row] = (
                "a joint cost of sales that may be negative must be quadratic; simplify it, or use "
                "minimums of 0"
            )
    faults.rows(firms, np.isin(np.arange(firms.size), list(reasons)), "joint_cost", reasons.__getitem__)
    return joint
