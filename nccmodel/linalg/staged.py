"""L D L' for a long chain of small stages, in time and memory that grow only in step with it.

Links are the rows that meet a row of an earlier stage. The other rows meet only their own stage and the links
of the next, so NumPy eliminates them in all stages at once. That leaves the links with a narrow band, which
LAPACK factors. On thousands of stages, QDLDL takes twice as long and RSLAB five times or more.

A stage's front is its own rows, then its links, then those of the next stage. Short stages are padded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from nccmodel.linalg.ldl import Cost, SymmetricSolver
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import number_within


def plan_stages(upper: sparse.csc_array, stage: Array) -> StagePlan | None:
    """None unless the stages are small and alike, and every row has one."""
    if len(stage) < upper.shape[0] or stage.min() < 0:
        return None
    plan = StagePlan(upper, stage)
    padding = (plan.own + plan.links) * plan.stages - len(stage)
    if plan.width > SETTINGS.widest_stage or padding > len(stage):
        return None
    plan.analyse()
    return plan


class StagePlan:
    """The shape of the factors of a pattern, whose upper triangle is given. Every row has a stage."""

    def __init__(self, upper: sparse.csc_array, stage: Array) -> None:
        self.stages, self.stage = int(stage.max()) + 1, stage.astype(np.int32)
        cells = upper.tocoo(copy=False)
        self.ends = ends = cells.row, cells.col
        row_stage, column_stage = self.stage[cells.row], self.stage[cells.col]
        self.is_link = np.zeros(len(stage), bool)
        self.is_link[cells.row[row_stage > column_stage]] = True
        self.is_link[cells.col[column_stage > row_stage]] = True
        # A front reaches the next stage, so rows that go further, as before a fork, are links too. A first
        # stage has no links yet: its rows take those slots, or every front would be padded for them.
        reach = np.arange(self.stages) + np.isin(np.arange(self.stages), stage[self.is_link])
        for own, other in (ends, ends[::-1]):
            self.is_link[own[self.stage[other] > reach[self.stage[own]]]] = True
        self.slot = np.empty(len(stage), np.int32)
        self.own = self._take_slots(~self.is_link, 0)
        self.links = self._take_slots(self.is_link, self.own)
        self.width = self.own + 2 * self.links

    def _take_slots(self, wanted: Array, first: int) -> int:
        """Number these rows within their stages. Returns the most that one has."""
        number = number_within(self.stage[wanted])
        self.slot[wanted] = first + number
        return int(number.max(initial=-1)) + 1

    def analyse(self) -> None:
        """The dearer half of planning, for fronts that are known to be small."""
        one, other = self.ends
        self.in_band = self.is_link[one] & self.is_link[other]
        own = np.where(self.is_link[one], other, one)[~self.in_band]
        other = (one + other)[~self.in_band] - own
        self.front = self.stage[own]
        self.in_front = self.slot[own], self.slot[other] + self.links * (self.stage[other] != self.front)
        pattern = np.zeros((self.width, self.width), bool)
        pattern[self.in_front] = True
        self.batch = _BatchedLdl(pattern, self.own)
        self._order_links()

    def _order_links(self) -> None:
        """Stages that meet come close together: a cycle is folded, so that its two ends are neighbours."""
        ends = [end[self.in_band] for end in self.ends]
        every = np.arange(self.stages - 1)
        meeting = np.append(self.stage[ends[0]], every), np.append(self.stage[ends[1]], every + 1)
        graph = sparse.csr_matrix((np.ones(len(meeting[0]), bool), meeting), (self.stages,) * 2)
        rank = np.argsort(reverse_cuthill_mckee(graph)).astype(np.int32)
        if (np.abs(np.diff(rank)) <= 1).all():  # the stages' own order gives the narrowest band
            rank = np.arange(self.stages, dtype=np.int32)
        self.rank, place = rank, rank[self.stage] * self.links + self.slot - self.own
        self.given = place[ends[0]], place[ends[1]]
        step, link = np.divmod(self.batch.left_at - self.own, max(self.links, 1))
        following = np.append(rank, rank[-1])[np.arange(self.stages) + step[..., None]]
        self.left = tuple(following * self.links + link[..., None])  # by cell and stage
        self.bandwidth = int(
            max(np.abs(row - column).max(initial=0) for row, column in (self.given, self.left))
        )

    def cost(self) -> Cost:
        batched = SETTINGS.numpy_call + SETTINGS.numpy_entry * self.stages
        rows, moved = self.links * self.stages, len(self.in_band) + self.left[0].size
        band = rows * (SETTINGS.band_row + SETTINGS.simplicial_solve_entry * self.bandwidth)
        return Cost(
            (self.batch.updates + self.batch.cells) * batched
            + SETTINGS.scattered_entry * moved
            + SETTINGS.band_flop * rows * self.bandwidth**2
            + band,
            2 * self.batch.left.start * batched + SETTINGS.scattered_entry * len(self.stage) + band / 2,
        )


class StagedLdl(SymmetricSolver):
    """For a positive definite matrix."""

    def __init__(self, plan: StagePlan) -> None:
        self.cost, self._plan = plan.cost(), plan
        self.buffer = np.empty(0)

    def _lay_out(self, plan: StagePlan) -> None:
        self.batch, self.rank, stages = plan.batch, plan.rank, plan.stages
        self.order = np.argsort(plan.rank)
        self.links = slice(plan.own, plan.own + plan.links)
        self.next_links = slice(self.links.stop, None)
        fronts, height = plan.batch.cells * stages, plan.bandwidth + 1
        self.buffer = np.empty(fronts + height * plan.links * stages)
        self.fronts = self.buffer[:fronts].reshape(-1, stages)
        self.band = self.buffer[fronts:].reshape(-1, height).T  # LAPACK's lower band: the diagonal is on top

        def in_band(row: Array, column: Array) -> Array:
            return fronts + np.minimum(row, column) * np.int64(height) + np.abs(row - column)

        self.cells = np.empty(len(plan.in_band), np.intp)
        self.cells[plan.in_band] = in_band(*plan.given)
        self.cells[~plan.in_band] = plan.batch.cell[plan.in_front] * stages + plan.front
        self.left = in_band(*plan.left).T.ravel()  # stage by stage, as the band lies in memory
        self.places = plan.slot * np.intp(stages) + plan.stage
        self.unknowns = np.empty((plan.width, stages))
        slot, stage = np.divmod(np.delete(np.arange(self.links.stop * stages), self.places), stages)
        link = plan.rank[stage] * plan.links + slot - plan.own
        own_cell = plan.batch.cell[slot, slot] * stages + stage
        self.padding = np.where(slot < plan.own, own_cell, in_band(link, link))

    def _factor(self, values: Array) -> bool:
        if not self.buffer.size:  # only now, as another solver might have been chosen
            self._lay_out(self._plan)
            del self._plan
        return any(self._factor_shifted(values, shift) for shift in SETTINGS.band_shifts)

    def _substitute(self, rhs: Array) -> Array:
        unknowns = self.unknowns
        unknowns.fill(0)
        unknowns.ravel()[self.places] = rhs
        self.batch.forward(self.fronts, unknowns)
        if self.band.size:
            links, next_links = unknowns[self.links], unknowns[self.next_links, :-1]
            links[:, 1:] += next_links
            solved = dpbtrs(self.band, links.T[self.order].ravel(), lower=1, overwrite_b=1)[0]
            links[:] = solved.reshape(-1, len(links))[self.rank].T
            next_links[:] = links[:, 1:]
        self.batch.backward(self.fronts, unknowns)
        return unknowns.take(self.places)

    def _factor_shifted(self, values: Array, shift: float) -> bool:
        buffer = self.buffer
        buffer.fill(0)
        buffer[self.cells], buffer[self.padding] = values, 1
        if shift:
            self.band[0] *= 1 + shift
        self.batch.factor(self.fronts)
        np.add.at(buffer, self.left, self.fronts[self.batch.left].T.ravel())
        return not self.band.size or dpbtrf(self.band, lower=1, overwrite_ab=1)[1] == 0


class _Pivot(NamedTuple):
    unknown: int
    reach: Array  # the later unknowns that it meets
    diagonal: int  # its own cell, which those of its column follow

    @property
    def column(self) -> slice:
        return slice(self.diagonal + 1, self.diagonal + 1 + len(self.reach))


class _BatchedLdl:
    """Eliminates the first `count` unknowns, in minimum-degree order, from many matrices of one pattern.

    Arrays have a row for each cell of the pattern, or each unknown, and a column for each matrix. Python
    loops over the pattern, and NumPy over the matrices.
    """

    def __init__(self, pattern: Array, count: int) -> None:
        """`pattern` is a square mask, of which one triangle will do."""
        meets = pattern | pattern.T
        np.fill_diagonal(meets, False)
        self.cell = np.full(meets.shape, -1)  # by row and column
        self.pivots: list[_Pivot] = []
        self.cells, waiting = 0, np.arange(count)
        updated = np.zeros(meets.shape, bool)
        while len(waiting):
            unknown = waiting[meets[waiting].sum(axis=1).argmin()]
            reach, waiting = np.flatnonzero(meets[unknown]), waiting[waiting != unknown]
            self.pivots.append(_Pivot(unknown, reach, self.cells))
            self._number(unknown, np.append(unknown, reach))
            meets[np.ix_(reach, reach)] = updated[np.ix_(reach, reach)] = True
            meets[reach, reach] = meets[reach, unknown] = False
        # The cells among the other unknowns come last. They collect what the eliminations leave there.
        self.left_at = count + np.array(np.nonzero(np.triu(updated[count:, count:])))
        self.left = slice(self.cells, self.cells + self.left_at.shape[1])
        self._number(*self.left_at)
        self.updates = sum(len(pivot.reach) * (len(pivot.reach) + 1) // 2 for pivot in self.pivots)

    def _number(self, row: Array | int, column: Array) -> None:
        self.cell[row, column] = self.cell[column, row] = self.cells + np.arange(len(column))
        self.cells += len(column)

    def factor(self, cells: Array) -> None:
        """In place. Each pivot's cell ends as 1 / D, and its column as that of L."""
        rows, product = list(cells), np.empty(cells.shape[1])
        for pivot in self.pivots:
            inverse = np.reciprocal(rows[pivot.diagonal], out=rows[pivot.diagonal])
            column = rows[pivot.column]
            for place, targets in enumerate(self.cell[np.ix_(pivot.reach, pivot.reach)].tolist()):
                multiple = column[place] * inverse
                for target, entry in zip(targets[place:], column[place:]):
                    rows[target] -= np.multiply(multiple, entry, out=product)
                column[place][:] = multiple

    def forward(self, cells: Array, unknowns: Array) -> None:
        """Carry the right-hand sides of the pivots over to the other unknowns."""
        rows, product = list(unknowns), np.empty(cells.shape[1])
        for pivot in self.pivots:
            for other, multiple in zip(pivot.reach.tolist(), cells[pivot.column]):
                rows[other] -= np.multiply(multiple, rows[pivot.unknown], out=product)

    def backward(self, cells: Array, unknowns: Array) -> None:
        """Solve for the pivots' unknowns, given the others."""
        rows, product = list(unknowns), np.empty(cells.shape[1])
        for pivot in reversed(self.pivots):
            own = rows[pivot.unknown]
            own *= cells[pivot.diagonal]
            for other, multiple in zip(pivot.reach.tolist(), cells[pivot.column]):
                own -= np.multiply(multiple, rows[other], out=product)
