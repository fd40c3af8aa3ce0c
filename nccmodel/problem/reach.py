"""Which variables can only be zero. Closing them gives interior methods an interior to move in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.problem import Markups, Problem


def _reached(nodes: int, start: Array, end: Array, sources: Array) -> Array:
    if not len(sources):
        return np.zeros(nodes, bool)
    arcs = sparse.csr_matrix((np.ones(len(start)), (start, end)), (nodes, nodes))
    return np.isfinite(dijkstra(arcs, indices=np.unique(sources), unweighted=True, min_only=True))


def closed_variables(game: Game, markups: Markups) -> dict[str, Array]:
    """Masks by block."""
    firms, markets, nodes = game.count("firms"), game.count("markets"), game.count("nodes")
    sales, output, total = (game.costs[table].capacity > 0 for table in ("edges", "plants", "firms"))
    opened = {}
    if game.count("limits"):
        terms, bound = game.limit_terms, game.tables["limits"].numbers("bound")
        forbids = (bound == 0) & (sum_by(terms.limit, terms.weight < 0, len(bound)) == 0)
        forbidden = forbids[terms.limit] & (terms.weight > 0)
        sales[terms.edge[forbidden & (terms.edge >= 0)]] = False
        output[terms.plant[forbidden & (terms.plant >= 0)]] = False
        opened["slack"] = ~forbids
    total &= ~game.has_plants | (sum_by(game.plant_firm, output, firms) > 0)
    if not total.all():
        sales &= total[game.edge_firm]
    output &= (game.by_firm(sales) > 0)[game.plant_firm] if len(output) else True

    powered = np.ones(nodes, bool)
    if game.count("lines"):
        lower, upper = game.line_bounds
        start = np.concatenate([game.link_from[upper > 0], game.link_to[lower < 0]])
        end = np.concatenate([game.link_to[upper > 0], game.link_from[lower < 0]])
        powered = _reached(nodes, start, end, game.plant_node[output])
        sales &= powered[game.edge_market]
        outlets = np.arange(markets) if game.settings.arbitrage else game.edge_market[sales]
        output &= _reached(nodes, end, start, outlets)[game.plant_node]
    elif game.count("pipelines") and game.count("plants"):
        opened["shipment"] = _open_shipments(game, sales, output)
        opened["pipeline_flow"] = opened["shipment"].reshape(-1, game.count("pipelines")).any(axis=0)
    if len(output):
        sales &= (~game.has_plants | (sum_by(game.plant_firm, output, firms) > 0))[game.edge_firm]
    total &= game.by_firm(sales) > 0
    demand = powered[:markets] & sales.any() if game.settings.arbitrage else game.by_market(sales) > 0
    opened |= {"sales": sales, "demand": demand, "total": total, "output": output & total[game.plant_firm]}
    if game.settings.arbitrage:
        opened["trade"] = demand
    if game.merged:
        opened["position"] = sum_by(markups.of_edge, sales, len(markups.market)) > 0
    return {name: ~mask for name, mask in opened.items()}


def _open_shipments(game: Game, sales: Array, output: Array) -> Array:
    """Shipments on a route from a firm's plants to its markets. Closes the sales and plants with no route."""
    nodes, costs = game.count("nodes"), game.costs["pipelines"]
    usable = costs.capacity > 0
    start, end = game.link_from[usable], game.link_to[usable]
    subsidised = (costs.function(np.zeros(len(usable)), 1) < 0).any()  # then a loop may pay by itself
    shipments = []
    for firm in np.flatnonzero(game.has_plants):
        edges, plants = game.edge_firm == firm, game.plant_firm == firm
        supplied = _reached(nodes, start, end, game.plant_node[plants & output])
        sales[edges] &= supplied[game.edge_market[edges]]
        drained = _reached(nodes, end, start, game.edge_market[edges & sales])
        output[plants] &= drained[game.plant_node[plants]]
        shipments.append(usable & ((supplied[game.link_from] & drained[game.link_to]) | subsidised))
    return np.concatenate(shipments)


def without_blocked_markets(problem: Problem) -> Problem:
    """Close the markets that loop flow cuts off, where that leaves the price infinite.

    A line with a reactance and no capacity can block power that has a route, and only an LP shows it.
    """
    game, flow = problem.game, problem["line_flow"]
    if (
        not problem.rows["voltage_law"].size
        or not ((problem.lower[flow] == 0) | (problem.upper[flow] == 0)).any()
    ):
        return problem
    if np.isfinite(game.prices(np.zeros(game.count("markets")))).all():
        return problem
    from scipy.optimize import linprog

    # Near zero only the bounds at zero matter. Only the first unit of each demand counts.
    lower, upper = np.where(problem.lower < 0, -np.inf, 0), np.where(problem.upper > 0, np.inf, 0)
    lower[problem["slack"]] = np.where(problem.b[problem["limit"]] == 0, 0, -np.inf)
    first_units = np.minimum(upper[problem["demand"]], 1)
    found = linprog(
        np.append(np.zeros(len(lower)), -np.ones(len(first_units))),
        A_eq=sparse.hstack([problem.matrix, problem.matrix[:, problem["demand"]]]),
        b_eq=np.zeros(len(problem.b)),
        bounds=np.column_stack([np.append(lower, 0 * first_units), np.append(upper, first_units)]),
    )
    if found.x is None:
        return problem
    blocked, closed = found.x[len(lower) :] < 1e-9, problem.closed.copy()
    for name, market in (
        ("sales", game.edge_market),
        ("position", problem.markups.market),
        ("demand", ...),
        ("trade", ...),
    ):
        if problem.columns[name].size:
            closed[problem[name]] |= blocked[market]
    return replace(
        problem,
        closed=closed,
        lower=np.where(closed, 0, problem.lower),
        upper=np.where(closed, 0, problem.upper),
    )
