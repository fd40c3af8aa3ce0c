"""Removes potentials, such as voltage angles, by adding up their rows round cycles: Kirchhoff's second law.

Potentials have no cost and no bound, so a factorisation without pivoting finds no pivot for them, and a
shift large enough to be safe spoils the steps. Without them Newton's system is definite, and smaller.

Each row is an edge between its two potentials, or from its only one to the ground. The cycles must be short,
or the factors fill in. Clusters of nodes therefore grow as in Boruvka's spanning tree method, and two edges
make a cycle as soon as they join the same two clusters.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.linalg.saddle import Solve, only_columns
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by

_GOLDEN = 0.6180339887498949  # its multiples spread evenly, and break ties that would grow long thin clusters


class Cycles:
    """`combine` takes the rows of a matrix to as many, in which the potentials cancel.

    Each edge outside the tree becomes a cycle, the rows of the tree become empty, and the others stay.
    """

    def __init__(self, matrix: sparse.csc_array, potentials: Array) -> None:
        self.columns, self.size = np.flatnonzero(potentials), matrix.shape[0]
        self._read_edges(matrix[:, self.columns].tocsr())
        ground = len(self.columns)
        in_tree, partner = _grow_clusters(self.tail, self.head, ground + 1)
        self._root(np.flatnonzero(in_tree), ground)
        chords = np.flatnonzero(~in_tree)
        cycles = _shortened(self._walk(chords, partner[chords])).tocoo()
        cycle, edge, sign, self.cycle_rows = cycles.row, cycles.col, cycles.data, self.rows[chords]
        others = np.delete(np.arange(self.size), self.rows)
        cells = np.append(others, self.rows[chords[cycle]]), np.append(others, self.rows[edge])
        weights = np.append(np.ones(len(others)), sign * self.gain[chords[cycle]] / self.gain[edge])
        self.combine = sparse.csc_array((weights, tuple(c.astype(np.int32) for c in cells)), (self.size,) * 2)

    def _read_edges(self, by_row: sparse.csr_array) -> None:
        """Each row holds gain x (tail - head). The strongest come first, so that they make up the tree."""
        count = np.diff(by_row.indptr)
        rows = np.flatnonzero(count)
        strength = np.abs(by_row.data[by_row.indptr[rows]]) * (1 + np.arange(len(rows)) * _GOLDEN % 1)
        self.rows = rows[np.argsort(-strength)]
        first = by_row.indptr[self.rows]
        self.gain, self.tail = by_row.data[first], by_row.indices[first].astype(int)
        self.head = np.where(
            count[self.rows] == 2, by_row.indices[by_row.indptr[self.rows + 1] - 1], by_row.shape[1]
        )

    def _root(self, tree: Array, ground: int) -> None:
        """Hang the tree from the ground. Every island has a fixed potential, so it reaches every node."""
        tail, head = self.tail[tree], self.head[tree]
        graph = sparse.csr_array(
            (np.ones(len(tree)), (tail.astype(np.int32), head.astype(np.int32))), (ground + 1,) * 2
        )
        order, parent = breadth_first_order(graph, ground, directed=False)
        self.parent = np.where(parent < 0, ground, parent).astype(int)
        self.rank = np.zeros(ground + 1, int)  # no node comes before its parent
        self.rank[order] = np.arange(len(order))
        upward = self.parent[tail] == head
        self.edge_up, self.sign_up = np.zeros(ground + 1, int), np.zeros(ground + 1)
        self.edge_up[np.where(upward, tail, head)] = tree
        self.sign_up[np.where(upward, tail, head)] = np.where(upward, 1.0, -1.0)

    def _walk(self, chords: Array, partner: Array) -> sparse.csr_array:
        """Each cycle's signs by edge: out by its chord, back by its partner, and along the tree."""
        every, paired = np.arange(len(chords)), np.flatnonzero(partner != 0)
        back, same_way = np.abs(partner[paired]) - 1, partner[paired] > 0
        found = [(every, chords, np.ones(len(chords))), (paired, back, np.where(same_way, -1.0, 1.0))]
        start, end = self.head[chords], self.tail[chords]
        cycle, start = (
            np.append(every, paired),
            np.append(start, np.where(same_way, self.tail[back], self.head[back])),
        )
        end = np.append(end, end[paired])
        end[paired] = np.where(same_way, self.head[back], self.tail[back])
        while len(apart := np.flatnonzero(start != end)):
            cycle, start, end = cycle[apart], start[apart], end[apart]
            from_start = self.rank[start] > self.rank[end]
            node = np.where(from_start, start, end)
            found.append((cycle, self.edge_up[node], np.where(from_start, 1, -1) * self.sign_up[node]))
            above = self.parent[node]
            start, end = np.where(from_start, above, start), np.where(from_start, end, above)
        cycle, edge, sign = map(np.concatenate, zip(*found))
        return sparse.csr_array(
            (sign, (cycle.astype(np.int32), edge.astype(np.int32))), (len(chords), len(self.rows))
        )

    def combined(self, matrix: sparse.csc_array) -> sparse.csc_array:
        """The matrix with its rows combined, and the potentials' columns empty."""
        others = np.ones(matrix.shape[1], bool)
        others[self.columns] = False
        return self.combine @ only_columns(matrix, others)

    def combined_multipliers(self, y: Array) -> Array:
        """The least-squares multipliers of the combined rows, given those of the rows themselves."""
        combined = y.copy()
        combined[self.rows] = 0
        if y[self.rows].any() and len(self.cycle_rows):
            cycles = self.combine.tocsr()[self.cycle_rows]
            products = sparse.triu(cycles @ cycles.T, format="csc")
            combined[self.cycle_rows] = choose_solver(products, factorisations=1).solve(
                products.data, cycles @ y
            )
        return combined

    def solve(
        self, combined: Solve, matrix: sparse.csc_array, rx: Array, ry: Array, accuracy: float
    ) -> tuple[Array, Array]:
        """Newton's step for the rows of `matrix`, from a solver for the combined rows."""
        on_tree = self.multipliers(rx[self.columns])
        rx = rx - matrix.T @ on_tree
        rx[self.columns] = 0
        dx, dy = combined(rx, self.combine @ ry, accuracy)
        dx[self.columns] = self.potentials(ry - matrix @ dx)
        return dx, on_tree + self.combine.T @ dy

    def potentials(self, row_values: Array) -> Array:
        """The potentials that add these values to the rows of the tree."""
        values, above = self.sign_up * (row_values[self.rows] / self.gain)[self.edge_up], self.parent
        while (above != len(self.columns)).any():  # each pass doubles the length of path that is summed
            values, above = values + values[above], above[above]
        return values[:-1]

    def multipliers(self, values: Array) -> Array:
        """The multipliers, of the tree's rows alone, for which A'y has these values at the potentials."""
        below, above = np.append(values, 0), self.parent
        while (above != len(self.columns)).any():
            below, above = below + sum_by(above, below, len(below)), above[above]
        return sum_by(self.rows[self.edge_up], self.sign_up * below / self.gain[self.edge_up], self.size)


def _grow_clusters(tail: Array, head: Array, nodes: int) -> tuple[Array, Array]:
    """Which edges make the tree, and each other edge's partner.

    Partners count from 1, are negative if they run the other way, and are 0 where the tree closes the cycle.
    """
    in_tree, partner = np.zeros(len(tail), bool), np.zeros(len(tail), int)
    edges = np.arange(len(tail))
    length = 1 + edges / len(edges)  # of the path between two clusters' roots, by way of the edge
    while len(between := np.flatnonzero(tail != head)):
        between = between[np.argsort(length[edges[between]], kind="stable")]
        edges, tail, head = edges[between], tail[between], head[between]
        ends = np.minimum(tail, head) * nodes + np.maximum(tail, head)
        _, first, group = np.unique(ends, return_index=True, return_inverse=True)
        leader = first[group]
        leads = leader == np.arange(len(edges))
        partner[edges[~leads]] = (np.where(tail == tail[leader], 1, -1) * (edges[leader] + 1))[~leads]
        edges, tail, head = edges[leads], tail[leads], head[leads]
        chosen, cluster, depth = _join_neighbours(tail, head, nodes, length[edges])
        length[edges] += depth[tail] + depth[head]
        in_tree[edges[chosen]] = True
        tail, head = cluster[tail], cluster[head]
    return in_tree, partner


def _join_neighbours(tail: Array, head: Array, nodes: int, length: Array) -> tuple[Array, Array, Array]:
    """Every cluster joins the one across its first edge.

    Returns those edges, each cluster's new root, and its distance from that root.
    """
    first, cluster = np.full(nodes, len(tail)), np.arange(nodes)
    for end in (tail, head):
        np.minimum.at(first, end, np.arange(len(tail)))
    joining = np.flatnonzero(first < len(tail))
    chosen = first[joining]
    across = cluster[joining] = tail[chosen] + head[chosen] - joining
    roots = joining[(cluster[across] == joining) & (joining < across)]
    cluster[roots] = roots
    depth = np.zeros(nodes)
    depth[joining], depth[roots] = length[chosen], 0
    while (cluster[onward := cluster[joining]] != onward).any():
        depth[joining] += depth[onward]
        cluster[joining] = cluster[onward]
    return chosen, cluster, depth


def _shortened(cycles: sparse.csr_array) -> sparse.csr_array:
    """A cycle that holds most of a shorter one takes the rest of that one instead."""
    count = cycles.shape[0]
    for _ in range(SETTINGS.shortenings):
        shared = (cycles @ cycles.T).tocoo()
        length = shared.diagonal()
        rank = length + np.arange(count) / count  # no two are equal, so that the cycles stay independent
        saving = 2 * np.abs(shared.data) - length[shared.col]
        useful = np.flatnonzero((saving > 0) & (rank[shared.col] < rank[shared.row]))
        if not len(useful):
            break
        useful = useful[np.argsort(-saving[useful])]
        best = useful[np.unique(shared.row[useful], return_index=True)[1]]
        detours = sparse.csr_array(
            (np.sign(shared.data[best]), (shared.row[best], shared.col[best])), shared.shape
        )
        cycles = cycles - detours @ cycles
    return cycles
