"""Under arbitrage, a market that consumes nothing is a junction: no firm books sales there.

Otherwise a firm could sell there at the nodal price with that market's markup, however small, and have the
trader carry it all away. Which markets are idle is part of the answer, so it is guessed, solved and checked.

Where nothing at all is consumed in a period, the market with the highest curve may stay open, as it would be
the first to consume. Firms that outbid all consumers then have a place to trade.
"""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.graphs import islands
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment


def _consumes(problem: Problem, assessment: Assessment, tol: float) -> Array:
    demand = problem["demand"]
    return assessment.point.x[demand] > tol * assessment.quantity_scale[demand]


def idle_markets(problem: Problem, assessment: Assessment, tol: float) -> Array:
    return as_junctions(problem.game, ~_consumes(problem, assessment, tol))


def as_junctions(game: Game, consumes_nothing: Array) -> Array:
    """Which of the markets that consume nothing count as junctions."""
    by_period = consumes_nothing.reshape(game.periods.count, -1).copy()
    silent = np.flatnonzero(by_period.all(axis=1))
    tops = game.prices(np.zeros(by_period.size)).reshape(by_period.shape)
    by_period[silent, tops[silent].argmax(axis=1)] = False
    return by_period.ravel()


def stranded_markets(problem: Problem, assessment: Assessment, tol: float) -> tuple[Array, Array]:
    """On the islands where nothing is consumed: the markets with the highest curve, and all markets."""
    game, flow = problem.game, problem["line_flow"]
    usable = problem.lower[flow] < problem.upper[flow]
    count, island = islands(game.count("nodes"), game.link_from[usable], game.link_to[usable])
    island, top = island[game.market_node], game.prices(np.zeros(game.count("markets")))
    stranded = (sum_by(island, _consumes(problem, assessment, tol), count) == 0)[island]
    return stranded & (top == greatest_by(island, top, count)[island]), stranded


def misjudged_markets(problem: Problem, assessment: Assessment, tol: float) -> Array:
    """Idle markets in which sales are booked, and markets closed to sales that consume."""
    game, sales = problem.game, problem["sales"]
    if not game.settings.arbitrage:
        return np.zeros(game.count("markets"), bool)
    idle = idle_markets(problem, assessment, tol)
    chosen = (
        np.abs(assessment.point.x[sales] - problem.lower[sales].clip(0))
        > tol * assessment.quantity_scale[sales]
    )
    misjudged = idle & (game.by_market(chosen) > 0)
    if problem.idle is not None:
        misjudged |= problem.idle & _consumes(problem, assessment, tol)
    return misjudged


def idle_objection(problem: Problem, assessment: Assessment, tol: float) -> str | None:
    """Why the point breaks that rule, or None."""
    if not (misjudged := misjudged_markets(problem, assessment, tol)).any():
        return None
    market = int(misjudged.argmax())
    name = problem.game.label("markets", market)
    if problem.idle is not None and problem.idle[market]:
        return f"{name} was taken to consume nothing, and so closed to sales, yet it consumes"
    return (
        f"sales are booked in {name}, which consumes nothing. Under arbitrage such a market is a junction, "
        "and its slope plays no part in any markup"
    )
