"""What theory guarantees for a game, and which methods can take it, in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccmodel.game.network import Network, game_of
from nccmodel.maths.families import RISING_COSTS
from nccmodel.problem.compile import compile_game
from nccmodel.problem.existence import check_existence
from nccmodel.problem.problem import Problem
from nccmodel.problem.properties import (
    curved_price_obstacle,
    doubtful_markups,
    markets_not_known_monotone,
)
from nccmodel.solvers.methods import candidates, obstacles


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Each flag is True where it is guaranteed, and False where it is not, though it may still hold."""

    potential_game: bool
    monotone: bool
    concave_profits: bool
    unique: bool
    methods: list[str]
    refusals: dict[str, str]
    auto: str
    text: str

    def __repr__(self) -> str:
        return self.text


def diagnose(network: Network) -> Diagnosis:
    """Raises InputError, as `solve` would, if the game is invalid or provably has no equilibrium."""
    game = game_of(network)
    problem = compile_game(game)
    check_existence(problem)
    markets = game.names["markets"]
    curved, outside, doubtful = (
        curved_price_obstacle(game),
        markets_not_known_monotone(problem),
        doubtful_markups(problem),
    )
    not_unique = "the game is not known to be monotone" if outside.any() else _why_not_unique(problem)
    if doubtful.any() and not not_unique:
        not_unique = "there is at most one, but without concave profits there may be none"
    reasons = obstacles(problem)
    able = [name for name, reason in reasons.items() if reason is None]
    refusals = {name: reason for name, reason in reasons.items() if reason}
    auto = candidates(problem, "auto", None, False)[0]
    whole = obstacles(problem, integer=True)["binary_search"]

    lines = [repr(network).strip("<>")]
    lines.append(
        f"Potential game: not known to be, as {curved}."
        if curved
        else "Potential game: yes, all prices are linear."
    )
    if outside.any():
        lines.append(
            f"Monotone: not guaranteed. In market {markets[outside.argmax()]!r} the paper's condition "
            "does not apply: "
            "it needs |P'| >= |P''| D / 2, and on a curve also conduct 1, no contracts and no arbitrage."
        )
    else:
        lines.append("Monotone: yes, costs are convex and every market meets the paper's condition.")
    if doubtful.any():
        market = markets[problem.markups.market[doubtful.argmax()]]
        lines.append(
            f"Concave profits: not guaranteed in market {market!r}, so solve checks best responses too."
        )
    else:
        lines.append("Concave profits: yes, so the first-order conditions make an equilibrium.")
    if not_unique:
        lines.append(f"One equilibrium: not guaranteed, as {not_unique}.")
    else:
        physical = " Plant outputs, flows and shadow prices may still tie." if not problem.only_totals else ""
        lines.append(f"One equilibrium: yes, prices and each firm's sales are unique.{physical}")
    if (
        game.prices.has("formula").any()
        or game.joint
        or any(c.function.has("formula").any() for c in game.costs.values())
    ):
        lines.append("The shapes of formulas and Python functions were sampled, not proved.")
    lines.append(f"Methods that apply: {', '.join(able)}. auto takes {auto}.")
    lines += [f"{name} does not apply: {reason}." for name, reason in refusals.items()]
    lines.append(f"Whole units: no, {whole}." if whole else "Whole units: yes, by binary_search.")
    return Diagnosis(
        not curved,
        not outside.any(),
        not doubtful.any(),
        not not_unique,
        able,
        refusals,
        auto,
        "\n".join(lines),
    )


def _why_not_unique(problem: Problem) -> str | None:
    """Sales are unique if each is pinned down by a markup, its own rising cost, or a total that is."""
    game, markups = problem.game, problem.markups
    flat = game.prices.has("linear") & (game.prices.parameter("slope") == 0)
    loose = ((markups.conduct == 0) | flat[markups.market]) & ~problem.closed[markups.span]
    if not game.merged:
        loose &= ~game.costs["edges"].function.has(*RISING_COSTS)
        firm_pinned = game.costs["firms"].function.has(*RISING_COSTS)
        market_pinned = ~flat & (not game.settings.arbitrage)
        while True:
            last = (firm_pinned & (game.by_firm(loose) == 1))[game.edge_firm]
            last |= (market_pinned & (game.by_market(loose) == 1))[game.edge_market]
            if not (last & loose).any():
                break
            loose &= ~last
    if not loose.any():
        return None
    first = int(np.argmax(loose))
    firm, market = game.names["owners"][markups.owner[first]], game.names["markets"][markups.market[first]]
    return (
        f"firm {firm!r} takes the price in market {market!r} as given, "
        "and may be indifferent about its sales there"
    )
