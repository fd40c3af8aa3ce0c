"""Where a network's nodes go in a picture, when the case does not say."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nccmodel.maths.functions import Array

_SMALL = 150  # nodes; up to here NetworkX's layout on all pairs is quick
_PIVOTS = 60
_STEPS = 60


def node_places(stated: Array, start: Array, end: Array) -> Array:
    """`stated` has x and y for each node, or NaN. Links join the nodes `start` and `end`."""
    import networkx as nx

    known = np.flatnonzero(~np.isnan(stated).any(axis=1))
    if len(known) == len(stated):
        return stated
    links = sparse.csr_array((np.ones(len(start)), (start, end)), (len(stated),) * 2)
    if len(known) > 1:
        return _between_known(stated, known, links)
    if len(stated) > _SMALL:
        return _lying(_by_pivots(links, start, end))
    steps = _steps_from(links, np.arange(len(stated)))
    found = nx.kamada_kawai_layout(
        nx.empty_graph(len(stated)), {a: dict(enumerate(row)) for a, row in enumerate(steps)}
    )
    return _lying(np.array(list(found.values())))


def _between_known(stated: Array, known: Array, links: sparse.csr_array) -> Array:
    import networkx as nx

    low, span = stated[known].min(axis=0), np.ptp(stated[known], axis=0).max() or 1.0
    fixed = {int(node): (stated[node] - low) / span for node in known}
    graph = nx.from_scipy_sparse_array((links + links.T).sign())
    found = nx.spring_layout(graph, 0.3 / np.sqrt(len(stated)), fixed, list(fixed), seed=0)
    return low + span * np.array([found[node] for node in graph])


def _steps_from(links: sparse.csr_array, nodes: Array) -> Array:
    steps = csgraph.shortest_path(links, directed=False, unweighted=True, indices=nodes)
    apart = 1 + steps[np.isfinite(steps)].max() / 2  # keeps islands near, not on top
    return np.where(np.isfinite(steps), steps, apart)


def _by_pivots(links: sparse.csr_array, start: Array, end: Array) -> Array:
    """Distances are fitted only along links and to a few pivots, so the work is linear in the network.

    The start is Brandes and Pich's pivot MDS; the steps are stress majorisation on those distances.
    """
    count, random = links.shape[0], np.random.default_rng(0)
    pivots = random.choice(count, _PIVOTS, replace=False)
    steps = _steps_from(links, pivots).T
    centred = steps**2 - (steps**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    plane = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    place = plane @ [1, 1j]
    place *= steps.mean() / (np.abs(place[:, None] - place[pivots]).mean() or 1)
    place += 0.1 * (random.normal(size=(count, 2)) @ [1, 1j])  # parts twins, which have the same distances
    pull = np.where(steps > 0, np.sqrt(count / _PIVOTS) / np.maximum(steps, 1) ** 2, 0)
    node, neighbour = np.append(start, end), np.append(end, start)
    for _ in range(_STEPS):
        wanted = (pull * _at_distance(place[:, None], place[pivots], steps)).sum(axis=1)
        np.add.at(wanted, node, _at_distance(place[node], place[neighbour], 1.0))
        place = wanted / (pull.sum(axis=1) + np.bincount(node, minlength=count))
    return np.column_stack([place.real, place.imag])


def _at_distance(place: Array, other: Array, distance: Array | float) -> Array:
    return other + distance * (place - other) / np.maximum(np.abs(place - other), 1e-9)


def _lying(place: Array) -> Array:
    """Turned so that its longest extent is horizontal."""
    place = place - place.mean(axis=0)
    return (place @ np.linalg.eigh(place.T @ place)[1][:, ::-1]).round(6)
