"""What can be known of a game from its data: concave profits, monotonicity, uniqueness."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.families import RISING_COSTS
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem


def concave_prices(game: Game) -> Array:
    """Markets whose curve is concave by its form. All of these meet the paper's |P'| >= |P''| D / 2."""
    prices = game.prices
    polynomial = (
        prices.has("polynomial") & (prices.parameter("quadratic") >= 0) & (prices.parameter("cubic") >= 0)
    )
    return prices.has("linear", "entropy") | polynomial


def doubtful_markups(problem: Problem) -> Array:
    """The markups whose revenue is not known to be concave, so that first-order conditions prove nothing.

    Revenue P(D) (q - contract) has curvature 2 P' + conduct P'' (q - contract) in the firm's own eyes.
    """
    game, markups = problem.game, problem.markups
    if game.linear_prices:
        return np.zeros(len(markups.market), bool)
    elastic = game.prices.has("isoelastic") & (np.abs(game.prices.parameter("elasticity")) >= 1)
    sure = (
        game.prices.has("linear")[markups.market]
        | (markups.conduct == 0)
        | (concave_prices(game)[markups.market] & (markups.contract <= 0))
        | (
            elastic[markups.market]
            & (markups.contract >= 0)
            & (markups.conduct <= 1)
            & (not game.settings.arbitrage)
        )
    )
    return ~sure & ~problem.closed[markups.span]


def markets_not_known_monotone(problem: Problem) -> Array:
    """Markets outside the paper's condition, which it proves for Cournot sellers without contracts."""
    game, markups = problem.game, problem.markups
    count = game.count("markets")
    strategic = sum_by(markups.market, markups.conduct > 0, count) > 0
    unusual = sum_by(markups.market, (markups.conduct != 1) | (markups.contract != 0), count) > 0
    within = concave_prices(game)
    if (rows := np.flatnonzero(~within & strategic)).size:
        demand = np.geomspace(1e-9, 1e15, 200)[:, None] * np.ones(len(rows))
        prices = game.prices.take(rows)
        with np.errstate(all="ignore"):
            within[rows] = ~(
                np.abs(prices(demand, 2)) * demand / 2 > np.abs(prices(demand, 1)) * (1 + 1e-12)
            ).any(axis=0)
    return strategic & ~game.prices.has("linear") & ~(within & ~unusual & (not game.settings.arbitrage))


def separable_obstacle(game: Game) -> str | None:
    """Why the game does not split into one game per market, if it does not."""
    if game.extensions:
        return f"it has {' and '.join(game.extensions)}"
    costs = game.costs["firms"]
    rising = costs.function.has(*RISING_COSTS)
    coupling = (rising | np.isfinite(costs.capacity)) & (
        np.bincount(game.edge_firm, minlength=len(rising)) > 1
    )
    if coupling.any():
        firm = game.names["firms"][coupling.argmax()]
        return f"the cost or capacity of firm {firm!r} ties its markets together"
    return None


def separable_costs(game: Game) -> Functions:
    """Each edge's whole cost in a separable game, up to a constant."""
    return game.costs["edges"].function + game.costs["firms"].function.take(game.edge_firm)


def curved_price_obstacle(game: Game) -> str | None:
    if game.linear_prices:
        return None
    return f"the price in market {game.names['markets'][game.prices.has('linear').argmin()]!r} is not linear"
