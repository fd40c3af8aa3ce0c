"""A search along each edge for a quantity that pays better, with all other prices held as they are.

If no edge has one, each firm's choice is its global optimum even where revenue is not concave: its
costs are convex and its rows linear, so the multipliers split its problem into these one-edge problems.
"""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales

_NEARBY = np.concatenate([1 - np.geomspace(1e-3, 1, 20), 1 + np.geomspace(1e-3, 1, 20)])
_ACROSS = np.concatenate([np.linspace(0, 3, 120), np.geomspace(1e-7, 1e5, 100)])


def deviation_range(problem: Problem, x: Array) -> tuple[Array, Array]:
    """By markup: the quantities open to the firm. On a curve, none may take demand below zero."""
    markups = problem.markups
    lower, upper = problem.lower[markups.span], problem.upper[markups.span]
    if not problem.game.merged:
        upper = np.minimum(upper, problem.upper[problem["total"]][problem.game.edge_firm])
    with np.errstate(all="ignore"):
        emptying = x[markups.span] - x[problem["demand"]][markups.market] / markups.conduct
    curved = ~problem.game.prices.has("linear")[markups.market]
    return np.where(curved, np.fmax(lower, emptying), lower), upper


def best_deviations(
    problem: Problem, point: Point, scales: Scales, rows: Array, costs: Functions | None = None
) -> tuple[Array, Array]:
    """For these markups: the best quantity found, and what it gains.

    `costs` by edge, if given, stand for all that the firm pays, as in a separable game.
    """
    game, markups, x = problem.game, problem.markups, point.x
    market, conduct, contract = markups.market[rows], markups.conduct[rows], markups.contract[rows]
    now, demand, prices = x[markups.span][rows], x[problem["demand"]][market], game.prices.take(market)
    lower, upper = (bound[rows] for bound in deviation_range(problem, x))
    charge: Array | float = 0.0
    with np.errstate(all="ignore"):
        if costs is None:
            costs = Functions(len(markups.market), []) if game.merged else game.costs["edges"].function
            others = problem.charges(point.y) + problem.marginal_costs(x) - problem.own_costs(x, 1)
            charge = others[markups.span][rows] + prices(demand)
        cost = costs.take(rows)

        def profit(quantity: Array) -> Array:
            price = prices(demand + conduct * (quantity - now))
            revenue = np.where(quantity == contract, 0, price * (quantity - contract))
            return np.nan_to_num(revenue - cost(quantity) - charge * quantity, nan=-np.inf, neginf=-np.inf)

        best, best_profit = now, profit(now)
        start = best_profit

        def consider(base: Array, factors: Array, offset: Array | float = 0.0) -> None:
            nonlocal best, best_profit
            for chunk in np.array_split(
                factors, 1 + min(len(factors) * len(now) // 200_000, len(factors) - 1)
            ):
                trials = (offset + chunk[:, None] * base).clip(lower, upper)
                profits = profit(trials)
                winner, column = profits.argmax(axis=0), np.arange(len(now))
                better = profits[winner, column] > best_profit
                best = np.where(better, trials[winner, column], best)
                best_profit = np.where(better, profits[winner, column], best_profit)

        size = np.where(demand > 0, demand, scales.quantity[problem["demand"]][market])
        consider(now, _NEARBY)
        consider(size, _ACROSS, lower)
        for width in (0.15, 0.015, 0.0015):
            consider(width * np.where(best > 0, best, size * 1e-7), np.linspace(-1, 1, 21), best)
        return best, best_profit - start
