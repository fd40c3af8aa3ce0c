"""Questions about a graph that is given as arrays of its arcs' starts and ends."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from nccmodel.maths.functions import Array


def _arcs(nodes: int, start: Array, end: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(start)), (start, end)), (nodes, nodes))


def reached_from(nodes: int, start: Array, end: Array, sources: Array) -> Array:
    """Whether a path leads to each node from one of the sources."""
    origin = nodes  # one more node, joined to every source, lets a single search serve
    sources = np.flatnonzero(np.bincount(sources))
    arcs = _arcs(nodes + 1, np.append(start, np.full(len(sources), origin)), np.append(end, sources))
    reached = np.zeros(nodes + 1, bool)
    reached[breadth_first_order(arcs, origin, return_predecessors=False)] = True
    return reached[:nodes]


def islands(nodes: int, start: Array, end: Array) -> tuple[int, Array]:
    """How many groups of joined nodes there are, and each node's group."""
    return connected_components(_arcs(nodes, start, end), directed=False)


def on_cycles(nodes: int, start: Array, end: Array) -> Array:
    """Whether each arc lies on a directed cycle."""
    _, group = connected_components(_arcs(nodes, start, end), connection="strong")
    return group[start] == group[end]
