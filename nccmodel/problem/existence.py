"""Games that provably have no equilibrium, refused with the cause before any solver runs."""

from __future__ import annotations

import numpy as np

from nccmodel.errors import Fault, InputError
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Problem
from nccmodel.tables.table import Faults

_FAR = 1e60


def check_existence(problem: Problem, integer: bool = False) -> None:
    faults = Faults()
    if (problem.b[problem["limit"]] < 0).any():  # otherwise selling nothing meets every limit
        _check_limits(problem, faults)
    with np.errstate(all="ignore"):
        if not integer and not problem.game.linear_prices:  # whole units have a least sale
            _check_isoelastic(problem, faults)
        _check_bounded(problem, faults)
    faults.raise_if_any()


def _check_limits(problem: Problem, faults: Faults) -> None:
    from scipy.optimize import linprog

    unit = np.abs(problem.b).max()

    def can_hold(enforced: Array) -> bool:
        lower = problem.lower.copy()
        lower[problem["slack"]] = np.where(enforced, 0, -np.inf)
        upper = np.where(problem.closed, np.inf, problem.upper)
        for span, costs in problem.cost_blocks:
            upper[span] = costs.upper
        bounds = np.column_stack([lower, upper]) / unit
        return (
            linprog(np.zeros(len(lower)), A_eq=problem.matrix, b_eq=problem.b / unit, bounds=bounds).status
            != 2
        )

    conflict = np.ones(problem.game.count("limits"), bool)
    if can_hold(conflict):
        return
    for limit in range(len(conflict)):  # drop each limit that the conflict does not need
        conflict[limit] = False
        conflict[limit] = can_hold(conflict)
    names = ", ".join(map(repr, problem.game.names["limits"][conflict]))
    what = f"the limits {names} cannot all hold" if conflict.sum() > 1 else f"the limit {names} cannot hold"
    message = f"{what}, given the capacities and that no quantity is negative; raise a bound"
    limits = problem.game.tables["limits"]
    faults.rows(limits, conflict, "bound", lambda row: f"with {limits.cell('bound', row):g} here, {message}")


def _check_isoelastic(problem: Problem, faults: Faults) -> None:
    """Each seller's share stays below |elasticity| / conduct, so those ceilings must add up to over 1."""
    game, markups = problem.game, problem.markups
    if game.settings.arbitrage or (problem.b < 0).any():
        return
    count, elasticity = game.count("markets"), np.abs(game.prices.parameter("elasticity", np.nan))
    if (formulas := np.flatnonzero(game.prices.has("formula"))).size:  # isoelastic in all but name
        sampled = game.prices.take(formulas).elasticity(
            np.geomspace(1e-9, 1e9, 19)[:, None] * np.ones(len(formulas))
        )
        elasticity[formulas] = np.where(np.ptp(sampled, axis=0) < 1e-12, sampled[0].round(12), np.nan)
    selling = ~problem.closed[markups.span]
    ceilings = sum_by(
        markups.market, np.where(selling, elasticity[markups.market] / markups.conduct, 0), count
    )
    costs_positive = (problem.marginal_costs(np.zeros(len(problem.lower))) >= 0).all()
    hedged = sum_by(markups.market, selling & (markups.contract > 0), count) > 0
    stuck = (elasticity > 0) & (ceilings > 0) & (ceilings <= 1) & ~hedged & costs_positive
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

    faults.rows(game.tables["markets"], stuck, "", describe)


def _check_bounded(problem: Problem, faults: Faults) -> None:
    """Look for a direction in which sales can grow for ever at a profit."""
    game = problem.game
    floor = game.prices(np.full(game.count("markets"), _FAR))
    levels_off = floor > -np.sqrt(_FAR)
    if not levels_off.any() and not game.count("pipelines"):
        return
    far = np.minimum(problem.upper, _FAR)
    slopes = problem.own_costs(far, 1)
    for joint in game.joint:  # growing one sale alone is the cheapest case that can be told from the data
        for k, edge in enumerate(joint.edges):
            slopes[edge] += joint(np.where(np.arange(len(joint.edges)) == k, _FAR, 0), 1)[k]
    slopes[problem["demand"]] = np.where(levels_off, -floor, np.inf)
    can_grow = np.isinf(problem.upper) & (slopes < np.sqrt(_FAR))
    sales = problem["sales"]
    grows = can_grow[sales] & can_grow[problem["total"]][game.edge_firm] & levels_off[game.edge_market]
    cost = slopes[sales] + slopes[problem["total"]][game.edge_firm]
    if problem.only_totals:
        # Isoelastic revenue never stops rising for sellers without costs, unless their own markups stop it.
        free = grows & (cost <= 0) & game.prices.has("isoelastic")[game.edge_market]
        elasticity = np.abs(game.prices.parameter("elasticity"))[game.edge_market]
        saturated = game.by_market(np.where(free, elasticity / game.conduct, 0)) > 1
        fades = np.abs(floor) < np.abs(game.prices(np.full(len(floor), _FAR / 1e10))) / 1.001
        endless = (grows & (cost < np.where(fades, 0, floor)[game.edge_market])) | (
            free & saturated[game.edge_market] & (not game.merged)
        )
    elif grows.any() or (slopes[problem["pipeline_flow"]] < 0).any():
        endless = _ray(problem, slopes, can_grow)
    else:
        return

    def describe(market: int) -> str:
        edge = int(np.flatnonzero(endless & (game.edge_market == market))[0])
        return (
            f"profit is unbounded for {game.edge_name(edge)}: "
            "the price stays above its marginal cost however "
            "much it sells. Give the market a falling price, or the firm a capacity or a rising cost"
        )

    faults.rows(game.tables["markets"], game.by_market(endless) > 0, "", describe)


def _ray(problem: Problem, slopes: Array, can_grow: Array) -> Array:
    from scipy.optimize import linprog

    objective = np.where(can_grow, slopes, 0)
    bounds = np.column_stack([np.where(np.isinf(problem.lower), -1e6, 0), can_grow * 1e6])
    bounds[problem["sales"], 1] /= 1e6
    unit = np.abs(objective).max() or 1.0
    ray = linprog(objective / unit, A_eq=problem.matrix, b_eq=np.zeros(len(problem.b)), bounds=bounds)
    if ray.x is None or ray.fun > -1e-9 or unit < 1e-12:
        return np.zeros(problem.game.count("edges"), bool)
    looping = (ray.x[problem["pipeline_flow"]] > 1e5) & (slopes[problem["pipeline_flow"]] < 0)
    if looping.any():
        names = ", ".join(map(repr, problem.game.names["pipelines"][looping]))
        message = (
            f"profit is unbounded: shipping round a loop through {names} pays; give it a capacity or a cost"
        )
        raise InputError([Fault(message, "pipelines")])
    return ray.x[problem["sales"]] > 1e-6
