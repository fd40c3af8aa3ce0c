"""The Jacobian's entries off its diagonal, in the KKT system.

The usual factors are symmetric. They hold the mean of (i, j) and (j, i) where both exist, and Krylov steps
account for the rest. Where that fails, the KKT matrix H + S, with H symmetric and S skew, is factored as

    [ H   S ] [u]   [ r]
    [-S  -H ] [v] = [-r],    whose solution is u = v = (H + S)^-1 r.

That matrix is symmetric, as well conditioned as H + S, and quasi-definite if F is monotone.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.ldl import SymmetricSolver
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.linalg.saddle import Slopes, Solve
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by

_FAILED = 1e-2  # a larger relative error, where a smaller was asked for, calls for the doubled matrix
_PIVOT = 1e-8  # added to the equilibrated diagonal: without pivoting, its square must not vanish beside 1
_LONE_PIVOT = 1e-4  # for a variable in no row, whose pivot no row can enlarge. Krylov steps undo it


class OffDiagonal:
    def __init__(self, rows: Array, columns: Array, matrix: sparse.csc_array, is_strong: bool) -> None:
        """The entries' pattern, and A. If they are strong, only the unsymmetric factors are used."""
        self.rows, self.columns, self.matrix, size = rows, columns, matrix, matrix.shape[1]
        is_row, is_column = np.zeros((2, size), bool)
        is_row[rows] = is_column[columns] = True
        maybe = np.flatnonzero(is_column[rows] & is_row[columns] & (rows != columns))
        row, column = rows[maybe].astype(np.int64), columns[maybe].astype(np.int64)
        self.mirrored = maybe[mirrored := np.isin(row * size + column, column * size + row)]
        places = (np.minimum(row, column) * size + np.maximum(row, column))[mirrored]
        places, self.pair_of = np.unique(places, return_inverse=True)
        self.pairs = np.array(np.divmod(places, max(size, 1)))
        self.factors: SymmetricSolver | None = None
        self.is_strong, self.has_failed = is_strong, False

    def slopes(self, diagonal: Array, values: Array, stand_in: Array | None) -> Slopes:
        if not len(values):
            return Slopes(diagonal, None, stand_in)
        entries = sparse.coo_array((values, (self.rows, self.columns)), (len(diagonal),) * 2)
        means = sum_by(self.pair_of, values[self.mirrored] / 2, self.pairs.shape[1])
        return Slopes(diagonal, entries, stand_in, means)

    def safeguarded(
        self, symmetric: Solve, slopes: Slopes, extra: Array | float, held: Array, scale: Array
    ) -> Solve:
        """A solver that falls back on unsymmetric factors. Once it has had to, it checks every solve.

        The symmetric ones stay first, as their errors are small in light periods too, and not only in norm.
        """
        if slopes.cross is None:
            return symmetric
        system: _Unsymmetric | None = None

        def solve(rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
            nonlocal system
            if accuracy >= _FAILED and not (self.is_strong or self.has_failed):
                return symmetric(rx, ry, accuracy)
            system = system or _Unsymmetric(self, slopes.diagonal + extra, slopes.cross, held, scale)
            if self.is_strong:
                return system.solve(rx, ry, accuracy)[0]
            step = symmetric(rx, ry, min(accuracy, _FAILED) if self.has_failed else accuracy)
            if system.dual_error(rx, ry, *step) <= _FAILED:
                return step
            other, error = system.solve(rx, ry, accuracy)
            self.has_failed |= error <= _FAILED
            return other if error <= _FAILED else step

        return solve


class _Unsymmetric:
    """The KKT matrix at one point, equilibrated. A held variable has a scale of 0."""

    def __init__(
        self, pattern: OffDiagonal, diagonal: Array, cross: sparse.coo_array, held: Array, slope_scale: Array
    ) -> None:
        self.pattern, self.matrix, self.cross = pattern, pattern.matrix, cross
        self.diagonal = diagonal + SETTINGS.regularisations[0] * slope_scale
        self.of_x = 1 / np.sqrt(np.maximum(np.abs(diagonal), slope_scale))
        self.of_x[held] = 0
        norms = np.sqrt(self.matrix**2 @ self.of_x**2)
        self.scale = np.append(self.of_x, np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 0))
        self.values: Array | None = None

    def _dual_effect(self, dx: Array, dy: Array) -> Array:
        return self.diagonal * dx + self.cross @ dx + self.matrix.T @ dy

    def dual_error(self, rx: Array, ry: Array, dx: Array, dy: Array) -> float:
        """The relative error in the equations that hold the Jacobian."""
        error = np.linalg.norm((rx - self._dual_effect(dx, dy)) * self.of_x)
        return float(error and error / np.linalg.norm(np.append(rx, ry) * self.scale))

    def solve(self, rx: Array, ry: Array, accuracy: float) -> tuple[tuple[Array, Array], float]:
        if self.values is None:
            upper = self._doubled()
            self.values, self.pattern.factors = upper.data, self.pattern.factors or choose_solver(upper)
        factors, values, scale, size = self.pattern.factors, self.values, self.scale, len(rx)
        assert factors is not None

        def apply(scaled: Array) -> Array:
            dx, dy = np.split(scaled * scale, [size])
            effect = np.append(self._dual_effect(dx, dy), self.matrix @ dx) * scale
            effect[size:] -= SETTINGS.regularisations[0] * scaled[size:]
            return effect

        def invert(rhs: Array) -> Array:
            return factors.solve(values, np.append(rhs, -rhs))[: len(rhs)]

        scaled, error = refined(apply, invert, np.append(rx, ry) * scale, accuracy, SETTINGS.krylov_steps)
        dx, dy = np.split(scaled * scale, [size])
        return (dx, dy), error

    def _doubled(self) -> sparse.csc_array:
        """The upper triangle of the matrix that is factored, whose pattern is the same at every point."""
        scale, size, entries = self.scale, len(self.of_x), self.matrix.tocoo()
        every, (i, j) = np.arange(len(scale)), self.cross.coords
        pivots = np.where(np.diff(self.matrix.indptr) > 0, _PIVOT, _LONE_PIVOT)
        diagonal = np.append(self.diagonal * self.of_x**2 + pivots, np.full(len(scale) - size, -_PIVOT))
        halves = self.cross.data * scale[i] * scale[j] / 2
        symmetric = [
            (every, every, diagonal),
            (entries.col, size + entries.row, entries.data * scale[entries.col] * scale[size + entries.row]),
            (np.minimum(i, j), np.maximum(i, j), np.where(i == j, 2 * halves, halves)),
        ]
        second = len(scale)
        negated = [(row + second, column + second, -value) for row, column, value in symmetric]
        skew = [(i, j + second, halves), (j, i + second, -halves)]
        rows, columns, values = map(np.concatenate, zip(*symmetric, *negated, *skew))
        return sparse.csc_array((values, (rows, columns)), (2 * second,) * 2)
