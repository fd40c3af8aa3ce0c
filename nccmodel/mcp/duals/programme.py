"""A linear programme that minimises sums of max(function, floor), and so is never unbounded.

It stays in HiGHS between solves, so that the simplex method starts each from the corner where the last ended.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from nccmodel.errors import SolverError
from nccmodel.maths.functions import Array

if TYPE_CHECKING:
    from highspy import Highs

# Periods of very unlike weight can put the tightest tolerance out of reach. Presolve costs more than it saves
# on such small programmes, and can take the rounding in dependent rows for a contradiction.
_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for the two simplex methods
_OPTIONS = ("presolve", "simplex_strategy", "primal_feasibility_tolerance", "dual_feasibility_tolerance")
_ATTEMPTS: tuple[tuple[str | float, ...], ...] = (
    ("off", _DUAL, 1e-9, 1e-9),
    ("on", _DUAL, 1e-9, 1e-9),
    ("off", _PRIMAL, 1e-9, 1e-9),
    ("on", _DUAL, 1e-7, 1e-7),
    ("off", _DUAL, 1e-7, 1e-7),
    ("off", _PRIMAL, 1e-7, 1e-7),
    ("on", _DUAL, 1e-6, 1e-7),
)


@dataclass(frozen=True)
class Inequalities:
    """matrix d + slack >= 0 and lower <= d <= upper. No row of the matrix is empty."""

    matrix: sparse.csr_array
    slack: Array
    lower: Array
    upper: Array


class Programme:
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
        for attempt in _ATTEMPTS:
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
