"""Games that provably have no equilibrium, refused with the cause."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.feasibility import check_feasible, check_minimums
from nccmodel.problem.problem import Problem
from nccmodel.tables.table import Faults

# Up to this many variables the LPs are quick beside a solve. Larger games get them only after a failure.
SMALL = 2000
_FAR = 1e60  # a quantity at which every curve has shown where it is heading
_STEEP = np.sqrt(_FAR)  # a marginal cost or price that is this large out there is taken to be unbounded
_GAIN = 1e-9  # along a ray, as a share of the largest marginal cost


def check_existence(problem: Problem, integer: bool = False, thorough: bool = False) -> None:
    """Raise InputError with the cause. Unless `thorough`, large games are spared the LPs."""
    faults, thorough = Faults(), thorough or len(problem.lower) <= SMALL
    check_minimums(problem, faults)
    faults.raise_if_any()
    if thorough:
        check_feasible(problem)
    with np.errstate(all="ignore"):
        if not integer and not problem.game.linear_prices:  # whole units have a least sale
            _check_isoelastic(problem, faults)
        _check_bounded(problem, faults, thorough)
    faults.raise_if_any()


def _elasticities(problem: Problem) -> Array:
    """Of the isoelastic markets, and of formulas that are so in all but name; NaN for others."""
    prices = problem.game.prices
    elasticity = np.abs(prices.parameter("elasticity", np.nan))
    if (formulas := np.flatnonzero(prices.has("formula"))).size:
        sampled = prices.take(formulas).elasticity(
            np.geomspace(1e-9, 1e9, 19)[:, None] * np.ones(len(formulas))
        )
        elasticity[formulas] = np.where(np.ptp(sampled, axis=0) < 1e-12, sampled[0].round(12), np.nan)
    return elasticity


def _check_isoelastic(problem: Problem, faults: Faults) -> None:
    """Each seller's share stays below |elasticity| / conduct, so those ceilings must add up to over 1.

    That holds only while a sale costs its seller something, and nothing forces it.
    """
    game, markups = problem.game, problem.markups
    count, elasticity = game.count("markets"), _elasticities(problem)
    selling = ~problem.closed[markups.span]
    ceilings = sum_by(
        markups.market, np.where(selling, elasticity[markups.market] / markups.conduct, 0), count
    )
    hedged = sum_by(markups.market, selling & (markups.contract > 0), count) > 0
    committed = game.by_market(problem.lower[problem["sales"]] != 0) > 0
    stuck = (elasticity > 0) & (ceilings > 0) & (ceilings <= 1) & ~hedged & ~committed
    if not stuck.any() or game.has_buyers or any(part.may_reward_sales(game) for part in game.parts):
        return
    if (problem.marginal_costs(np.zeros(len(problem.lower))) < 0).any():
        return
    sellers = sum_by(markups.market, selling, count)

    def describe(market: int) -> str:
        who = (
            "a monopoly has no optimum"
            if sellers[market] == 1
            else f"{sellers[market]:.0f} sellers have no equilibrium"
        )
        return (
            f"with isoelastic demand of elasticity {elasticity[market]:g}, {who}: selling less always pays. "
            f"Give an elasticity above {elasticity[market] / ceilings[market]:.4g} in size, more sellers, "
            "a lower conduct, or a linear curve"
        )

    faults.rows(game.timed["markets"], stuck, "", describe)


def _check_bounded(problem: Problem, faults: Faults, thorough: bool) -> None:
    """Look for a direction in which quantities can grow for ever at a profit."""
    game, sales = problem.game, problem["sales"]
    floor = game.prices(np.full(game.count("markets"), _FAR))
    levels_off = floor > -_STEEP
    simple = problem.only_totals and not game.has_buyers
    if (simple and not levels_off.any()) or not (simple or thorough):
        return
    slopes = _far_slopes(problem, floor)
    can_grow = np.isinf(problem.upper) & (slopes < _STEEP)
    if simple:
        endless = _endless_sales(problem, floor, slopes, can_grow)
    elif (can_grow & (slopes < 0)).any() or (
        np.isinf(problem.lower) & (slopes > 0) & (slopes < _STEEP)
    ).any():
        ray = _ray(problem, slopes, can_grow, levels_off)
        for part in game.parts:
            part.blame(problem, ray, slopes, faults)
        if faults.found:
            return
        endless = ray[sales] != 0
        if ray.any() and not endless.any():
            place = problem.describe(problem.columns, int((ray * np.where(ray != 0, slopes, 0)).argmin()))
            faults.header(
                game.tables["firms"],
                "",
                f"profit is unbounded: the {place} pays however large it is; give it a capacity",
            )
    else:
        return

    def describe(market: int) -> str:
        edge = int(np.flatnonzero(endless & (game.edge_market == market))[0])
        if problem.lower[edge] == -np.inf:
            return (
                f"profit is unbounded for {game.edge_name(edge)}: it can buy or sell ever more at a gain. "
                "Give the market a falling price, or the edge a finite minimum and a capacity"
            )
        return (
            f"profit is unbounded for {game.edge_name(edge)}: the price stays above its marginal cost "
            "however "
            "much it sells. Give the market a falling price, or the firm a capacity or a rising cost"
        )

    faults.rows(game.timed["markets"], game.by_market(endless) > 0, "", describe)


def _far_slopes(problem: Problem, floor: Array) -> Array:
    """Each variable's marginal cost when it is very large."""
    slopes = problem.own_costs(np.where(np.isinf(problem.lower), _FAR, np.minimum(problem.upper, _FAR)), 1)
    for (
        joint
    ) in problem.game.joint:  # growing one sale alone is the cheapest case that can be told from the data
        for k, edges in enumerate(joint.edges):
            slopes[edges] += joint(np.where(np.arange(len(joint.edges)) == k, _FAR, 0), 1)[k]
    slopes[problem["demand"]] = np.where(floor > -_STEEP, -floor, np.inf)
    return slopes


def _endless_sales(problem: Problem, floor: Array, slopes: Array, can_grow: Array) -> Array:
    """By edge, where no other rows stand in the way."""
    game, sales, total, market = problem.game, problem["sales"], problem["total"], problem.game.edge_market
    grows = can_grow[sales] & can_grow[total][game.edge_firm] & (floor > -_STEEP)[market]
    cost = slopes[sales] + slopes[total][game.edge_firm]
    # A floor that is still shrinking this far out is on its way to 0.
    fades = np.abs(floor) < np.abs(game.prices(np.full(len(floor), _FAR / 1e10))) / 1.001
    # Isoelastic revenue never stops rising for sellers without costs, unless their own markups stop it.
    free = grows & (cost <= 0) & game.prices.has("isoelastic")[market]
    elasticity = np.abs(game.prices.parameter("elasticity"))[market]
    saturated = game.by_market(np.where(free, elasticity / game.conduct, 0)) > 1
    return (grows & (cost < np.where(fades, 0, floor)[market])) | (
        free & saturated[market] & (not game.merged)
    )


def _ray(problem: Problem, slopes: Array, can_grow: Array, levels_off: Array) -> Array:
    """A direction that keeps every row and lowers the weighted cost, or zeros."""
    from scipy.optimize import linprog

    can_fall, can_grow = np.isinf(problem.lower) & (slopes < _STEEP), can_grow.copy()
    markups = problem.markups
    held_back = (markups.conduct > 0) & ~levels_off[
        markups.market
    ]  # by a markup that grows with the quantity
    can_grow[markups.span] &= ~held_back
    can_fall[markups.span] &= ~held_back
    objective = np.where(can_grow | can_fall, slopes, 0) * problem.weight
    if (unit := np.abs(np.where(can_grow | can_fall, slopes, 0)).max()) < 1e-12:
        return np.zeros(len(slopes))
    # Only what gains is bounded, so that nothing else moves more than it must.
    bounds = np.column_stack(
        [
            np.where(can_fall, np.where(objective > 0, -1, -np.inf), 0),
            np.where(can_grow, np.where(objective < 0, 1, np.inf), 0),
        ]
    )
    unit *= problem.weight.max()
    found = linprog(
        objective / unit, A_eq=sparse.csc_array(problem.matrix), b_eq=np.zeros(len(problem.b)), bounds=bounds
    )
    if found.x is None or found.fun > -_GAIN:
        return np.zeros(len(slopes))
    return np.where(np.abs(found.x) > _GAIN, found.x, 0)
