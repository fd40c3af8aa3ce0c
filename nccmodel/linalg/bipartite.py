"""Linear systems with one unknown for each node of a bipartite graph, coupled only along its edges.

    left.diagonal[i]  u[i] + sum over i's edges of left.coupling[e]  right.weight[j] v[j] = f[i]
    right.diagonal[j] v[j] + sum over j's edges of right.coupling[e] left.weight[i]  u[i] = g[j]

The larger side is eliminated. Where the Schur complement is diagonally dominant, BiCGSTAB needs about ten
steps, whereas a sparse factorisation would fill in badly on a random graph.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, bicgstab

from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array

_NO_WEIGHT = 1e-100  # stands for 0 where a weight divides

Solve = Callable[[Array, Array, float], tuple[Array, Array]]


class BipartiteGraph:
    """Values on edges as a matrix, which is laid out once and filled many times."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shape = rows, columns, shape
        self.dense = self.shape[0] * self.shape[1] <= SETTINGS.dense_cells
        self.iterating = not self.dense
        self._ones = np.ones(self.shape[0]), np.ones(self.shape[1])
        if not self.dense:
            in_order = (self.rows[1:] >= self.rows[:-1]).all()
            self._order = slice(None) if in_order else np.argsort(self.rows, kind="stable")
            starts = np.append(0, np.bincount(self.rows, minlength=self.shape[0]).cumsum())
            self._layout = self.columns[self._order].astype(np.int32), starts.astype(np.int32)

    def matrix(self, values: Array) -> Any:
        if not self.dense:
            return sparse.csr_array((values[self._order], *self._layout), self.shape)
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = values
        return matrix

    def thinned(self, values: Array) -> Any:
        """As `matrix`, for values that are mostly zero and a matrix that is applied many times."""
        if self.dense or len(live := np.flatnonzero(values[self._order] != 0)) > SETTINGS.thin_share * len(
            values
        ):
            return self.matrix(values)
        columns, starts = self._layout
        layout = columns.take(live), np.searchsorted(live, starts).astype(np.int32)
        return sparse.csr_array((values[self._order].take(live), *layout), self.shape)

    def row_sums(self, matrix: Any) -> Array:
        return matrix @ self._ones[1]

    def column_sums(self, matrix: Any) -> Array:
        return matrix.T @ self._ones[0]


class Side(NamedTuple):
    diagonal: Array
    coupling: Any  # a matrix from BipartiteGraph.matrix, with this side's rows
    weight: Array | float
    scale: Array  # the size of each equation's terms


def factor_sides(graph: BipartiteGraph, left: Side, right: Side) -> Solve:
    """A function from (f, g, relative accuracy) to (u, v)."""
    if len(left.diagonal) <= len(right.diagonal):
        return _SchurComplement(graph, left, right, True)
    solve = _SchurComplement(graph, right, left, False)
    return lambda f, g, accuracy: solve(g, f, accuracy)[::-1]


class _SchurComplement:
    def __init__(self, graph: BipartiteGraph, kept: Side, dropped: Side, keeps_left: bool) -> None:
        self.keeps_left = keeps_left
        self.graph, self.kept, self.dropped, self.size = graph, kept, dropped, len(kept.diagonal)
        self.pivots = np.where(dropped.diagonal == 0, np.inf, dropped.diagonal)
        self.passed = dropped.weight / self.pivots
        self.diagonal = np.where(
            kept.diagonal == 0, 1.0, kept.diagonal * (1 + SETTINGS.bipartite_regularisation)
        )
        self.direct: Callable[[Array], Array] | None = None
        self.jacobi: Array | None = None

    def _factor(self) -> Callable[[Array], Array]:
        kept, dropped = self.kept, self.dropped
        if self.graph.dense:
            matrix = np.diag(self.diagonal) - (kept.coupling * self.passed) @ dropped.coupling * kept.weight
        else:
            weight = sparse.diags_array(np.broadcast_to(kept.weight, self.size))
            matrix = (
                sparse.diags_array(self.diagonal)
                - kept.coupling @ sparse.diags_array(self.passed) @ dropped.coupling @ weight
            )
            if self.size > SETTINGS.large_side or matrix.nnz < SETTINGS.sparse_share * self.size**2:
                return self._factor_sparse(matrix)
            matrix = matrix.toarray()
        lu, order, _ = dgetrf(matrix / kept.scale[:, None], overwrite_a=True)
        return lambda rhs: dgetrs(lu, order, rhs / kept.scale)[0]

    def _factor_sparse(self, matrix: sparse.csr_array) -> Callable[[Array], Array]:
        """The two couplings differ by one factor for each left node, or nearly so.

        Factors of the symmetric matrix that takes each such node's mean factor then guide Krylov steps.
        """
        kept, dropped = self.kept, self.dropped
        axis = int(self.keeps_left)
        here, there = kept.coupling.sum(axis=axis), dropped.coupling.sum(axis=1 - axis)
        ratio = np.divide(there, here, out=np.ones(len(here)), where=here != 0)
        weight = np.broadcast_to(kept.weight * (ratio if self.keeps_left else 1.0), self.size)
        weight = np.where(weight == 0, _NO_WEIGHT, weight)
        passed = sparse.diags_array(self.passed * (1.0 if self.keeps_left else ratio))
        symmetric = sparse.diags_array(self.diagonal / weight) - kept.coupling @ passed @ kept.coupling.T
        upper = sparse.triu(symmetric, format="csc")
        factors, values = choose_solver(upper, factorisations=1), upper.data
        return lambda rhs: refined(
            lambda u: matrix @ u / kept.scale,
            lambda scaled: factors.solve(values, scaled * kept.scale) / weight,
            rhs / kept.scale,
            SETTINGS.bipartite_accuracy,
            SETTINGS.bipartite_krylov_steps,
        )[0]

    def _iterate(self, rhs: Array, accuracy: float) -> Array | None:
        kept, dropped = self.kept, self.dropped
        if self.jacobi is None:
            both = kept.coupling
            squares = type(both)((both.data * dropped.coupling.data, both.indices, both.indptr), both.shape)
            self.jacobi = kept.scale / (self.diagonal - kept.weight * (squares @ self.passed))
        inward, own = self.jacobi * kept.weight, self.jacobi * self.diagonal

        def apply(scaled: Array) -> Array:
            return (
                own * scaled - kept.coupling @ (self.passed * (dropped.coupling @ (inward * scaled)))
            ) / kept.scale

        rhs = rhs / kept.scale
        norm = np.abs(rhs).max() or 1.0  # BiCGSTAB's breakdown tests are absolute
        operator = LinearOperator((self.size, self.size), apply, dtype=float)
        scaled, trouble = bicgstab(
            operator,
            rhs / norm,
            rtol=accuracy,
            maxiter=SETTINGS.bicgstab_steps[self.size > SETTINGS.large_side],
        )
        return None if trouble else norm * scaled * self.jacobi

    def __call__(self, f: Array, g: Array, accuracy: float) -> tuple[Array, Array]:
        rhs = f - self.kept.coupling @ (self.passed * g)
        u = self._iterate(rhs, accuracy) if self.graph.iterating and not self.direct else None
        if u is None:
            self.graph.iterating = self.size > SETTINGS.large_side  # later systems of a run are no easier
            self.direct = self.direct or self._factor()
            u = self.direct(rhs)  # if it is singular, the caller sees that the step is not finite
        return u, (g - self.dropped.coupling @ (self.kept.weight * u)) / self.pivots
