"""The steps of presolve. Each changes a `Draft` in place, and can undo itself on a point.

Rows and columns keep their positions throughout, and those that a step removes are only marked.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nccmodel.linalg.cycles import Cycles
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by

_TOUCHING = 1e-13  # bounds that cross by less than this share of their size differ only by rounding


@dataclass
class Draft:
    """The problem with its weights multiplied in. Where `linear`, F is intercept + slope x, and no other F
    depends on the variable.
    """

    matrix: sparse.csc_array
    b: Array
    lower: Array
    upper: Array
    intercept: Array
    slope: Array
    size: Array
    linear: Array
    protected: Array  # variables that no step may touch
    alive: Array
    row_alive: Array

    @property
    def length(self) -> Array:
        return np.diff(self.matrix.indptr)

    def open_b(self) -> Array:
        """The right-hand side less the variables whose bounds meet."""
        fixed = np.where(self.lower == self.upper, self.lower, 0)
        return self.b - self.matrix @ fixed if fixed.any() else self.b

    def first_entries(self, columns: Array, skip: int = 0) -> tuple[Array, Array]:
        entries = self.matrix.indptr[columns] + skip
        return self.matrix.indices[entries], self.matrix.data[entries]


class WithoutPotentials:
    """Replaces the rows of potentials by their sums round cycles."""

    def __init__(self, draft: Draft, potentials: Array) -> None:
        self.cycles = Cycles(draft.matrix, potentials) if potentials.any() else None
        if self.cycles:
            draft.matrix, draft.b = self.cycles.combined(draft.matrix), self.cycles.combine @ draft.b
            draft.alive[potentials] = False

    def undo_x(self, x: Array, row_errors: Callable[[Array], Array]) -> None:
        if self.cycles:
            x[self.cycles.columns] = self.cycles.potentials(row_errors(x))

    def undo_y(self, y: Array) -> Array:
        return self.cycles.combine.T @ y if self.cycles else y

    def redo_y(self, y: Array) -> Array:
        return self.cycles.combined_multipliers(y) if self.cycles else y


class MergeRows:
    """A free variable with a constant F and two entries ties two duals together: its rows become one."""

    def __init__(self, draft: Draft) -> None:
        matrix, rows = draft.matrix, len(draft.b)
        free = draft.alive & np.isinf(draft.lower) & np.isinf(draft.upper) & ~draft.protected
        columns = np.flatnonzero(free & draft.linear & (draft.slope == 0) & (draft.length == 2))
        (one, in_one), (other, in_other) = draft.first_entries(columns), draft.first_entries(columns, 1)
        # The row that goes must hold no other such variable, so that merges do not chain.
        uses = np.bincount(np.append(one, other), minlength=rows)
        swap, able = uses[one] > 1, (uses[one] == 1) | (uses[other] == 1)
        self.columns = columns[able]
        self.gone, self.into = np.where(swap, other, one)[able], np.where(swap, one, other)[able]
        self.pivot = np.where(swap, in_other, in_one)[able]
        self.ratio = -np.where(swap, in_one, in_other)[able] / self.pivot
        self.level = -draft.intercept[self.columns] / self.pivot
        self.matrix, self.b = matrix[self.gone].tocsr(), draft.b[self.gone]
        self.charges = matrix.T @ sum_by(self.gone, self.level, rows)
        if not len(self.columns):
            return
        target, factor = np.arange(rows, dtype=matrix.indices.dtype), np.ones(rows)
        target[self.gone], factor[self.gone] = self.into, self.ratio
        merged = (matrix.data * factor[matrix.indices], target[matrix.indices], matrix.indptr.copy())
        draft.matrix = sparse.csc_array(merged, matrix.shape)
        draft.matrix.sum_duplicates()
        draft.matrix.eliminate_zeros()
        draft.b = sum_by(target, factor * draft.b, rows)
        draft.intercept += self.charges
        draft.alive[self.columns] = draft.row_alive[self.gone] = False

    def undo_x(self, x: Array) -> None:
        if len(self.columns):
            x[self.columns] = 0
            x[self.columns] = (self.b - self.matrix @ x) / self.pivot

    def undo_y(self, y: Array) -> None:
        y[self.gone] = self.level + self.ratio * y[self.into]


class Pool:
    """Duplicate columns: variables from 0 upwards, alone in one row with one intercept, move together.

    One stands for all, and their shares go as 1 / slope.
    """

    def __init__(self, draft: Draft, candidates: Array) -> None:
        able = candidates & draft.alive & (draft.length == 1) & (draft.lower == 0) & np.isinf(draft.upper)
        columns = np.flatnonzero(able)
        row, entry = draft.first_entries(columns)
        group = 2 * row + (draft.slope[columns] == 0)
        leaders = np.empty(2 * len(draft.b), int)
        leaders[group] = np.arange(len(columns))
        leader = leaders[group]
        alike = (entry == entry[leader]) & (draft.intercept[columns] == draft.intercept[columns[leader]])
        alike &= np.bincount(leader[alike], minlength=len(columns))[leader] > 1
        self.members = columns[alike]
        self.leaders = columns[alike & (leader == np.arange(len(columns)))]
        number = np.empty(len(draft.alive), np.int32)
        number[self.leaders] = np.arange(len(self.leaders))
        self.pool = number[columns[leader[alike]]]
        self.flat, self.sizes = draft.slope[self.members] == 0, draft.size[self.members]
        self.shares = self.shares_for(draft.slope[self.members])
        draft.slope[self.leaders] = self.sums(self.shares**2 * draft.slope[self.members])
        draft.size[self.leaders] = self.sums(self.sizes)
        draft.linear[self.leaders] = self.sums(~draft.linear[self.members]) == 0
        draft.alive[self.members], draft.alive[self.leaders] = False, True

    def sums(self, values: Array) -> Array:
        return sum_by(self.pool, values, len(self.leaders))

    def shares_for(self, slopes: Array) -> Array:
        """Any shares will do for members with no slope, and they take those of their sizes."""
        inverse = np.where(self.flat, self.sizes, 1 / slopes.clip(1e-150, 1e150))
        return inverse / self.sums(inverse)[self.pool]

    def undo_x(self, x: Array, shares: Array) -> None:
        x[self.members] = shares * x[self.leaders][self.pool]


class RowsAsBounds:
    """A row of two variables, one of them in no other row, only adds to the F and bounds of the other."""

    def __init__(self, draft: Draft) -> None:
        self._find(draft)
        lower, upper = self._narrowed(draft)
        crossed = lower - upper > _TOUCHING * np.abs(lower)
        if crossed.any():  # the problem is infeasible, and these rows must stay to show it
            self._choose(~crossed[self.kept])
            lower, upper = self._narrowed(draft)
        # Each bound that tightens is credited to one row, which gets its multiplier.
        self.gives_lower = self._once(
            (self.lower == lower[self.kept]) & (self.lower > draft.lower[self.kept])
        )
        self.gives_upper = self._once(
            (self.upper == upper[self.kept]) & (self.upper < draft.upper[self.kept])
        )
        self.ends = self._ends(draft)
        narrow = self.kept[(upper - lower)[self.kept] < _TOUCHING * np.abs(lower[self.kept])]
        lower[narrow] = upper[narrow] = upper[narrow].clip(draft.lower[narrow], draft.upper[narrow])
        draft.lower, draft.upper = lower, upper
        slope = draft.slope[self.gone]
        np.add.at(draft.intercept, self.kept, self.ratio * (draft.intercept[self.gone] + slope * self.offset))
        np.add.at(draft.slope, self.kept, self.ratio**2 * slope)
        draft.alive[self.gone] = draft.row_alive[self.rows] = False

    def _find(self, draft: Draft) -> None:
        matrix = draft.matrix
        usable = np.repeat(draft.alive, draft.length)
        pairs = (np.bincount(matrix.indices[usable], minlength=len(draft.b)) == 2) & draft.row_alive
        found = np.flatnonzero(usable & pairs[matrix.indices])
        entries = found[np.argsort(matrix.indices[found], kind="stable")].reshape(-1, 2).T
        columns = np.searchsorted(matrix.indptr, entries, "right") - 1
        single = (draft.length[columns] == 1) & draft.linear[columns]
        entries, columns = (np.where(single[1], both, both[::-1]) for both in (entries, columns))
        self.rows, (self.kept, self.gone) = matrix.indices[entries[0]], columns
        self.entry, self.pivot = matrix.data[entries]
        self.ratio, self.offset = -self.entry / self.pivot, draft.open_b()[self.rows] / self.pivot
        self._choose(single.any(axis=0) & ~draft.protected[columns].any(axis=0))

    def _choose(self, mask: Array) -> None:
        for name in ("rows", "kept", "gone", "entry", "pivot", "ratio", "offset"):
            setattr(self, name, getattr(self, name)[mask])

    def _ends(self, draft: Draft) -> Array:
        """The removed variable's bounds at which the kept one is least, and greatest."""
        bounds = np.array([draft.lower[self.gone], draft.upper[self.gone]])
        return np.where(self.ratio > 0, bounds, bounds[::-1])

    def _narrowed(self, draft: Draft) -> tuple[Array, Array]:
        self.lower, self.upper = (self._ends(draft) - self.offset) / self.ratio
        lower, upper = draft.lower.copy(), draft.upper.copy()
        np.maximum.at(lower, self.kept, self.lower)
        np.minimum.at(upper, self.kept, self.upper)
        return lower, upper

    def _once(self, mask: Array) -> Array:
        first = np.zeros(len(mask), bool)
        first[np.flatnonzero(mask)[np.unique(self.kept[mask], return_index=True)[1]]] = True
        return first

    def undo_x(self, x: Array) -> None:
        kept = x[self.kept]
        between = self.offset + self.ratio * kept
        x[self.gone] = np.where(
            kept == self.lower, self.ends[0], np.where(kept == self.upper, self.ends[1], between)
        )

    def undo_y(self, x: Array, y: Array, gap: Array) -> None:
        """`gap` is that of the point with these rows' multipliers at 0."""
        y[self.rows] = -gap[self.gone] / self.pivot
        left = (gap + sum_by(self.kept, self.entry * y[self.rows], len(gap)))[self.kept]
        kept, slack = x[self.kept], _TOUCHING * np.abs(x[self.kept])
        binds = np.where(
            left > 0,
            self.gives_lower & (kept <= self.lower + slack),
            self.gives_upper & (kept >= self.upper - slack),
        )
        y[self.rows] -= np.where(binds, left / self.entry, 0)
