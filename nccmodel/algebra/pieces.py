"""Many small linear programmes, cut from one sparse set of inequalities and solved side by side.

Each minimises a sum of max(function, floor), which is never unbounded, subject to matrix d + slack >= 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nccmodel.errors import SolverError
from nccmodel.maths.functions import Array

_BATCH_SIZE = 5000  # unknowns and inequalities; the simplex method's time grows faster than their number
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# Periods of very unlike weight can put the tightest tolerance out of reach. Presolve costs more than it saves
# on such small programmes, and can take the rounding in dependent rows for a contradiction.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    _TIGHT | {"presolve": False},
    _TIGHT,
    {},
    {"presolve": False},
    {"primal_feasibility_tolerance": 1e-6},
)


@dataclass(frozen=True)
class Inequalities:
    """matrix d + slack >= 0 and lower <= d <= upper. No row of the matrix is empty."""

    matrix: sparse.csr_array
    slack: Array
    lower: Array
    upper: Array

    def solve(self, functions: sparse.csr_array, floor: Array) -> Array:
        from scipy.optimize import linprog

        count, size = functions.shape
        programme = {
            "c": np.append(np.zeros(size), np.ones(count)),
            "A_ub": sparse.block_array([[-self.matrix, None], [functions, -sparse.eye_array(count)]]),
            "b_ub": np.append(self.slack, np.zeros(count)),
            "bounds": np.column_stack(
                [np.append(self.lower, floor), np.append(self.upper, np.full(count, np.inf))]
            ),
        }
        for options in _ATTEMPTS:
            if (found := linprog(**programme, options=options)).success:
                return found.x[:size]
        raise SolverError(f"the programme for rents and shadow prices failed: {found.message}")


def row_of_entries(matrix: sparse.csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


class _Groups:
    """Positions sorted by the piece that they lie in."""

    def __init__(self, piece: Array, pieces: int) -> None:
        self.order, self.size = np.argsort(piece, kind="stable"), np.bincount(piece, minlength=pieces)
        self.start = self.size.cumsum() - self.size

    def members(self, pieces: Array) -> tuple[Array, Array]:
        """Those of each listed piece in turn, and for each its piece's place in the list."""
        size = self.size[pieces]
        place = np.repeat(np.arange(len(pieces)), size)
        return self.order[np.arange(len(place)) + (self.start[pieces] - (size.cumsum() - size))[place]], place


class Pieces:
    """The connected pieces of some inequalities, joined so that each function lies in one. None is empty."""

    def __init__(self, whole: Inequalities, functions: sparse.csr_array) -> None:
        self.whole, self.functions, size = whole, functions, len(whole.lower)
        both = sparse.vstack([whole.matrix, functions], format="csr")
        first = both.indices[both.indptr[:-1]]
        links = sparse.coo_array(
            (np.ones(both.nnz, bool), (first[row_of_entries(both)], both.indices)), (size, size)
        )
        self.count, piece = connected_components(links, directed=False)
        self.of_inequality, self.of_function = np.split(piece[first], [len(whole.slack)])
        self.unknowns, self.inequalities = _Groups(piece, self.count), _Groups(self.of_inequality, self.count)
        self.rank = np.argsort(self.unknowns.order) - self.unknowns.start[piece]  # within its piece

    def minimiser(self, floor: Array) -> Array:
        """Where the sum of all the functions is least. It is 0 in pieces that have none."""
        point, grouped = np.zeros(len(self.rank)), _Groups(self.of_function, self.count)
        used = np.flatnonzero(grouped.size)
        for batch in self._batches(used):
            copies = Copies(self, used[batch])
            chosen, place = grouped.members(used[batch])
            functions = copies.placed(self.functions[chosen], place)
            point[copies.unknowns] = copies.inequalities.solve(functions, floor[chosen])
        return point

    def one_by_one(self, wanted: Array) -> Iterator[tuple[Array, Copies, sparse.csr_array]]:
        """Batches of the wanted functions, each function on its own copy of its piece."""
        for batch in self._batches(self.of_function[wanted]):
            chosen = wanted[batch]
            copies = Copies(self, self.of_function[chosen])
            yield chosen, copies, copies.placed(self.functions[chosen], np.arange(len(chosen)))

    def _batches(self, pieces: Array) -> list[Array]:
        number = (self.unknowns.size + self.inequalities.size)[pieces].cumsum() // _BATCH_SIZE
        batches = np.split(np.arange(len(pieces)), np.flatnonzero(np.diff(number)) + 1)
        return batches if len(pieces) else []


class Copies:
    """The listed pieces, which may repeat, as one set of inequalities with unknowns of their own."""

    def __init__(self, pieces: Pieces, listed: Array) -> None:
        whole, size = pieces.whole, pieces.unknowns.size[listed]
        self._rank, self._offset = pieces.rank, size.cumsum() - size
        self.unknowns, _ = pieces.unknowns.members(listed)
        self.rows, self.place_of_row = pieces.inequalities.members(listed)
        self.inequalities = Inequalities(
            self.placed(whole.matrix[self.rows], self.place_of_row),
            whole.slack[self.rows],
            whole.lower[self.unknowns],
            whole.upper[self.unknowns],
        )

    def placed(self, rows: sparse.csr_array, place: Array) -> sparse.csr_array:
        """Rows over the whole set's unknowns, each moved onto the copy at its place in the list."""
        columns = self._rank[rows.indices] + self._offset[place][row_of_entries(rows)]
        return sparse.csr_array((rows.data, columns, rows.indptr), (len(place), len(self.unknowns)))
