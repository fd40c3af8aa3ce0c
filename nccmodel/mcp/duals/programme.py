"""Many small linear programmes, cut from one sparse set of inequalities and solved side by side in HiGHS.

Each minimises a sum of max(function, floor), and so is never unbounded. It stays in HiGHS between solves, so
that the simplex method starts each from the vertex where the last ended.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.errors import SolverError
from nccmodel.maths.functions import Array
from nccmodel.mcp.duals.dual_settings import SETTINGS

if TYPE_CHECKING:
    from highspy import Highs

_OPTIONS = ("presolve", "simplex_strategy", "primal_feasibility_tolerance", "dual_feasibility_tolerance")


@dataclass(frozen=True)
class Inequalities:
    """matrix d + slack >= 0 and lower <= d <= upper. No row of the matrix is empty."""

    matrix: sparse.csr_array
    slack: Array
    lower: Array
    upper: Array


def row_of_entries(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class _Groups:
    """Positions sorted by the component that they lie in."""

    def __init__(self, component: Array, components: int) -> None:
        self.order, self.size = (
            np.argsort(component, kind="stable"),
            np.bincount(component, minlength=components),
        )
        self.start = self.size.cumsum() - self.size

    def members(self, components: Array) -> Array:
        """Those of each listed component in turn."""
        size = self.size[components]
        return self.order[
            np.arange(size.sum()) + np.repeat(self.start[components] - (size.cumsum() - size), size)
        ]


class Components:
    """The connected components of some inequalities and functions, none of which is empty."""

    def __init__(self, whole: Inequalities, functions: sparse.csr_array) -> None:
        self.whole, self.functions, size = whole, functions, len(whole.lower)
        both = sparse.vstack([whole.matrix, functions], format="csr")
        first = both.indices[both.indptr[:-1]]
        links = sparse.coo_array(
            (np.ones(both.nnz, bool), (first[row_of_entries(both)], both.indices)), (size, size)
        )
        self.count, component = connected_components(links, directed=False)
        self.of_inequality, self.of_function = np.split(component[first], [len(whole.slack)])
        self.unknowns, self.inequalities = (
            _Groups(component, self.count),
            _Groups(self.of_inequality, self.count),
        )

    def minimiser(self, floor: Array) -> Array:
        """Where the sum of max(function, floor) is least. It is 0 in components that have no function."""
        point = np.zeros(len(self.whole.lower))
        for programme, unknowns, chosen in self._programmes(floor):
            point[unknowns] = programme.minimiser(np.ones(len(chosen), bool))
        return point

    def least_values(self, floor: Array, shared: Array) -> Array:
        """The least value of each function, or a value below its floor.

        A component minimises the sum of its unsettled functions for as long as that brings some down to their
        floors, and then takes them one by one. The `shared` functions are content with the first sum.
        """
        values, point = np.zeros(len(floor)), np.zeros(len(self.whole.lower))
        for programme, unknowns, chosen in self._programmes(floor):
            component, functions = (
                np.unique(self.of_function[chosen], return_inverse=True)[1],
                self.functions[chosen],
            )
            pending, together = np.ones(len(chosen), bool), np.ones(component[-1] + 1, bool)
            while len(waiting := np.flatnonzero(pending)):
                counted = pending & together[component]
                counted[waiting[np.diff(component[waiting], prepend=-1) > 0]] = True
                point[unknowns] = programme.minimiser(counted)
                reached = functions @ point
                alone = counted & (np.bincount(component, counted) == 1)[component]
                settled = pending & (
                    alone | shared[chosen] | (reached <= floor[chosen] + SETTINGS.negligible)
                )
                values[chosen[settled]] = reached[settled]
                together &= np.bincount(component, settled) > 0
                pending &= ~settled
        return values

    def _programmes(self, floor: Array) -> Iterator[tuple[_Programme, Array, Array]]:
        """For each batch of components: its programme, its unknowns, and its functions by component."""
        whole, grouped = self.whole, _Groups(self.of_function, self.count)
        for batch in self._batches(np.flatnonzero(grouped.size)):
            unknowns, rows = self.unknowns.members(batch), self.inequalities.members(batch)
            chosen = grouped.members(batch)
            region = Inequalities(
                whole.matrix[rows][:, unknowns],
                whole.slack[rows],
                whole.lower[unknowns],
                whole.upper[unknowns],
            )
            yield _Programme(region, self.functions[chosen][:, unknowns], floor[chosen]), unknowns, chosen

    def _batches(self, components: Array) -> list[Array]:
        number = (self.unknowns.size + self.inequalities.size)[components].cumsum() // SETTINGS.batch_size
        return np.split(components, np.flatnonzero(np.diff(number)) + 1) if len(components) else []


class _Programme:
    def __init__(self, region: Inequalities, functions: sparse.csr_array, floor: Array) -> None:
        import highspy  # here, as most solves need no programme

        count, self.size = functions.shape
        # Each function has a column of its own, which is at least its value and at least its floor.
        self.columns = np.arange(self.size, self.size + count, dtype=np.int32)
        self.rows = rows = sparse.block_array(
            [[region.matrix, None], [-functions, sparse.eye_array(count)]], format="csr"
        )
        self.least = least = np.append(-region.slack, np.zeros(count))
        self.lower = np.append(region.lower, floor)
        self.upper = np.append(region.upper, np.full(count, np.inf))
        self.attempts = SETTINGS.attempts
        self.highs = highs = highspy.Highs()
        self.optimal, self.unknown = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kUnknown
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        statuses = (
            highs.addVars(self.size + count, self.lower, self.upper),
            highs.addRows(
                len(least), least, np.full(len(least), np.inf), rows.nnz, rows.indptr, rows.indices, rows.data
            ),
        )
        if highspy.HighsStatus.kError in statuses:
            raise _failure("its numbers are out of range")

    def minimiser(self, counted: Array) -> Array:
        """Where the sum of the functions in this mask is least."""
        highs = self.highs
        highs.changeColsCost(len(self.columns), self.columns, counted.astype(float))
        attempts, self.attempts = self.attempts, (SETTINGS.warm_attempt, *SETTINGS.attempts)
        for attempt in attempts:
            for option, value in zip(_OPTIONS, attempt):
                highs.setOptionValue(option, value)
            with own_threads(highs):
                highs.run()
            status, point = highs.getModelStatus(), np.array(highs.getSolution().col_value)
            if status == self.optimal or (
                status == self.unknown and self._is_optimal_but_for_rounding(point)
            ):
                return point[: self.size]
            highs.clearSolver()
        raise _failure(highs.modelStatusToString(status))

    def _is_optimal_but_for_rounding(self, point: Array) -> bool:
        """HiGHS's tolerance is absolute, and functions that fall without end lead too far out for that."""
        if self.highs.getInfo().num_dual_infeasibilities:  # which is -1 if there is no solution at all
            return False
        inside = point.clip(self.lower, self.upper)
        tolerance = self.highs.getOptions().primal_feasibility_tolerance
        allowed = tolerance * (1 + abs(self.rows) @ abs(inside))
        return bool((self.rows @ inside >= self.least - allowed).all())


@contextmanager
def own_threads(highs: Highs) -> Iterator[None]:
    """HiGHS keeps the number of threads of its first run, and refuses another: ours, or the user's."""
    highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highs.resetGlobalScheduler(True)


def _failure(reason: str) -> SolverError:
    return SolverError(f"the programme for rents and shadow prices failed: {reason}")
