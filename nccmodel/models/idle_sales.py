"""Under arbitrage no sales are booked in a market that consumes nothing. A model's rows cannot say that."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.environ as pyo

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.models.record import Record
from nccmodel.problem.idle_markets import as_junctions
from nccmodel.problem.problem import Problem
from nccmodel.problem.scales import estimate_scales

_NOTHING = 1e-6  # of a market's size: what an interior-point method leaves of a demand of 0


def consuming_nothing(record: Record, game: Game | None = None) -> Array:
    """By market, at the model's values. Without arbitrage that plays no part, and none is marked."""
    problem, demand = record.problem, record.problem["demand"]
    idle = record.values()[demand] <= _NOTHING * estimate_scales(problem).quantity[demand]
    if not problem.game.settings.arbitrage:
        return np.zeros(len(idle), bool)
    return as_junctions(game or problem.game, idle) & ~record.frozen[demand]


def junctions(record: Record, problem: Problem) -> Array:
    """The markets that consume nothing and have no sales booked, in the game as it now stands."""
    sales = problem["sales"]
    booked = record.values()[sales] != problem.lower[sales].clip(0)
    return consuming_nothing(record, problem.game) & (problem.game.by_market(booked) == 0)


@contextmanager
def sales_fixed(record: Record, markets: Array) -> Iterator[None]:
    """Fix the sales in these markets for a while, at 0 or at a duty to supply."""
    fixed = []
    for edge in np.flatnonzero(markets[record.problem.game.edge_market]).tolist():
        sale = record.variables[edge]
        if not sale.fixed and edge not in record.given:
            sale.fix(max(pyo.value(record.bounds.get(edge, (0,))[0]), 0))
            fixed.append(sale)
    try:
        yield
    finally:
        for sale in fixed:
            sale.unfix()
