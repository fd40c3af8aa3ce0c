"""Sparse saddle-point systems: (diag(d) + X) dx + A' dy = rx and A dx = ry, with some dx held at 0.

Nearly every dx is (rx - A' dy) / d, which leaves the normal matrix A diag(1 / d) A' to factor. Only the
variables of long columns and of joint costs are kept beside it.

X, the part of the Jacobian off its diagonal, is not symmetric. Krylov steps account for it, and for the
rounding errors of the factors.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.choose_factors import RowLabels, choose_factors
from nccmodel.linalg.krylov import refined
from nccmodel.linalg.ldl import PIVOT_GUARD, Gram, only_columns
from nccmodel.maths.blockwise import by_block
from nccmodel.maths.functions import Array

Solve = Callable[[Array, Array, float], tuple[Array, Array]]
UNCHECKED = math.inf  # an accuracy that asks for one pass through the factors, and no look at its error

# The diagonal is shifted by this share of its natural size, so that the system has a solution where
# quantities or multipliers are not unique. Factors that rounding spoils are made again with larger shifts.
SHIFT, _STEADIER_SHIFTS = 1e-9, (1e-7, 1e-5)
# A row's shift shrinks as barriers stiffen its variables, but only by this factor. Where bounds leave no
# interior, it would otherwise let rounding send the multipliers to infinity.
_STIFFEST_BARRIER = 1e3
_USABLE = 1e-2  # a relative error above this, and above the one asked for, shows spoilt factors
_KRYLOV_STEPS = 30
_LONG_COLUMN = 40  # eliminating a variable fills a dense block with the side of its column's length
_IMMOVABLE = 1e100  # the pivot of a held variable, or of a row whose variables are all held


class Slopes(NamedTuple):
    diagonal: Array  # d
    cross: Any = None  # X
    stand_in: Array | None = None  # a diagonal that takes the place of X in the factors
    paired: Array = np.empty(0)  # the symmetric cells of X that the factors hold


class SaddleSystem:
    def __init__(self, matrix: sparse.csc_array, pairs: Array, labels: RowLabels) -> None:
        """`pairs` has the rows and columns of Slopes.paired."""
        self.matrix, self.transpose = matrix, matrix.T
        self.squares = sparse.csc_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
        self.rows = matrix.shape[0]
        stays = np.diff(matrix.indptr) > _LONG_COLUMN
        stays[pairs] = True
        self.kept = np.flatnonzero(stays)
        self.of_kept = matrix[:, self.kept].tocoo()
        cells = [
            [self.of_kept.row, self.rows + self.of_kept.col],
            self.rows + np.searchsorted(self.kept, pairs),
        ]
        self.gram = Gram(only_columns(matrix, ~stays), np.hstack(cells), self.rows + len(self.kept))
        self.factors = choose_factors(self.gram, labels)

    def factor(self, slopes: Slopes, extra: Array | float, held: Array, stiffness: Array) -> Solve:
        """A function from (rx, ry, relative accuracy) to (dx, dy).

        `extra` adds to d, `held` lists positions, and `stiffness` is the natural size of each d.
        """
        return _Factored(self, slopes, extra, held, stiffness)


class _Factored:
    def __init__(
        self, system: SaddleSystem, slopes: Slopes, extra: Array | float, held: Array, stiffness: Array
    ) -> None:
        self.system, self.held, self.stiffness = system, held, stiffness
        self.slopes, self.extra = slopes, np.broadcast_to(extra, len(stiffness))
        self.scale: Array | None = None
        self.steadier = list(_STEADIER_SHIFTS)
        self._assemble(SHIFT)

    def _assemble(self, shift: float) -> None:
        """The matrix is [[A diag(1 / d) A', A], [A', -d]], for dy and minus the kept variables' dx."""
        system, slopes = self.system, self.slopes
        self.mobility, self.give = self._mobility_and_give(shift)
        self.mobility[self.held], self.give[self.held] = 0, 1 / _IMMOVABLE
        self.row_mobility = system.squares @ self.mobility
        self.dead_rows = np.flatnonzero(self.row_mobility == 0)
        added = np.append(shift * self.row_mobility, -1 / self.give[system.kept])
        added[self.dead_rows] = _IMMOVABLE
        self.give[self.held] = self.give[system.kept] = 0
        self.values = system.gram.values(self.give, np.append(system.of_kept.data, -slopes.paired))
        self.values[system.gram.diagonal] = self.values[system.gram.diagonal] * (1 + PIVOT_GUARD) + added

    def _mobility_and_give(self, shift: float) -> tuple[Array, Array]:
        """Give is 1 / d. Mobility discounts stiff variables, so that a row is judged by those that move."""
        slopes, size = self.slopes, len(self.stiffness)
        both = np.empty(size), np.empty(size)
        stand_ins = np.broadcast_to(0.0 if slopes.stand_in is None else slopes.stand_in, size)
        terms = slopes.diagonal, self.extra, stand_ins, self.stiffness
        for mobility, give, own, extra, stand_in, natural in by_block(*both, *terms):
            total = own + extra
            bounded = np.minimum(total, _STIFFEST_BARRIER * natural)
            np.reciprocal(np.maximum(np.maximum(natural, own), bounded), out=mobility)
            np.reciprocal(total + shift * natural + stand_in, out=give)
        return both

    def _pass(self, rx: Array, ry: Array) -> tuple[Array, Array]:
        """One pass through the factors."""
        system = self.system
        rhs = system.matrix @ (self.give * rx)
        rhs -= ry
        if len(system.kept):
            rhs = np.append(rhs, rx[system.kept])
        core = system.factors.solve(self.values, rhs)
        dy = core[: system.rows]
        dy[self.dead_rows] = 0
        dx = system.transpose @ dy
        for charge, force, give in by_block(dx, rx, self.give):
            np.multiply(force - charge, give, out=charge)
        dx[system.kept] = -core[system.rows :]
        dx[self.held] = 0
        return dx, dy

    def _apply(self, step: Array) -> Array:
        system, size = self.system, len(self.give)
        dx, dy = step[:size], step[size:]
        on_variables = system.transpose @ dy
        on_variables += self.shifted * dx
        if self.slopes.cross is not None:
            on_variables += self.slopes.cross @ dx
        effect = np.concatenate([on_variables, system.matrix @ dx - SHIFT * self.row_mobility * dy])
        effect *= self.scale
        return effect

    def _guess(self, scaled: Array) -> Array:
        rhs, size = scaled * self.unscale, len(self.give)
        return np.concatenate(self._pass(rhs[:size], rhs[size:]))

    def __call__(self, rx: Array, ry: Array, accuracy: float) -> tuple[Array, Array]:
        if accuracy == UNCHECKED:
            return self._pass(rx, ry)
        if self.scale is None:
            self.shifted = self.slopes.diagonal + self.extra + SHIFT * self.stiffness
            self.scale = np.sqrt(np.concatenate([self.mobility, _inverse(self.row_mobility)]))
            self.unscale = _inverse(self.scale)
        rhs = np.concatenate([rx, ry]) * self.scale
        step, error = refined(self._apply, self._guess, rhs, accuracy, _KRYLOV_STEPS)
        while not error <= max(accuracy, _USABLE) and self.steadier:
            self._assemble(self.steadier.pop(0))
            other, its_error = refined(self._apply, self._guess, rhs, accuracy, _KRYLOV_STEPS)
            if its_error < error or np.isnan(error):
                step, error = other, its_error
        return step[: len(rx)], step[len(rx) :]


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
