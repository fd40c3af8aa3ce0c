"""Sparse KKT systems: (diag(d) + X) dx + A' dy = rx and A dx = ry, with some dx held at 0.

Nearly every dx is (rx - A' dy) / d, which leaves the normal matrix A diag(1 / d) A' to factor. Only the
variables of dense columns and of symmetric pairs in X are kept beside it, in a quasi-definite matrix.

X, the part of the Jacobian off its diagonal, need not be symmetric. Krylov steps account for it, and for the
rounding errors of the factors. Both diagonal blocks are regularised, so that there is always a solution.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.choose_factors import NO_STAGES, choose_solver
from nccmodel.linalg.gram import Gram
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array

Solve = Callable[[Array, Array, float], tuple[Array, Array]]
UNCHECKED = math.inf  # an accuracy that asks for one pass through the factors, and no look at its error
_HUGE = 1e100  # the pivot of a held variable, or of a row whose variables are all held


class Slopes(NamedTuple):
    """The Jacobian, diag(d) + X."""

    diagonal: Array  # d
    cross: Any = None  # X
    stand_in: Array | None = None  # a diagonal that takes the place of X in the factors
    paired: Array = np.empty(0)  # the symmetric cells of X that the factors hold


class SaddleSystem:
    """The KKT systems of one matrix A, analysed once and factored many times."""

    def __init__(self, matrix: sparse.csc_array, pairs: Array, stage: Array = NO_STAGES) -> None:
        """`pairs` has the rows and columns of Slopes.paired. `stage` may number A's rows, -1 for none."""
        self.matrix, self.transpose = matrix, matrix.T
        self.squares = sparse.csc_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        self.rows = matrix.shape[0]
        stays = np.diff(matrix.indptr) > SETTINGS.dense_column
        stays[pairs] = True
        self.kept = np.flatnonzero(stays)
        self.of_kept = matrix[:, self.kept].tocoo()
        cells = [
            [self.of_kept.row, self.rows + self.of_kept.col],
            self.rows + np.searchsorted(self.kept, pairs),
        ]
        self.gram = Gram(only_columns(matrix, ~stays), np.hstack(cells), self.rows + len(self.kept))
        self.factors = choose_solver(self.gram.matrix, stage)

    @property
    def has_dense_factors(self) -> bool:
        """Whether they take many times as long to make as to use."""
        return self.factors.cost.factor > SETTINGS.costly_factors * self.factors.cost.solve

    def factor(self, slopes: Slopes, extra: Array | float, held: Array, slope_scale: Array) -> Solve:
        """A function from (rx, ry, relative accuracy) to (dx, dy).

        `extra` adds to d, `held` lists positions, and `slope_scale` is the natural size of each d.
        """
        return _Factored(self, slopes, extra, held, slope_scale)


class _Factored:
    def __init__(
        self, system: SaddleSystem, slopes: Slopes, extra: Array | float, held: Array, slope_scale: Array
    ) -> None:
        self.system, self.held, self.slope_scale = system, held, slope_scale
        self.slopes, self.extra = slopes, np.broadcast_to(extra, len(slope_scale))
        self.scale: Array | None = None
        self.regularisation, *self.larger_regularisations = SETTINGS.regularisations
        self._assemble(self.regularisation)

    def _assemble(self, regularisation: float) -> None:
        """The matrix is [[A diag(1 / d) A', A], [A', -d]], for dy and minus the kept variables' dx."""
        system, gram = self.system, self.system.gram
        self.inverse, self.weight = self._inverse_diagonals(regularisation)
        self.weight[self.held], self.inverse[self.held] = 0, 1 / _HUGE
        self.row_scale = system.squares @ self.weight
        self.empty_rows = np.flatnonzero(self.row_scale == 0)
        added = np.append(regularisation * self.row_scale, -1 / self.inverse[system.kept])
        added[self.empty_rows] = _HUGE
        self.inverse[self.held] = self.inverse[system.kept] = 0
        self.values = gram.values(self.inverse, np.append(system.of_kept.data, -self.slopes.paired))
        self.values[gram.diagonal] = self.values[gram.diagonal] * (1 + SETTINGS.pivot_guard) + added

    def _inverse_diagonals(self, regularisation: float) -> tuple[Array, Array]:
        """1 / d for the factors, and 1 / d with d kept near its natural size, which scales the equations."""
        slopes, size = self.slopes, len(self.slope_scale)
        both = np.empty(size), np.empty(size)
        stand_ins = np.broadcast_to(0.0 if slopes.stand_in is None else slopes.stand_in, size)
        terms = slopes.diagonal, self.extra, stand_ins, self.slope_scale
        for inverse, weight, own, extra, stand_in, natural in by_block(*both, *terms):
            total = own + extra
            bounded = np.minimum(total, SETTINGS.largest_barrier * natural)
            np.reciprocal(np.maximum(np.maximum(natural, own), bounded), out=weight)
            np.reciprocal(total + regularisation * natural + stand_in, out=inverse)
        return both

    def _substitute(self, rx: Array, ry: Array) -> tuple[Array, Array]:
        """One pass through the factors."""
        system = self.system
        rhs = system.matrix @ (self.inverse * rx)
        rhs -= ry
        if len(system.kept):
            rhs = np.append(rhs, rx[system.kept])
        reduced = system.factors.solve(self.values, rhs)
        dy = reduced[: system.rows]
        dy[self.empty_rows] = 0
        dx = system.transpose @ dy
        for out, given, inverse in by_block(dx, rx, self.inverse):
            np.multiply(given - out, inverse, out=out)
        dx[system.kept] = -reduced[system.rows :]
        dx[self.held] = 0
        return dx, dy

    def _multiply(self, step: Array) -> Array:
        """The scaled and regularised KKT matrix times (dx, dy)."""
        system, size = self.system, len(self.inverse)
        dx, dy = step[:size], step[size:]
        on_variables = system.transpose @ dy
        on_variables += self.diagonal * dx
        if self.slopes.cross is not None:
            on_variables += self.slopes.cross @ dx
        on_rows = system.matrix @ dx - self.regularisation * self.row_scale * dy
        product = np.concatenate([on_variables, on_rows])
        product *= self.scale
        return product

    def _precondition(self, scaled: Array) -> Array:
        rhs, size = scaled * self.unscale, len(self.inverse)
        return np.concatenate(self._substitute(rhs[:size], rhs[size:]))

    def __call__(self, rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
        if accuracy == UNCHECKED:
            return self._substitute(rx, ry)
        if self.scale is None:
            self.diagonal = self.slopes.diagonal + self.extra + self.regularisation * self.slope_scale
            self.scale = np.sqrt(np.concatenate([self.weight, _inverse(self.row_scale)]))
            self.unscale = _inverse(self.scale)
        rhs = np.concatenate([rx, ry]) * self.scale
        arguments = self._multiply, self._precondition, rhs, accuracy, SETTINGS.krylov_steps
        step, error = refined(*arguments)
        while not error <= max(accuracy, SETTINGS.spoilt_error) and self.larger_regularisations:
            self._assemble(self.larger_regularisations.pop(0))
            other, its_error = refined(*arguments)
            if its_error < error or np.isnan(error):
                step, error = other, its_error
        return step[: len(rx)], step[len(rx) :]


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def only_columns(matrix: sparse.csc_array, wanted: Array) -> sparse.csc_array:
    """The matrix with its other columns empty."""
    if wanted.all():
        return matrix
    length = np.diff(matrix.indptr)
    stays = np.repeat(wanted, length)
    starts = np.append(0, (length * wanted).cumsum()).astype(matrix.indptr.dtype)
    return sparse.csc_array((matrix.data[stays], matrix.indices[stays], starts), matrix.shape)
