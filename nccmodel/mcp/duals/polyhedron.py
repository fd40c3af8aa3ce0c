"""The least values of many linear functions over one sparse polyhedron, {d : matrix d + slack >= 0}.

Each value is a linear programme, but few need solving:

1. Bounds on the unknowns are propagated through the inequalities. Inequalities that the bounds then imply are
   dropped, and the rest fall into connected components. An unknown left alone needs only its bounds.
2. A function is settled if it reaches what its bounds allow in a corner of them that lies in its component.
3. One programme minimises the sum of the functions. That settles rising functions in a component with a least
   element, which it has if no inequality has two positive coefficients. It also settles those that reach what
   their bounds allow, and is repeated without them for as long as it does.
4. The functions that are left take turns as the objective of their component.

Coefficients and slacks should be scaled to about 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.duals.dual_settings import SETTINGS
from nccmodel.mcp.duals.programme import Components, Inequalities, row_of_entries


@dataclass(frozen=True)
class Polyhedron:
    """No row of the matrix is empty. All but `feasible_point` need slacks of at least 0."""

    matrix: sparse.csr_array
    slack: Array

    def feasible_point(self) -> Array:
        """A point of the set, or if it is empty the point that breaks its inequalities least."""
        broken, point = self.slack < -SETTINGS.negligible, np.zeros(self.matrix.shape[1])
        if broken.any():
            kept = Polyhedron(self.matrix[~broken], self.slack[~broken].clip(0))
            point = kept.minimiser(-self.matrix[broken], self.slack[broken])
        return point

    def measured_from(self, point: Array) -> Polyhedron:
        return Polyhedron(self.matrix, (self.slack + self.matrix @ point).clip(0))

    def minimiser(self, functions: sparse.csr_array, floor: Array) -> Array:
        """Where the sum of max(function, floor) is least."""
        return Components(self._simplified, functions).minimiser(np.maximum(floor, -SETTINGS.unbounded))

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

        With `jointly`, functions in large components only get their values where the sum is least.
        """
        region = self._simplified
        least = np.maximum(floor, -_greatest_in_box(-functions, region.lower, region.upper))
        pending = np.flatnonzero((abs(functions) @ self._coupled > 0) & (least < -SETTINGS.negligible))
        if len(pending):
            pending = pending[~_reached_in_a_corner(Components(region, functions[pending]), least[pending])]
        if len(pending):
            components = Components(region, functions[pending])
            large = components.unknowns.size[components.of_function] > SETTINGS.large_component
            lowest = least[pending].clip(-SETTINGS.unbounded)
            found = components.least_values(lowest, _share_a_minimiser(components) | (jointly & large)).clip(
                lowest
            )
            least[pending] = np.where(found < -SETTINGS.unbounded / 2, -np.inf, found)
        return least

    @cached_property
    def _simplified(self) -> Inequalities:
        """The same set with tight bounds, and without the inequalities that they imply."""
        matrix, slack = self.matrix, self.slack
        lower, upper = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
        for _ in range(SETTINGS.propagation_passes):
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
    infinite = np.isinf(terms)
    terms[infinite] = 0
    usable = sum_by(row, infinite, len(slack))[row] == infinite
    spare = (slack[row] + (sum_by(row, terms, len(slack))[row] - terms).clip(0))[usable]
    unknown, bound = matrix.indices[usable], -spare / matrix.data[usable]
    rising = matrix.data[usable] > 0
    moved = np.where(rising, bound - lower[unknown], upper[unknown] - bound) > SETTINGS.negligible
    np.maximum.at(lower, unknown[rising], bound[rising])
    np.minimum.at(upper, unknown[~rising], bound[~rising])
    return bool(moved.any())


def _reached_in_a_corner(components: Components, floor: Array) -> Array:
    """Which functions reach their floors with all their component on its lower bounds, or its upper."""
    region, reached = components.whole, np.zeros(len(floor), bool)
    for corner in (region.lower.clip(-SETTINGS.unbounded), region.upper.clip(max=SETTINGS.unbounded)):
        inside = np.ones(components.count, bool)
        inside[components.of_inequality[region.matrix @ corner + region.slack < -SETTINGS.negligible]] = False
        values = components.functions @ corner
        reached |= inside[components.of_function] & (
            values <= floor.clip(-SETTINGS.unbounded / 2) + SETTINGS.negligible
        )
    return reached


def _share_a_minimiser(components: Components) -> Array:
    """Which functions are least wherever the sum of those in their component is."""
    shared = np.bincount(components.of_function, minlength=components.count) == 1
    for sign in (1, -1):  # a least element, then a greatest
        ordered = np.ones(components.count, bool)
        ordered[components.of_inequality[(sign * components.whole.matrix > 0).sum(axis=1) > 1]] = False
        ordered[components.of_function[(sign * components.functions < 0).sum(axis=1) > 0]] = False
        shared |= ordered
    return shared[components.of_function]
