"""What can be known of a game from its data: concave profits, monotonicity, uniqueness."""

from __future__ import annotations

import numpy as np

from nccmodel.game.game import Game
from nccmodel.game.shapes import demand_reach
from nccmodel.maths.families import RISING_COSTS
from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import sum_by
from nccmodel.maths.signs import CONCAVE, FALLS, Claim, examine
from nccmodel.problem.problem import Problem

# 2 P' + D P'' <= 0, and 2 P' - D P'' <= 0. Together they are the paper's |P'| >= |P''| D / 2.
_CONCAVE_REVENUE, _MILDLY_CONCAVE = Claim(1, 2.0, 1.0), Claim(1, 2.0, -1.0)


def concave_prices(game: Game) -> Array:
    """Markets whose curve is concave by its form. All of these meet the paper's |P'| >= |P''| D / 2."""
    prices = game.prices
    polynomial = (
        prices.has("polynomial") & (prices.parameter("quadratic") >= 0) & (prices.parameter("cubic") >= 0)
    )
    return prices.has("linear", "none", "entropy") | polynomial


def _elastic_prices(game: Game) -> Array:
    """Isoelastic markets whose total revenue is concave. These meet the paper's condition too."""
    return game.prices.has("isoelastic") & (np.abs(game.prices.parameter("elasticity")) >= 1)


def _proved(game: Game, markets: Array, *claims: Claim) -> Array:
    """Of these markets, those whose curves are proved to meet all the claims as far as supply can reach."""
    holds, reach = markets & ~game.prices.has("isoelastic"), demand_reach(game)
    for claim in claims:
        if (rows := np.flatnonzero(holds)).size:
            holds[rows] = examine(game.prices.take(rows), claim, reach[rows], locate=False).proved
    return holds


def markets_with(problem: Problem, markups: Array) -> Array:
    return sum_by(problem.markups.market, markups, problem.game.count("markets")) > 0


def _exposures(problem: Problem) -> tuple[Array, Array]:
    """By markup: whether conduct x exposure, which is usually q - contract, is sure to be >= 0, and <= D."""
    markups, lower = problem.markups, problem.lower[problem.markups.span]
    least = np.maximum(lower, sum_by(markups.of_edge, problem.lower[problem["sales"]], len(lower)))
    within_demand = (markups.contract >= 0) & (markups.conduct <= 1) & (not problem.game.settings.arbitrage)
    within_demand &= ~markets_with(problem, least < 0)[markups.market]
    if (exposures := problem.exposures).is_plain:
        return least >= markups.contract, within_demand
    holds_stakes = exposures.of_held_firms(np.ones(len(least))) > 0
    return exposures.at(problem.lower[problem["sales"]]) >= 0, within_demand & ~holds_stakes


def doubtful_by_form(problem: Problem) -> Array:
    """The markups whose revenue is not concave by the form of its curve.

    Revenue P(D) (q - contract) has curvature 2 P' + conduct P'' (q - contract) in the firm's own eyes. So
    a concave price will do only for a firm that is never a net buyer.
    """
    game, markups = problem.game, problem.markups
    if game.linear_prices and not game.demand.has_kinks.any():
        return np.zeros(len(markups.market), bool)
    never_buys, within_demand = _exposures(problem)
    smooth = ~game.demand.has_kinks
    sure = (
        (game.prices.has("linear") & smooth)[markups.market]
        | (markups.conduct == 0)
        | ((concave_prices(game) & ~game.demand.has_convex_kink)[markups.market] & never_buys)
        | ((_elastic_prices(game) & smooth)[markups.market] & within_demand)
    )
    return ~sure & (problem.lower < problem.upper)[markups.span]


def doubtful_markups(problem: Problem) -> Array:
    """The markups whose revenue is not known to be concave, so that first-order conditions prove nothing."""
    if "doubtful" not in problem.memo:  # the proofs are slow, and each point that is judged needs them
        problem.memo["doubtful"] = _doubtful_after_proofs(problem)
    return problem.memo["doubtful"]


def _doubtful_after_proofs(problem: Problem) -> Array:
    game, market, doubtful = problem.game, problem.markups.market, doubtful_by_form(problem)
    if not doubtful.any():
        return doubtful
    never_buys, within_demand = _exposures(problem)
    for sellers, claim in ((never_buys, CONCAVE), (never_buys & within_demand, _CONCAVE_REVENUE)):
        markets = markets_with(problem, doubtful & sellers) & ~game.demand.has_kinks
        doubtful &= ~(sellers & _proved(game, markets, claim, FALLS)[market])
    return doubtful


def markets_not_known_monotone(problem: Problem) -> Array:
    """Markets outside the paper's condition, which it proves for Cournot sellers without contracts."""
    game, markups = problem.game, problem.markups
    curved = markets_with(problem, markups.conduct > 0) & ~game.prices.has("linear")
    unusual = (markups.conduct != 1) | (markups.contract != 0) | (problem.lower[markups.span] < 0)
    usual = curved & ~markets_with(problem, unusual) & (not game.settings.arbitrage)
    by_form = concave_prices(game) | _elastic_prices(game)
    return curved & ~(usual & by_form) & ~_proved(game, usual & ~by_form, _CONCAVE_REVENUE, _MILDLY_CONCAVE)


def extensions_obstacle(game: Game, takes_kinks: bool = True) -> str | None:
    """What the game has beyond firms, markets and edges, in words."""
    taken = [part.name for part in game.parts if part.shapes_demand and takes_kinks]
    if not (extensions := [name for name in game.extensions if name not in taken]):
        return None
    *others, last = extensions
    return f"it has {', '.join(others)} and {last}" if others else f"it has {last}"


def separable_obstacle(game: Game, takes_kinks: bool = True) -> str | None:
    """Why the game does not split into one game per market, if it does not."""
    if reason := extensions_obstacle(game, takes_kinks):
        return reason
    costs = game.costs["firms"]
    rising = costs.function.has(*RISING_COSTS)
    coupling = (rising | np.isfinite(costs.capacity)) & (
        np.bincount(game.edge_firm, minlength=len(rising)) > 1
    )
    if coupling.any():
        firm = game.names_at("firms", coupling.argmax())
        return f"the cost or capacity of firm {firm!r} ties its markets together"
    return None


def separable_costs(game: Game) -> Functions:
    """Each edge's whole cost in a separable game, up to a constant."""
    return game.costs["edges"].function + game.costs["firms"].function.take(game.edge_firm)


def potential_obstacle(problem: Problem) -> str | None:
    """Why the game is not known to have a concave potential."""
    game = problem.game
    if game.demand.has_kinks.any():
        return f"demand in {game.label('markets', game.demand.has_kinks.argmax())} has kinks"
    if not game.linear_prices:
        return f"the price in {game.label('markets', game.prices.has('linear').argmin())} is not linear"
    return next(
        (f"it has {term.source}" for term in problem.layout.terms if term.depends_on_others),
        None,
    )
