"""Under arbitrage, a market that consumes nothing is a junction: no firm books sales there.

Otherwise a firm could sell there at the nodal price with that market's markup, however small, and have the
trader carry it all away. Which markets are idle is part of the answer, so it is guessed, solved and checked.

Where no set is consistent, a market sits on the kink at the top of its curve, as problem/kinks.py describes.

Where nothing at all is consumed in a period, the market with the highest curve may stay open, as it would be
the first to consume. Firms that outbid all consumers then have a place to trade.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.graphs import islands
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import ROUNDING, Assessment


def _consumes(problem: Problem, assessment: Assessment, tol: float) -> Array:
    demand = problem["demand"]
    return assessment.point.x[demand] > tol * assessment.quantity_scale[demand]


def idle_markets(problem: Problem, assessment: Assessment, tol: float) -> Array:
    return as_junctions(problem.game, ~_consumes(problem, assessment, tol))


def as_junctions(game: Game, consumes_nothing: Array) -> Array:
    """Which of the markets that consume nothing count as junctions."""
    by_period = consumes_nothing.reshape(game.periods.count, -1).copy()
    silent = np.flatnonzero(by_period.all(axis=1))
    tops = game.demand.top.reshape(by_period.shape)
    by_period[silent, tops[silent].argmax(axis=1)] = False
    return by_period.ravel()


def stranded_markets(problem: Problem, assessment: Assessment, tol: float) -> tuple[Array, Array]:
    """On the islands where nothing is consumed: the markets with the highest curve, and all markets."""
    game, flow = problem.game, problem["line_flow"]
    usable = problem.lower[flow] < problem.upper[flow]
    count, island = islands(game.count("nodes"), game.link_from[usable], game.link_to[usable])
    island, top = island[game.market_node], game.demand.top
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
    misjudged = idle & (game.by_market(chosen) > 0) & ~problem.layout.barely_consuming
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


def might_be_idle(problem: Problem, assessment: Assessment) -> Array:
    """Markets that consume, but that closing to sales might raise markups enough to leave idle.

    The rise is estimated as if each period had one price, and each firm its present marginal cost.
    """
    game, markups, x = problem.game, problem.markups, assessment.point.x
    shape = game.periods.count, len(game.names["markets"])
    consumed = x[problem["demand"]]
    with np.errstate(all="ignore"):
        response = np.nan_to_num(
            (consumed > 0) / -game.demand.willingness_to_pay(consumed, 1), posinf=0, neginf=0
        )
        headroom = np.where(
            response > 0, game.demand.first_buyers_price - assessment.point.y[problem["market_balance"]], 0
        )
        markup = greatest_by(markups.owner, problem.markup_values(x), game.count("owners"), 0.0)
        conduct = greatest_by(markups.owner, markups.conduct, game.count("owners"), 0.0)
        firms = np.where(markup > 0, 1 / conduct, 0).reshape(shape[0], -1)
        all_markups = (firms * markup.reshape(firms.shape)).sum(axis=1, keepdims=True)
        order = np.argsort(headroom.reshape(shape), axis=1)
        headroom, response, consumed = (
            np.take_along_axis(values.reshape(shape), order, axis=1)
            for values in (headroom, response, consumed)
        )
        total = response.sum(axis=1, keepdims=True)
        rest = total - response.cumsum(axis=1)
        rise = (all_markups * (total / rest - 1) - consumed.cumsum(axis=1) / rest) / (
            1 + firms.sum(axis=1, keepdims=True)
        )
    stays_idle = (rise > headroom) & (response > 0) & (rest > ROUNDING * total)
    count = np.where(stays_idle.any(axis=1), stays_idle.argmax(axis=1) + 1, 0)
    markets = np.zeros(shape, bool)
    np.put_along_axis(markets, order, (np.arange(shape[1]) < count[:, None]) & (response > 0), axis=1)
    return markets.ravel()


def _some(game: Game, markets: Array) -> str:
    others = int(markets.sum()) - 1
    return game.label("markets", markets.argmax()) + f" and in {others:,} more" * (others > 0)


def idle_notes(problem: Problem, assessment: Assessment) -> Iterator[str]:
    game, kinks = problem.game, problem.layout.kinks
    if problem.idle is not None and problem.idle.any():
        yield f"Nothing is consumed in {_some(game, problem.idle)}, so no firm books sales there."
    if kinks and (barely := (excess := np.append(assessment.point.x, 0.0)[kinks.excess]) > 0).any():
        yield (
            f"Demand is on the point of starting in {_some(game, barely)}: nothing is consumed, at the top "
            "of the curve. No set of idle markets was found to be consistent, so firms count it with "
            f"{1 / (1 + excess[barely.argmax()]):.3g} of its response to the price."
        )


def other_set_note(problem: Problem, found: Assessment, other: Assessment, closed: Array) -> Iterator[str]:
    """`other` is consistent too, with these further markets `closed`."""
    if closed.any():
        game, market = problem.game, int(closed.argmax())
        then, now = (each.point.y[problem["market_balance"]][market] for each in (other, found))
        yield (
            f"Another set of idle markets is consistent too. If nothing is consumed in "
            f"{_some(game, closed)}, firms face a steeper demand, and the price there is {then:.4g} in place "
            f"of {now:.4g}."
        )
