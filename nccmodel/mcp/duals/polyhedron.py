"""The least values of many linear functions over one sparse polyhedron, {d : matrix d + slack >= 0}.

Each value is a linear programme, but few need solving:

1. Bounds on the unknowns are passed through the inequalities. Inequalities that the bounds then imply are
   dropped, and the rest fall into small connected pieces. An unknown left alone needs only its bounds.
2. A function is settled if it reaches what its bounds allow in a corner of them that lies in its piece.
3. One programme minimises the sum of the functions. That settles those that reach what their bounds allow.
   It also settles rising functions in a piece with a least element, which a piece has if no inequality has
   two positive coefficients. A store's values over time form such a piece.
4. The functions that are left take turns as the objective of their piece.

Coefficients and slacks should be scaled to about 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.duals.pieces import Pieces, row_of_entries
from nccmodel.mcp.duals.programme import Inequalities

NEGLIGIBLE = 1e-10
_ENDLESS = 1e7  # a fall of this size stands for one without end
_LARGE_PIECE = 100  # unknowns; a turn for each of a piece's functions costs the square of its size
_PASSES = 30  # of bounds through the inequalities; longer chains are quicker left to the programmes


@dataclass(frozen=True)
class Polyhedron:
    """No row of the matrix is empty. All but `entry` need the set to hold 0: no slack is negative."""

    matrix: sparse.csr_array
    slack: Array

    def entry(self) -> Array:
        """A point of the set, or if it is empty the point that breaks its inequalities least."""
        broken, point = self.slack < -NEGLIGIBLE, np.zeros(self.matrix.shape[1])
        if broken.any():
            kept = Polyhedron(self.matrix[~broken], self.slack[~broken].clip(0))
            point = kept.minimiser(-self.matrix[broken], self.slack[broken])
        return point

    def measured_from(self, point: Array) -> Polyhedron:
        return Polyhedron(self.matrix, (self.slack + self.matrix @ point).clip(0))

    def minimiser(self, functions: sparse.csr_array, floor: Array) -> Array:
        """Where the sum of max(function, floor) is least."""
        return Pieces(self._simplified, functions).minimiser(np.maximum(floor, -_ENDLESS))

    def nearest(self, goal: Array, weight: Array) -> Array:
        """The point with the least weighted sum of distances from the goal, unknown by unknown."""
        region = self._simplified
        point = np.where(~self._coupled & (weight > 0), goal.clip(region.lower, region.upper), 0.0)
        if len(rest := np.flatnonzero(self._coupled & (weight > 0))):
            above = sparse.diags_array(weight, format="csr")[rest]
            point += self.minimiser(
                sparse.vstack([above, -above], format="csr"), np.append(above @ goal, -above @ goal)
            )
        return point

    def least(self, functions: sparse.csr_array, floor: Array, jointly: bool = False) -> Array:
        """The least value of each row of `functions`, or its floor if that is more.

        `jointly` spares large pieces step 4: their functions get their values where the sum is least.
        """
        region = self._simplified
        least = np.maximum(floor, -_greatest_in_box(-functions, region.lower, region.upper))
        pending = np.flatnonzero((abs(functions) @ self._coupled > 0) & (least < -NEGLIGIBLE))
        if len(pending):
            pending = pending[~_reached_in_a_corner(Pieces(region, functions[pending]), least[pending])]
        if len(pending):
            pieces = Pieces(region, functions[pending])
            found = _least_by_programmes(pieces, least[pending].clip(-_ENDLESS), jointly)
            least[pending] = np.where(found < -_ENDLESS / 2, -np.inf, found)
        return least

    @cached_property
    def _simplified(self) -> Inequalities:
        """The same set with tight bounds, and without the inequalities that they imply."""
        matrix, slack = self.matrix, self.slack
        lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
        for _ in range(_PASSES):
            moved = _tighten(matrix, slack, lower, upper)
            needed = (np.diff(matrix.indptr) > 1) & (_greatest_in_box(-matrix, lower, upper) > slack)
            if not needed.all():
                matrix, slack = matrix[needed], slack[needed]
            if not (moved and len(slack)):
                break
        return Inequalities(matrix, slack, lower, upper)

    @cached_property
    def _coupled(self) -> Array:
        return np.bincount(self._simplified.matrix.indices, minlength=self.matrix.shape[1]) > 0


def _greatest_terms(matrix: sparse.csr_array, lower: Array, upper: Array) -> Array:
    return matrix.data * np.where(matrix.data > 0, upper[matrix.indices], lower[matrix.indices])


def _greatest_in_box(matrix: sparse.csr_array, lower: Array, upper: Array) -> Array:
    return sum_by(row_of_entries(matrix), _greatest_terms(matrix, lower, upper), matrix.shape[0])


def _tighten(matrix: sparse.csr_array, slack: Array, lower: Array, upper: Array) -> bool:
    """Bound each unknown, in place, by the most that the others in a row can make up. Says if any moved."""
    row, terms = row_of_entries(matrix), _greatest_terms(matrix, lower, upper)
    endless = np.isinf(terms)
    terms[endless] = 0
    usable = sum_by(row, endless, len(slack))[row] == endless
    room = (slack[row] + (sum_by(row, terms, len(slack))[row] - terms).clip(0))[usable]
    unknown, bound = matrix.indices[usable], -room / matrix.data[usable]
    rising = matrix.data[usable] > 0
    moved = np.where(rising, bound - lower[unknown], upper[unknown] - bound) > NEGLIGIBLE
    np.maximum.at(lower, unknown[rising], bound[rising])
    np.minimum.at(upper, unknown[~rising], bound[~rising])
    return bool(moved.any())


def _reached_in_a_corner(pieces: Pieces, floor: Array) -> Array:
    """Which functions reach their floors where all of their piece is on its lower bounds, or its upper."""
    region, reached = pieces.whole, np.zeros(len(floor), bool)
    for corner in (region.lower.clip(-_ENDLESS), region.upper.clip(max=_ENDLESS)):
        inside = np.ones(pieces.count, bool)
        inside[pieces.of_inequality[region.matrix @ corner + region.slack < -NEGLIGIBLE]] = False
        values = pieces.functions @ corner
        reached |= inside[pieces.of_function] & (values <= floor.clip(-_ENDLESS / 2) + NEGLIGIBLE)
    return reached


def _least_by_programmes(pieces: Pieces, floor: Array, jointly: bool) -> Array:
    reached = pieces.functions @ pieces.minimiser(floor)
    settled = (reached <= floor + NEGLIGIBLE) | _share_a_minimiser(pieces)
    if jointly:
        settled |= pieces.unknowns.size[pieces.of_function] > _LARGE_PIECE
    reached[~settled] = pieces.one_by_one(np.flatnonzero(~settled), floor)
    return np.maximum(reached, floor)


def _share_a_minimiser(pieces: Pieces) -> Array:
    """Which functions are least wherever the sum of those in their piece is."""
    shared = np.bincount(pieces.of_function, minlength=pieces.count) == 1
    for sign in (1, -1):  # a least element, then a greatest
        ordered = np.ones(pieces.count, bool)
        ordered[pieces.of_inequality[(sign * pieces.whole.matrix > 0).sum(axis=1) > 1]] = False
        ordered[pieces.of_function[(sign * pieces.functions < 0).sum(axis=1) > 0]] = False
        shared |= ordered
    return shared[pieces.of_function]
