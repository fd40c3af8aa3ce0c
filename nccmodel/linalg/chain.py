"""Factors for a long horizon of small periods, in time and memory that grow only in step with it.

Links are the rows that tie a period to an earlier one: stores' balances, and ramps. The other rows meet only
their own period and the links of the next, so all periods eliminate them in lockstep. That leaves the links
with a narrow band, which LAPACK factors.

A period's front is its own rows, then its links, then those of the next period. Short periods are padded.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from nccmodel.linalg.blocks import BOOSTS
from nccmodel.linalg.lockstep import Lockstep
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import number_within


class ChainPlan:
    """The shape of the factors of a pattern, whose upper triangle is given. Every row has a period."""

    def __init__(self, upper: sparse.csc_array, period: Array, later: Array) -> None:
        """`later` marks the rows that meet one of an earlier period."""
        self.periods, self.period = int(period.max()) + 1, period.astype(np.int32)
        cells = upper.tocoo(copy=False)
        self.ends = ends = cells.row, cells.col
        self.is_link = later.copy()
        # A front reaches the next period, so rows that go further, as before a fork, are links too. A first
        # period has no links yet: its balances take those slots, or every front would be padded for them.
        reach = np.arange(self.periods) + np.isin(np.arange(self.periods), period[later])
        for own, other in (ends, ends[::-1]):
            self.is_link[own[self.period[other] > reach[self.period[own]]]] = True
        self.slot = np.empty(len(period), np.int32)
        self.own = self._take_slots(~self.is_link, 0)
        self.links = self._take_slots(self.is_link, self.own)
        self.width = self.own + 2 * self.links

    def _take_slots(self, wanted: Array, first: int) -> int:
        """Number these rows within their periods. Returns the most that one has."""
        number = number_within(self.period[wanted])
        self.slot[wanted] = first + number
        return int(number.max(initial=-1)) + 1

    def analyse(self) -> None:
        """The dearer half of planning, for fronts that are known to be small."""
        one, other = self.ends
        self.in_band = self.is_link[one] & self.is_link[other]
        own = np.where(self.is_link[one], other, one)[~self.in_band]
        other = (one + other)[~self.in_band] - own
        self.front = self.period[own]
        self.in_front = self.slot[own], self.slot[other] + self.links * (self.period[other] != self.front)
        pattern = np.zeros((self.width, self.width), bool)
        pattern[self.in_front] = True
        self.filled_share = len(own) / max(np.triu(pattern | pattern.T).sum() * self.periods, 1)
        self.lockstep = Lockstep(pattern, self.own)
        self._order_links()

    def _order_links(self) -> None:
        """Periods that meet come close together: a cycle is folded, so that its two ends are neighbours."""
        ends = [end[self.in_band] for end in self.ends]
        every = np.arange(self.periods - 1)
        meeting = np.append(self.period[ends[0]], every), np.append(self.period[ends[1]], every + 1)
        graph = sparse.csr_matrix((np.ones(len(meeting[0]), bool), meeting), (self.periods,) * 2)
        rank = np.argsort(reverse_cuthill_mckee(graph)).astype(np.int32)
        if (np.abs(np.diff(rank)) <= 1).all():  # time's own direction keeps stores in the narrowest band
            rank = np.arange(self.periods, dtype=np.int32)
        self.rank, place = rank, rank[self.period] * self.links + self.slot - self.own
        self.given = place[ends[0]], place[ends[1]]
        step, link = np.divmod(self.lockstep.left_at - self.own, max(self.links, 1))
        following = np.append(rank, rank[-1])[np.arange(self.periods) + step[..., None]]
        self.left = tuple(following * self.links + link[..., None])  # by cell and period
        self.bandwidth = int(
            max(np.abs(row - column).max(initial=0) for row, column in (self.given, self.left))
        )


class ChainFactors:
    """As Ldl, for a positive definite matrix."""

    def __init__(self, plan: ChainPlan) -> None:
        self.lockstep, self.rank, periods = plan.lockstep, plan.rank, plan.periods
        self.order = np.argsort(plan.rank)
        self.links = slice(plan.own, plan.own + plan.links)
        self.next_links = slice(self.links.stop, None)
        fronts, height = plan.lockstep.cells * periods, plan.bandwidth + 1
        self.buffer = np.empty(fronts + height * plan.links * periods)
        self.fronts = self.buffer[:fronts].reshape(-1, periods)
        self.band = self.buffer[fronts:].reshape(-1, height).T  # LAPACK's lower band: the diagonal is on top

        def in_band(row: Array, column: Array) -> Array:
            return fronts + np.minimum(row, column) * np.int64(height) + np.abs(row - column)

        self.cells = np.empty(len(plan.in_band), np.intp)
        self.cells[plan.in_band] = in_band(*plan.given)
        self.cells[~plan.in_band] = plan.lockstep.cell[plan.in_front] * periods + plan.front
        self.left = in_band(*plan.left).T.ravel()  # period by period, as the band lies in memory
        self.places = plan.slot * np.intp(periods) + plan.period
        self.unknowns = np.empty((plan.width, periods))
        slot, period = np.divmod(np.delete(np.arange(self.links.stop * periods), self.places), periods)
        link = plan.rank[period] * plan.links + slot - plan.own
        own_cell = plan.lockstep.cell[slot, slot] * periods + period
        self.padding = np.where(slot < plan.own, own_cell, in_band(link, link))
        self._values: Array | None = None
        self._sound = False

    def solve(self, values: Array, rhs: Array) -> Array:
        """Factors the matrix of these `values` unless the last call did. NaN if that is impossible."""
        if values is not self._values:
            self._values, self._sound = values, any(self._factor(values, boost) for boost in BOOSTS)
        if not self._sound:
            return np.full(len(rhs), np.nan)
        unknowns = self.unknowns
        unknowns.fill(0)
        unknowns.ravel()[self.places] = rhs
        self.lockstep.forward(self.fronts, unknowns)
        if self.band.size:
            links, next_links = unknowns[self.links], unknowns[self.next_links, :-1]
            links[:, 1:] += next_links
            solved = dpbtrs(self.band, links.T[self.order].ravel(), lower=1, overwrite_b=1)[0]
            links[:] = solved.reshape(-1, len(links))[self.rank].T
            next_links[:] = links[:, 1:]
        self.lockstep.backward(self.fronts, unknowns)
        return unknowns.take(self.places)

    def _factor(self, values: Array, boost: float) -> bool:
        buffer = self.buffer
        buffer.fill(0)
        buffer[self.cells], buffer[self.padding] = values, 1
        if boost:
            self.band[0] *= 1 + boost
        self.lockstep.factor(self.fronts)
        np.add.at(buffer, self.left, self.fronts[self.lockstep.left].T.ravel())
        return not self.band.size or dpbtrf(self.band, lower=1, overwrite_ab=1)[1] == 0
