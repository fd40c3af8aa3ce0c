"""A mixed complementarity problem (MCP), stated as arrays.

Find x and y such that

    A x = b,    lower <= x <= upper,    and the gap F(x) + A'y is complementary to x:

it is 0 where x is between its bounds, at least 0 on a lower bound, and at most 0 on an upper one. If F is the
gradient of a function, these are the KKT conditions of minimising it, and y holds the duals of the rows.

Variables and rows may have weights, so that F and y can stay in the units of one period. What stands for A'
is then diag(1 / weight) A' diag(row_weight).
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.determined import peeled
from nccmodel.maths.functions import Array

NO_POSITIONS = np.empty(0, int)


class Point(NamedTuple):
    x: Array
    y: Array


class Jacobian(NamedTuple):
    """F'(x): its diagonal, and the entries dF[rows] / dx[columns] off it, which need not be symmetric.

    `rows` and `columns` are the same at every x, and so list the entries that are 0 only there too. Entries
    in the same place add up. The caller may change `diagonal` in place, but not the others.
    """

    diagonal: Array
    rows: Array = NO_POSITIONS
    columns: Array = NO_POSITIONS
    values: Array = np.empty(0)


class MCP:
    """A subclass gives `F` and `jacobian`. All else has a safe default, which more knowledge can replace."""

    b: Array
    lower: Array
    upper: Array
    # A subclass may fix variables at 0 beforehand. Their gaps need not be met.
    closed: Array
    stated_lower: Array  # the bounds before that
    stated_upper: Array

    def __init__(self, lower: Array, upper: Array, matrix: Any = None, b: Array | None = None) -> None:
        self.lower = self.stated_lower = lower
        self.upper = self.stated_upper = upper
        self.b, self.closed = np.empty(0) if b is None else b, self._none
        if matrix is not None:
            self.matrix = sparse.csr_array(matrix, dtype=float)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A."""
        return sparse.csr_array((len(self.b), len(self.lower)))

    def F(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array) -> Jacobian:
        raise NotImplementedError

    # Weights and labels. Labels guide scaling and the order of elimination; -1 stands for none.

    @cached_property
    def weight(self) -> Array:
        return np.ones(len(self.lower))

    @cached_property
    def row_weight(self) -> Array:
        return np.ones(len(self.b))

    @property
    def has_periods(self) -> bool:
        """Without periods, all weights are 1."""
        return False

    @cached_property
    def period(self) -> Array:
        return np.zeros(len(self.lower), int)

    @cached_property
    def row_period(self) -> Array:
        return np.zeros(len(self.b), int)

    @cached_property
    def outlasts_period(self) -> Array:
        """A mask of the variables whose F sums up many periods, and says little of their own."""
        return self._none

    # What is known of F. Presolve may substitute a variable only where it is promised a straight line.

    @cached_property
    def is_affine(self) -> bool:
        """Whether the whole Jacobian is constant."""
        return False

    @cached_property
    def affine_in_itself(self) -> Array:
        """A mask of the variables whose own F is a straight line in them, while the others stay put."""
        return np.full(len(self.lower), self.is_affine)

    @cached_property
    def has_pole(self) -> Array:
        """A mask of the variables whose F grows as -log(pole - x), where upper = pole_share * pole."""
        return self._none

    @cached_property
    def has_exact_slope(self) -> Array:
        """A mask of the free variables whose slopes cancel in pairs, which regularisation must not upset."""
        return self._none

    @property
    def is_far_from_symmetric(self) -> bool:
        """Whether the Jacobian is known to need unsymmetric factors."""
        return False

    pole_share = 1.0

    def pole_slopes(self, x: Array) -> Array:
        """The slope of that part of F, and 0 for the other variables."""
        return np.where(self.has_pole, self.jacobian(x).diagonal, 0.0)

    def diagonal_stand_in(self, x: Array, jacobian: Jacobian) -> Array | None:
        """A diagonal that acts much as the unsymmetric entries do, for use in a preconditioner."""
        return None

    # What is known of the rows and bounds.

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        """The variables that a row defines as the sum of its other terms, and those rows. Each has -1."""
        return NO_POSITIONS, NO_POSITIONS

    @cached_property
    def implied_lower(self) -> Array:
        """A mask of the lower bounds that are redundant, as that of a sum of non-negative terms is."""
        return self._none

    @cached_property
    def potentials(self) -> Array:
        """A mask of the free variables with no F that rows hold only as differences, as angles are."""
        return self._none

    @cached_property
    def rows_are_independent(self) -> bool:
        """Whether each row is known to have a variable to itself."""
        return False

    # For the choice among duals.

    @cached_property
    def anchored_rows(self) -> Array:
        """The rows whose duals stay as they were found, while others are chosen."""
        return NO_POSITIONS

    def pinned(self, x: Array) -> Array:
        """A mask of the variables that are held where they are by something other than a stated bound."""
        return (self.lower == self.upper) & (self.stated_lower < self.stated_upper) & ~self.closed

    def largest_quantity(self, x: Array) -> float:
        """The size against which rounding in x is judged."""
        return float(np.abs(x).max(initial=0))

    def undetermined_rows(self, free: Array) -> Array:
        """A mask of the rows whose duals do not follow, one after another, from the `free` variables."""
        return peeled(self.transpose, free)

    # What follows from all of the above.

    @property
    def _none(self) -> Array:
        return np.zeros(len(self.lower), bool)

    @cached_property
    def _is_weighted(self) -> bool:
        return self.has_periods and bool((self.weight != 1).any() or (self.row_weight != 1).any())

    @cached_property
    def transpose(self) -> sparse.csc_array:
        """A', with the weights."""
        matrix = self.matrix
        if self._is_weighted:
            ratio = np.repeat(self.row_weight, np.diff(matrix.indptr)) / self.weight[matrix.indices]
            matrix = sparse.csr_array((matrix.data * ratio, matrix.indices, matrix.indptr), matrix.shape)
        return matrix.T

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        matrix = self.matrix  # abs() would copy the indices too
        return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    @cached_property
    def transpose_magnitudes(self) -> sparse.csc_array:
        return abs(self.transpose) if self._is_weighted else self.magnitudes.T

    def row_errors(self, x: Array) -> Array:
        """b - A x."""
        return self.b - self.matrix @ x

    def charges(self, y: Array) -> Array:
        """A'y."""
        return self.transpose @ y

    def gap(self, point: Point) -> Array:
        """F(x) + A'y, taken as 0 for closed variables, whose F may be infinite."""
        with np.errstate(all="ignore"):
            gap = self.F(point.x) + self.charges(point.y)
        gap[self.closed] = 0
        return gap
