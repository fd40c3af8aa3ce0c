"""Cholesky factors in dense blocks, by LAPACK, for matrices whose sparse factors would fill in.

The unknowns come in numbered groups, which are eliminated in turn. Each group has a dense square on the
diagonal, and a dense panel with one row for each later unknown that it reaches. Arrays are in C order, which
BLAS reads as their transposes.

A leaf is a group that no earlier one reaches, such as a firm's rows in a period. Solves are bound by the
speed of memory, so for leaves they use the matrix's own sparse cells, and not the dense panel.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm, dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from nccmodel.maths.functions import Array

_NEARLY_ALL = 0.8  # a panel that reaches this share of a group takes it all, and can then update it in place
_MOST_STRETCHES = 6  # each is updated in place by a call of its own; more are quicker done through a copy
BOOSTS = (0.0, 1e-14, 1e-12, 1e-9, 1e-6)  # of the first diagonal, for a square that rounding left indefinite


class _Update(NamedTuple):
    """Where a run of a panel's rows lies in a later group, and the rows after it in that group's panel."""

    target: int
    run: slice
    within: Array | None  # None for the whole group
    beyond: Array
    stretches: list[tuple[slice, slice]] | None  # `beyond` as a few unbroken runs: from where, and to where


@dataclass
class Group:
    span: slice
    reach: Array

    @property
    def size(self) -> int:
        return self.span.stop - self.span.start


class BlockPlan:
    """The shape of the factors of a pattern, whose upper triangle is given."""

    def __init__(self, upper: sparse.csc_array, labels: Array) -> None:
        self.order = np.argsort(labels, kind="stable")
        place = np.argsort(self.order)
        _, self.group_of, self.sizes = np.unique(labels[self.order], return_inverse=True, return_counts=True)
        self.starts = np.append(0, self.sizes.cumsum())
        cells = upper.tocoo()
        self.first, self.second = np.sort([place[cells.row], place[cells.col]], axis=0)
        owner = self.group_of[self.first]
        self.entries = np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])
        self.groups = self._groups()
        self.flops = sum(((g.size + len(g.reach)) ** 3 - len(g.reach) ** 3) / 3 for g in self.groups)

    def _groups(self) -> list[Group]:
        groups, inherited = [], [[self.second[entries]] for entries in self.entries]
        for start, stop, parts in zip(self.starts, self.starts[1:], inherited):
            reach = np.unique(np.concatenate(parts))
            reach = reach[reach >= stop]
            targets, counts = np.unique(self.group_of[reach], return_counts=True)
            whole = targets[counts >= _NEARLY_ALL * self.sizes[targets]]
            reach = np.unique(np.concatenate([reach, *(np.arange(*self.starts[k : k + 2]) for k in whole)]))
            groups.append(Group(slice(start, stop), reach))
            if len(reach):
                inherited[targets[0]].append(reach)
        return groups

    def updates(self, group: Group) -> list[_Update]:
        found = []
        for target, start, count in zip(*np.unique(self.group_of[group.reach], True, return_counts=True)):
            other, run = self.groups[target], slice(start, start + count)
            within = None if count == other.size else group.reach[run] - other.span.start
            beyond = np.searchsorted(other.reach, group.reach[run.stop :])
            found.append(_Update(target, run, within, beyond, _stretches(beyond)))
        return found


def _stretches(rows: Array) -> list[tuple[slice, slice]] | None:
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    if len(starts) > _MOST_STRETCHES:
        return None
    stops = np.append(starts[1:], len(rows))
    return [
        (slice(start, stop), slice(rows[start], rows[stop - 1] + 1)) for start, stop in zip(starts, stops)
    ]


class BlockCholesky:
    """As Ldl, for a matrix that is positive definite but for its last `negative` unknowns, the last group."""

    def __init__(self, plan: BlockPlan, negative: int) -> None:
        self.plan, self.last_sign = plan, -1.0 if negative else 1.0
        self.updates = [plan.updates(group) for group in plan.groups]
        self.blocks = [np.empty((group.size + len(group.reach), group.size)) for group in plan.groups]
        self.squares = [block[: block.shape[1]] for block in self.blocks]
        self.panels = [block[block.shape[1] :] for block in self.blocks]
        self.cells = [self._cells(group, entries) for group, entries in zip(plan.groups, plan.entries)]
        is_leaf = np.ones(len(plan.groups), bool)
        is_leaf[[-1, *(update.target for updates in self.updates for update in updates)]] = False
        parts = list(zip(plan.groups, self.squares, self.panels))
        self.leaves = [(group.span, square) for group, square, _ in compress(parts, is_leaf)]
        self.branches = list(compress(parts, ~is_leaf))
        owner = plan.group_of[plan.first]
        outer = np.flatnonzero(is_leaf[owner] & (plan.group_of[plan.second] != owner))
        places = plan.first[outer], plan.second[outer]
        self.from_leaves = sparse.csr_array((outer + 1, places), (len(plan.order),) * 2)  # 0 would be no cell
        self.leaf_entries = self.from_leaves.data - 1
        self._values: Array | None = None
        self._sound = False

    def _cells(self, group: Group, entries: Array) -> Array:
        first, second, span = self.plan.first[entries], self.plan.second[entries], group.span
        row = np.where(
            second < span.stop, second - span.start, group.size + np.searchsorted(group.reach, second)
        )
        return row * group.size + first - span.start

    def solve(self, values: Array, rhs: Array) -> Array:
        """Factors the matrix of these `values` unless the last call did. NaN if that is impossible."""
        if values is not self._values:
            self._values, self._sound = values, self._factor(values)
        if not self._sound:
            return np.full(len(rhs), np.nan)
        work = rhs[self.plan.order]
        work -= self.from_leaves.T @ self._with_leaves_solved(work.copy())
        for group, square, panel in self.branches:
            work[group.span] = dtrsv(square.T, work[group.span], trans=1)
            work[group.reach] -= panel @ work[group.span]
        work[self.plan.groups[-1].span] *= self.last_sign
        for group, square, panel in reversed(self.branches):
            work[group.span] = dtrsv(square.T, work[group.span] - work[group.reach] @ panel)
        work = self._with_leaves_solved(work - self.from_leaves @ work)
        solution = np.empty(len(rhs))
        solution[self.plan.order] = work
        return solution

    def _with_leaves_solved(self, work: Array) -> Array:
        for span, square in self.leaves:
            work[span] = dtrsv(square.T, dtrsv(square.T, work[span], trans=1))
        return work

    def _factor(self, values: Array) -> bool:
        self.from_leaves.data = values[self.leaf_entries]
        for block, cells, entries in zip(self.blocks, self.cells, self.plan.entries):
            block.fill(0)
            block.ravel()[cells] = values[entries]
        diagonals = [np.abs(square.diagonal()) for square in self.squares]
        for square, panel, diagonal, updates in zip(self.squares, self.panels, diagonals, self.updates):
            if square is self.squares[-1]:
                square *= self.last_sign
            if not _cholesky(square, diagonal):
                return False
            if len(panel):
                dtrsm(1.0, square.T, panel.T, trans_a=1, overwrite_b=1)
            for update in updates:
                self._subtract(panel[update.run], panel[update.run.stop :], update)
        return True

    def _subtract(self, run: Array, rest: Array, update: _Update) -> None:
        square, panel = self.squares[update.target], self.panels[update.target]
        if update.within is not None:
            square[np.ix_(update.within, update.within)] -= run @ run.T
            panel[np.ix_(update.beyond, update.within)] -= rest @ run.T
            return
        dsyrk(-1.0, run.T, 1.0, square.T, trans=1, overwrite_c=1)
        if update.stretches is None:
            panel[update.beyond] -= rest @ run.T
            return
        for source, place in update.stretches:
            dgemm(-1.0, run.T, rest[source].T, 1.0, panel[place].T, trans_a=1, overwrite_c=1)


def _cholesky(square: Array, first_diagonal: Array) -> bool:
    """In place, in the lower triangle."""
    saved = square.copy()
    for boost in BOOSTS:
        if boost:
            square[:] = saved + np.diag(boost * np.maximum(first_diagonal, saved.diagonal()))
        if dpotrf(square.T, clean=0, overwrite_a=1)[1] == 0:
            return True
    return False
