"""Games in which quantities can grow for ever at a profit, judged by prices and costs far out."""

from __future__ import annotations

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.proofs.linear_programs import optimum
from nccmodel.tables.table import Faults

_FAR = 1e60  # a quantity at which every curve has shown where it is heading
_STEEP = np.sqrt(_FAR)  # a marginal cost or price that is this large out there is taken to be unbounded
_GAIN = 1e-9  # along a ray, as a share of the largest marginal cost
_NO_COST = 1e-12  # what is left this far out of a price that fades to 0
# A price that falls by this factor between these two quantities is on its way to 0.
_FADING, _LESS_FAR = 1.001, _FAR / 1e10
_WEIGHT_BAND = 1e-4  # an LP cannot see a gain in a period that weighs much less than this share of another


def check_bounded(problem: Problem, faults: Faults, with_lp: bool, deadline: float) -> None:
    """Games with rows of their own, or with buyers, are judged only `with_lp`."""
    game = problem.game
    floor = game.demand.consumer_prices(np.full(game.count("markets"), _FAR))
    levels_off = floor > -_STEEP
    if all(part.only_adds_up or part.shapes_demand for part in game.parts) and not game.has_buyers:
        if levels_off.any():
            _blame_sales(problem, _endless_sales(problem, floor, _far_slopes(problem, floor)), faults)
    elif with_lp:
        slopes = _far_slopes(problem, floor)
        if (ray := _paying_ray(problem, slopes, levels_off, deadline)) is not None:
            _blame(problem, ray, slopes, faults)


def _far_slopes(problem: Problem, floor: Array) -> Array:
    """Each variable's marginal cost when it is very large."""
    slopes = problem.own_costs(np.where(np.isinf(problem.lower), _FAR, np.minimum(problem.upper, _FAR)), 1)
    slopes += problem.limit_taxes
    for joint in problem.game.joint:
        # Growing one sale alone is the cheapest case that can be told from the data.
        for k, edges in enumerate(joint.edges):
            slopes[edges] += joint(np.where(np.arange(len(joint.edges)) == k, _FAR, 0), 1)[k]
    slopes[problem["demand"]] = np.where(floor > -_STEEP, -floor, np.inf)
    slopes[problem.has_exact_slope] = np.inf  # what these trade always cancels
    return slopes


def _endless_sales(problem: Problem, floor: Array, slopes: Array) -> Array:
    """By edge, where no other rows stand in the way."""
    game, sales, total, market = problem.game, problem["sales"], problem["total"], problem.game.edge_market
    can_grow = np.isinf(problem.upper) & (slopes < _STEEP)
    grows = can_grow[sales] & can_grow[total][game.edge_firm] & (floor > -_STEEP)[market]
    cost = slopes[sales] + slopes[total][game.edge_firm]
    fades = np.abs(floor) < np.abs(game.demand.consumer_prices(np.full(len(floor), _LESS_FAR))) / _FADING
    # Isoelastic revenue never stops rising for sellers without costs, unless their own markups stop it.
    free = grows & (cost <= 0) & game.prices.has("isoelastic")[market]
    elasticity = np.abs(game.prices.parameter("elasticity"))[market]
    saturated = game.by_market(np.where(free, elasticity / game.conduct, 0)) > 1
    return (grows & (cost < np.where(fades, 0, floor)[market])) | (
        free & saturated[market] & (not game.merged)
    )


def _paying_ray(problem: Problem, slopes: Array, levels_off: Array, deadline: float) -> Array | None:
    """A direction that keeps every row and lowers the weighted cost. Ever lighter periods are tried alone."""
    markups, free = problem.markups, slopes < _STEEP
    free[markups.span] &= (markups.conduct == 0) | levels_off[markups.market]  # else the markup stops it
    can_grow, can_fall = free & np.isinf(problem.upper), free & np.isinf(problem.lower)
    slopes = np.where(can_grow | can_fall, slopes, 0)
    gains = (can_grow & (slopes < -_NO_COST)) | (can_fall & (slopes > _NO_COST))
    while gains.any():
        heaviest = problem.weight[gains].max()
        objective = slopes / np.abs(slopes).max() * problem.weight / heaviest
        # Only what gains is bounded, so that nothing else moves more than it must.
        lower = np.where(can_fall, np.where(objective > 0, -1.0 * gains, -np.inf), 0)
        upper = np.where(can_grow, np.where(objective < 0, 1.0 * gains, np.inf), 0)
        found = optimum(objective, problem.matrix, 0 * problem.b, np.column_stack([lower, upper]), deadline)
        if found is not None and found.fun < -_GAIN:
            return np.where(np.abs(found.x) > _GAIN, found.x, 0)
        gains &= problem.weight < _WEIGHT_BAND * heaviest
    return None


def _blame(problem: Problem, ray: Array, slopes: Array, faults: Faults) -> None:
    """The parts have the first word, then the markets, and else it is whatever gains most."""
    for part in problem.game.parts:
        part.blame(problem, ray, slopes, faults)
    if not faults.found:
        sales = ray[problem["sales"]]  # what is bought without end is the cause of what is then sold
        _blame_sales(problem, sales < 0 if (sales < 0).any() else sales > 0, faults)
    if faults.found:
        return
    column = int((ray * np.where(ray != 0, slopes, 0)).argmin())
    block = next(block for block in problem.columns.values() if column < block.span.stop)
    name, rows = block.index[-1]
    table, place = problem.game.timed[name], problem.describe(problem.columns, column)
    message = f"profit is unbounded: the {place} pays however large it is; limit it, or give it a cost"
    faults.rows(table, np.arange(table.size) == rows[column - block.span.start], "", lambda _: message)


def _blame_sales(problem: Problem, endless: Array, faults: Faults) -> None:
    game = problem.game

    def describe(market: int) -> str:
        edge = int(np.flatnonzero(endless & (game.edge_market == market))[0])
        if problem.lower[edge] == -np.inf:
            return (
                f"profit is unbounded for {game.edge_name(edge)}: it can buy or sell ever more at a gain. "
                "Give the edge a finite minimum and a capacity, or a conduct above 0 and a falling price"
            )
        return (
            f"profit is unbounded for {game.edge_name(edge)}: the price stays above its marginal cost "
            "however much it sells. Give the market a falling price, or the firm a capacity or a rising cost"
        )

    faults.rows(game.timed["markets"], game.by_market(endless) > 0, "", describe)
