"""Why a monotone game with concave profits may still have several equilibria, or none."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Costs, Game
from nccmodel.game.shapes import demand_reach
from nccmodel.maths.functions import Array
from nccmodel.maths.signs import CONVEX, FALLS, somewhere_strict
from nccmodel.problem.problem import Problem
from nccmodel.proofs.properties import markets_with
from nccmodel.proofs.runaway import may_run_away


def why_maybe_several(problem: Problem) -> str | None:
    """Sales are unique if each is pinned down by a markup, its own rising cost, or a total that is."""
    game, markups = problem.game, problem.markups
    is_open = (problem.lower < problem.upper)[markups.span]
    if game.settings.arbitrage and len(game.names["markets"]) > 1 and (is_open & (markups.conduct > 0)).any():
        return (
            "with arbitrage, markups depend on which markets consume, and several such sets can be consistent"
        )
    if (
        not game.settings.arbitrage
        and (bought := markets_with(problem, is_open) & game.market_has_buyer).any()
    ):
        market = game.label("markets", bought.argmax())
        return f"firms may buy all that is sold in {market}, and its price may then lie anywhere in a range"
    falling = somewhere_strict(game.prices, FALLS, demand_reach(game))
    takes_price = (markups.conduct == 0) | ~falling[markups.market]
    loose = is_open & (takes_price | _constant_revenue(problem)[markups.market])
    if not game.merged:
        loose = _still_loose(game, loose, falling & ~markets_with(problem, loose & ~takes_price))
    if not loose.any():
        return None
    first = int(loose.argmax())
    firm, market = game.names_at("owners", markups.owner[first]), game.label("markets", markups.market[first])
    cause = f"takes the price in {market} as given" if takes_price[first] else f"may be alone in {market}"
    return f"firm {firm!r} {cause}, and may be indifferent about its sales there"


def _constant_revenue(problem: Problem) -> Array:
    """Markets of elasticity 1 where units may cost nothing, so that a lone seller earns the same from any."""
    game = problem.game
    unit_elastic = game.prices.has("isoelastic") & (np.abs(game.prices.parameter("elasticity")) == 1)
    if not unit_elastic.any() or game.extensions:
        return unit_elastic
    first_units = problem.own_costs(np.zeros(len(problem.lower)), 1)
    free = first_units[problem["sales"]] + first_units[problem["total"]][game.edge_firm] <= 0
    return unit_elastic & markets_with(problem, free)


def _rises(costs: Costs) -> Array:
    """By row: whether marginal cost rises strictly, given that it never falls."""
    return somewhere_strict(costs.function, CONVEX, costs.upper)


def _still_loose(game: Game, loose: Array, demand_pinned: Array) -> Array:
    """Drop the sales that their own cost pins, and then each that is the last loose one of a pinned total."""
    if not loose.any():
        return loose
    loose, total_pinned = loose & ~_rises(game.costs["edges"]), _rises(game.costs["firms"])
    demand_pinned = demand_pinned & (not game.settings.arbitrage)
    while True:
        last = (total_pinned & (game.by_firm(loose) == 1))[game.edge_firm]
        last |= (demand_pinned & (game.by_market(loose) == 1))[game.edge_market]
        if not (last & loose).any():
            return loose
        loose = loose & ~last


def why_maybe_none(problem: Problem) -> str | None:
    """With concave profits, an equilibrium exists unless a sale or a price can run to infinity."""
    game = problem.game
    if (edge := may_run_away(problem)) is not None:
        return f"the sales of {game.edge_name(edge)} may run away to infinity"
    soars = ~np.isfinite(game.prices(np.zeros(game.count("markets")))) & ~problem.closed[problem["demand"]]
    elastic = game.prices.has("isoelastic") & (np.abs(game.prices.parameter("elasticity")) > 1)
    rivals = game.prices.has("isoelastic") & (
        np.bincount(problem.markups.market, ~problem.closed[problem.markups.span], len(soars)) > 1
    )
    if (unsure := soars & ~elastic & ~rivals).any():
        return f"the price in {game.label('markets', unsure.argmax())} may run away to infinity"
    return None
