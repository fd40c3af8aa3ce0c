"""What it means to read or set a value of a merged firm, or of its edge, that is about its whole quantity.

    fixed_cost, contract   the sum of the members', among whom a new value is shared out
    capacity, minimum      the sum of the members' or the merged firm's own bound, whichever is tighter
    curved costs           the merged firm's own, which take the place of the members'

A bound that is tightened becomes the merged firm's own, so that it chooses which member cuts back. One that
is loosened beyond the members' sum loosens theirs in proportion. All arrays run over positions.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.tables.merged_rows import MEMBERS, membership

ADDED_UP = ("fixed_cost", "contract", "capacity", "minimum")


class MergedColumn:
    """A column of numbers in `merged_firms` or `merged_edges`, with the members' cells behind it."""

    def __init__(self, game: Game, table: str, column: str) -> None:
        self.game, self.table, self.column, self.count = game, table, column, game.count(table)
        self.row, self.member = membership(game.tables, table, game.periods.count)
        self.own = game.timed[table].numbers(column)
        self.parts = game.stated_numbers(MEMBERS[table], column)[self.member]
        self.sum, self.members = self._by_row(self.parts), self._by_row(np.ones(len(self.row)))

    def _by_row(self, by_member: Array) -> Array:
        return sum_by(self.row, by_member, self.count)

    @property
    def values(self) -> Array:
        """NaN for a curved cost that several members have each for themselves."""
        if self.column == "capacity":
            return np.fmin(self.own, self.sum)
        if self.column == "minimum":
            return np.fmax(self.own, self.sum)
        if self.column in ADDED_UP:
            return self.sum + np.nan_to_num(self.own)
        return np.where(np.isnan(self.own) & (self.members == 1), self.sum, self.own)

    @cached_property
    def _shares(self) -> Array:
        """By member: its part of the sum, or an equal part where values are 0, unlimited or of both signs."""
        with np.errstate(all="ignore"):
            shares = self.parts / self.sum[self.row]
        unfit = self._by_row(~(np.isfinite(shares) & (shares >= 0))) > 0
        return np.where(unfit[self.row], 1 / self.members[self.row], shares)

    def cells_for(self, wanted: Array, needs_own: Array) -> Iterator[tuple[str, Array]]:
        """By table: new cells that make a column of ADDED_UP `wanted`. In both, NaN leaves a cell alone.

        Rows marked in `needs_own` keep a bound of their own even if the members' imply it.
        """
        total, several = wanted[self.row], self.members > 1
        with np.errstate(invalid="ignore"):
            parts = np.where(np.isinf(total), total, self._shares * total)
        if self.column == "capacity":
            tightens = (wanted < self.sum) & (several | needs_own)
            own = np.where(tightens | needs_own, wanted, np.inf)
            parts[tightens[self.row]] = np.nan
        elif self.column == "minimum":
            tightens = (wanted >= self.sum) & several
            buys = (wanted < 0) & several  # any one member may do all the buying
            own = np.where(tightens | buys, wanted, -np.inf)
            parts = np.where(buys[self.row], np.minimum(self.parts, total), parts)
            parts[tightens[self.row]] = np.nan
        else:
            own = np.where(np.isnan(self.own), np.nan, 0.0)
        yield self.table, np.where(np.isnan(wanted), np.nan, own)
        cells, changed = np.full(self.game.count(MEMBERS[self.table]), np.nan), ~np.isnan(parts)
        cells[self.member[changed]] = parts[changed]
        yield MEMBERS[self.table], cells

    def derivatives(self) -> Iterator[tuple[str, sparse.csr_array]]:
        """By table: how fast its cells move as each of the `values` rises."""
        is_own = self.own == self.values
        if self.column == "capacity":
            is_own &= self.own < self.sum
        yield self.table, sparse.csr_array(sparse.diags_array(is_own.astype(float)))
        entries = np.where(is_own[self.row], 0.0, self._shares), (self.member, self.row)
        yield (
            MEMBERS[self.table],
            sparse.csr_array(entries, (self.game.count(MEMBERS[self.table]), self.count)),
        )
