"""Linear systems with one unknown per market and per firm, coupled only along edges.

    market_diagonal[i] u[i] + sum over i's edges of to_market[e] v[firm of e]  = f[i]
    firm_diagonal[j]   v[j] + sum over j's edges of to_firm[e] u[market of e]  = g[j]

The larger side is eliminated. What is left is diagonally dominant under the paper's assumptions, so
BiCGSTAB needs about ten steps, where a sparse factorisation would fill in badly on random graphs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from nccmodel.game.functions import Array
from nccmodel.game.game import sum_by

_DENSE_SIDE = 400
_FACTOR_SIDE = 3000  # beyond this a factorisation may fill memory, so iterate for longer first
_SHIFT = 1 + 1e-14  # firms at capacity whose edges are all at bounds leave the system singular


class Side(NamedTuple):
    of_edge: Array
    diagonal: Array
    coupling: Array  # by edge: the weight of the other side's unknown in this side's equation
    scale: Array  # the size of each equation's terms


Solve = Callable[[Array, Array, float], tuple[Array, Array]]


def factor(markets: Side, firms: Side) -> Solve:
    """A function from (f, g, relative accuracy) to (u, v)."""
    if len(markets.diagonal) <= len(firms.diagonal):
        return _Reduced(markets, firms)
    solve = _Reduced(firms, markets)
    return lambda f, g, accuracy: solve(g, f, accuracy)[::-1]


class _Reduced:
    def __init__(self, kept: Side, dropped: Side) -> None:
        self.size, other = len(kept.diagonal), len(dropped.diagonal)
        self.pivots = np.where(dropped.diagonal == 0, np.inf, dropped.diagonal)
        self.diagonal = np.where(kept.diagonal == 0, 1.0, kept.diagonal * _SHIFT)
        self.scale = kept.scale
        self.direct: Callable[[Array], Array] | None = None
        forward = kept.coupling / self.pivots[dropped.of_edge]
        if self.size <= _DENSE_SIDE and self.size * other <= 10 * len(forward) + 20_000:
            self.forward, self.back = np.zeros((self.size, other)), np.zeros((other, self.size))
            self.forward[kept.of_edge, dropped.of_edge] = forward
            self.back[dropped.of_edge, kept.of_edge] = dropped.coupling
            self._factor_dense(np.diag(self.diagonal) - self.forward @ self.back)
        else:
            self.forward = sparse.coo_array((forward, (kept.of_edge, dropped.of_edge)), (self.size, other))
            self.back = sparse.coo_array(
                (dropped.coupling, (dropped.of_edge, kept.of_edge)), (other, self.size)
            )
            self.jacobi = self.diagonal - sum_by(kept.of_edge, forward * dropped.coupling, self.size)

    def _factor_dense(self, matrix: Array) -> None:
        lu, order, _ = dgetrf(matrix / self.scale[:, None], overwrite_a=True)
        self.direct = lambda rhs: dgetrs(lu, order, rhs / self.scale)[0]

    def _factor_sparse(self) -> None:
        matrix = sparse.diags_array(self.diagonal) - self.forward.tocsr() @ self.back.tocsr()
        if self.size <= _FACTOR_SIDE and matrix.nnz > self.size**2 / 50:
            self._factor_dense(matrix.toarray())
        else:
            self.direct = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve

    def _iterate(self, rhs: Array, accuracy: float) -> Array | None:
        def apply(scaled: Array) -> Array:
            u = scaled * self.scale / self.jacobi
            return (self.diagonal * u - self.forward @ (self.back @ u)) / self.scale

        rhs = rhs / self.scale
        norm = np.abs(rhs).max() or 1.0  # BiCGSTAB's breakdown tests are absolute
        operator = LinearOperator((self.size, self.size), apply, dtype=float)
        steps = 60 if self.size <= _FACTOR_SIDE else 1000
        scaled, trouble = bicgstab(operator, rhs / norm, rtol=accuracy, maxiter=steps)
        return None if trouble else norm * scaled * self.scale / self.jacobi

    def __call__(self, f: Array, g: Array, accuracy: float) -> tuple[Array, Array]:
        rhs = f - self.forward @ g
        u = None if self.direct else self._iterate(rhs, accuracy)
        if u is None:
            try:
                if self.direct is None:
                    self._factor_sparse()
                u = self.direct(rhs)  # type: ignore[misc]
            except RuntimeError:  # singular: the caller sees that the step is not finite
                u = np.full(self.size, np.nan)
        return u, (g - self.back @ u) / self.pivots
