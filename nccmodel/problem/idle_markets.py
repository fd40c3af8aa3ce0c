"""Under arbitrage, a market that consumes nothing is a junction: no firm books sales there.

Otherwise a firm could sell there at the nodal price with that market's markup, however small, and have the
trader carry it all away. Which markets are idle is part of the answer, so it is guessed, solved and checked.
"""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment


def idle_markets(problem: Problem, assessment: Assessment, tol: float) -> Array:
    """The markets that consume nothing, though power can reach them."""
    demand = problem["demand"]
    return (assessment.point.x[demand] <= tol * assessment.quantity_scale[demand]) & ~problem.closed[demand]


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
        misjudged |= problem.idle & ~idle & ~problem.closed[problem["demand"]]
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
