"""Periods, and their order in a chain or a tree."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.tables.table import Faults, Table


@dataclass(frozen=True)
class Periods:
    names: pd.Index
    duration: Array
    weight: Array
    before: Array  # -1 at a beginning

    @property
    def count(self) -> int:
        return len(self.before)

    @cached_property
    def _ancestry(self) -> tuple[Array, Array]:
        """Each round doubles how far back every period has looked. A period in a loop finds no beginning."""
        reached, steps = np.where(self.before < 0, np.arange(self.count), self.before), (self.before >= 0) * 1
        for _ in range(self.count.bit_length()):
            reached, steps = reached[reached], steps + steps[reached]
        return reached, steps

    @property
    def root(self) -> Array:
        return self._ancestry[0]

    @property
    def depth(self) -> Array:
        return self._ancestry[1]

    @cached_property
    def is_end(self) -> Array:
        return ~np.isin(np.arange(self.count), self.before)

    @cached_property
    def main_end(self) -> Array:
        """By period: the weightiest last period of its tree."""
        ends = np.flatnonzero(self.is_end)
        ends = ends[np.argsort(-self.weight[ends], kind="stable")]
        roots, first = np.unique(self.root[ends], return_index=True)
        return ends[first][np.searchsorted(roots, self.root)]

    def summed_so_far(self, amounts: Array) -> Array:
        """By period, along the first axis: the sum of the amounts from its beginning up to it."""
        sums, back = amounts.astype(float), self.before.copy()
        while (later := np.flatnonzero(back >= 0)).size:  # each round doubles how far back a sum reaches
            sums[later] += sums[back[later]]
            back[later] = back[back[later]]
        return sums

    def follow(self, periods: Array) -> Array:
        """For each of these, a mask of the periods on its branches, itself included."""
        follows = periods[:, None] == np.arange(self.count)
        back = np.where(self.before < 0, np.arange(self.count), self.before)
        for _ in range(int(self.depth.max()).bit_length()):
            follows, back = follows | follows[:, back], back[back]
        return follows


ONE_PERIOD = Periods(pd.Index([""], dtype=object), np.ones(1), np.ones(1), np.full(1, -1))


def read_periods(table: Table, after: Array, faults: Faults) -> Periods:
    """`after` holds the positions that the column of that name refers to."""
    if not table.size:
        return ONE_PERIOD
    duration, weight = table.numbers("duration", 1.0), table.numbers("weight", 1.0)
    for column, values in (("duration", duration), ("weight", weight)):
        message = "{value} is not above 0; give a positive number, or delete the period"
        faults.rows(table, values <= 0, column, message)
    before = after.clip(-1) if table.given("after").any() else np.arange(table.size) - 1
    periods = Periods(pd.Index(table.labels("period").expand(), dtype=object), duration, weight, before)
    if (unrooted := before[periods.root] >= 0).any():
        on_loop = np.isin(np.arange(table.size), periods.root[unrooted])
        message = "{value} leads back to this period, in a loop; leave `after` blank for a first period"
        faults.rows(table, on_loop, "after", message)
        return Periods(periods.names, duration, weight, np.arange(table.size) - 1)
    return periods
