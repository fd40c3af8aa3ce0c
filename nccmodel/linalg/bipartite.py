"""Linear systems with one unknown per market and per firm, coupled only along edges.

    markets.diagonal[i] u[i] + sum over i's edges of markets.coupling[e] firms.weight[j] v[j]  = f[i]
    firms.diagonal[j]   v[j] + sum over j's edges of firms.coupling[e] markets.weight[i] u[i]  = g[j]

The larger side is eliminated. What is left is diagonally dominant under the paper's assumptions, so
BiCGSTAB needs about ten steps, where a sparse factorisation would fill in badly on random graphs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, bicgstab

from nccmodel.linalg.krylov import refined
from nccmodel.linalg.ldl import Ldl
from nccmodel.maths.functions import Array
from nccmodel.problem.edge_matrix import EdgeMatrix

_FACTOR_SIDE = 3000  # beyond this a factorisation may fill memory, so iterate for longer first
_DIRECT_ACCURACY, _KRYLOV_STEPS = 1e-10, 50
_NO_WEIGHT = 1e-100  # stands for 0, as a flat price has, where a weight divides
_SHIFT = 1 + 1e-14  # firms at capacity whose edges are all at bounds leave the system singular

Solve = Callable[[Array, Array, float], tuple[Array, Array]]


class Side(NamedTuple):
    diagonal: Array
    coupling: Any  # a matrix from EdgeMatrix.matrix, with this side's rows
    weight: Array | float
    scale: Array  # the size of each equation's terms


def factor_sides(graph: EdgeMatrix, markets: Side, firms: Side) -> Solve:
    """A function from (f, g, relative accuracy) to (u, v)."""
    if len(markets.diagonal) <= len(firms.diagonal):
        return _Reduced(graph, markets, firms, True)
    solve = _Reduced(graph, firms, markets, False)
    return lambda f, g, accuracy: solve(g, f, accuracy)[::-1]


class _Reduced:
    def __init__(self, graph: EdgeMatrix, kept: Side, dropped: Side, keeps_markets: bool) -> None:
        self.keeps_markets = keeps_markets
        self.graph, self.kept, self.dropped, self.size = graph, kept, dropped, len(kept.diagonal)
        self.pivots = np.where(dropped.diagonal == 0, np.inf, dropped.diagonal)
        self.passed = dropped.weight / self.pivots
        self.diagonal = np.where(kept.diagonal == 0, 1.0, kept.diagonal * _SHIFT)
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
            if self.size > _FACTOR_SIDE or matrix.nnz < self.size**2 / 50:
                return self._factor_sparse(matrix)
            matrix = matrix.toarray()
        lu, order, _ = dgetrf(matrix / kept.scale[:, None], overwrite_a=True)
        return lambda rhs: dgetrs(lu, order, rhs / kept.scale)[0]

    def _factor_sparse(self, matrix: sparse.csr_array) -> Callable[[Array], Array]:
        """The two couplings differ by one factor a market, and by more only where prices are curved.

        Factors of the symmetric matrix that takes each market's mean factor then guide Krylov steps.
        """
        kept, dropped = self.kept, self.dropped
        axis = int(self.keeps_markets)
        here, there = kept.coupling.sum(axis=axis), dropped.coupling.sum(axis=1 - axis)
        ratio = np.divide(there, here, out=np.ones(len(here)), where=here != 0)
        weight = np.broadcast_to(kept.weight * (ratio if self.keeps_markets else 1.0), self.size)
        weight = np.where(weight == 0, _NO_WEIGHT, weight)
        passed = sparse.diags_array(self.passed * (1.0 if self.keeps_markets else ratio))
        symmetric = sparse.diags_array(self.diagonal / weight) - kept.coupling @ passed @ kept.coupling.T
        upper = sparse.triu(symmetric, format="csc")
        factors, values = Ldl(upper), upper.data
        return lambda rhs: refined(
            lambda u: matrix @ u / kept.scale,
            lambda scaled: factors.solve(values, scaled * kept.scale) / weight,
            rhs / kept.scale,
            _DIRECT_ACCURACY,
            _KRYLOV_STEPS,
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
            operator, rhs / norm, rtol=accuracy, maxiter=60 if self.size <= _FACTOR_SIDE else 1000
        )
        return None if trouble else norm * scaled * self.jacobi

    def __call__(self, f: Array, g: Array, accuracy: float) -> tuple[Array, Array]:
        rhs = f - self.kept.coupling @ (self.passed * g)
        u = self._iterate(rhs, accuracy) if self.graph.iterating and not self.direct else None
        if u is None:
            self.graph.iterating = self.size > _FACTOR_SIDE  # later systems of a run are no easier
            self.direct = self.direct or self._factor()
            u = self.direct(rhs)  # if it is singular, the caller sees that the step is not finite
        return u, (g - self.dropped.coupling @ (self.kept.weight * u)) / self.pivots
