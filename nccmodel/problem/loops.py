"""Removes gas that goes round in circles. On free pipelines it costs nothing, but nobody would send it."""

from __future__ import annotations

import numpy as np

from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import Assessment, assess


def without_idle_loops(problem: Problem, assessment: Assessment, tol: float) -> Assessment:
    game, (x, y) = problem.game, assessment.point
    if not problem.columns["shipment"].size:
        return assessment
    free = np.abs(y[problem["pipeline_total"]]) <= tol * assessment.price_scale[problem["pipeline_flow"]]
    x = x.copy()
    shipments = x[problem["shipment"]].reshape(-1, len(free))
    if not (shipments[:, free] > 0).any():
        return assessment
    import networkx as nx

    for flows in shipments:
        graph = nx.MultiDiGraph()
        graph.add_edges_from(
            (game.link_from[k], game.link_to[k], k, {}) for k in np.flatnonzero(free & (flows > 0))
        )
        while not nx.is_directed_acyclic_graph(graph):
            loop = nx.find_cycle(graph)
            pipelines = [pipeline for _, _, pipeline in loop]
            flows[pipelines] -= flows[pipelines].min()
            graph.remove_edges_from(arc for arc in loop if flows[arc[2]] <= 0)
    tidy = assess(problem, Point(x, y))
    return tidy if tidy.residual <= tol else assessment
