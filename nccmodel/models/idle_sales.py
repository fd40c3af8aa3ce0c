"""Under arbitrage no sales are booked in a market that consumes nothing. A model's rows cannot say that."""

from __future__ import annotations

import numpy as np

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
