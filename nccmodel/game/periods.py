"""Periods, and their order in a chain or a tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.maths.functions import Array
from nccmodel.tables.table import Faults, Table

WEIGHT_PARTS = ("probability", "discount", "repeats")
_ROUNDED = 1.001e-3  # of a parent's probability: three children may each have 0.333 of it


@dataclass(frozen=True)
class Periods:
    names: pd.Index
    duration: Array
    weight: Array  # as given, or else probability x discount x repeats
    before: Array  # -1 at a beginning
    discount: Array
    repeats: Array

    @property
    def count(self) -> int:
        return len(self.before)

    @property
    def expected_duration(self) -> Array:
        """What turns a rate into an expected amount, which is not discounted."""
        return self.weight / self.discount * self.duration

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

    @cached_property
    def on_branches(self) -> tuple[Array, Array]:
        """Each period once for each branch that it is on, and that branch's place among the last periods."""
        pairs = [(ends := np.flatnonzero(self.is_end), np.arange(len(ends)))]
        while (goes_on := (back := self.before[pairs[-1][0]]) >= 0).any():
            pairs.append((back[goes_on], pairs[-1][1][goes_on]))
        period, branch = map(np.concatenate, zip(*pairs))
        return period, branch

    def follow(self, periods: Array) -> Array:
        """For each of these, a mask of the periods on its branches, itself included."""
        follows = periods[:, None] == np.arange(self.count)
        back = np.where(self.before < 0, np.arange(self.count), self.before)
        for _ in range(int(self.depth.max()).bit_length()):
            follows, back = follows | follows[:, back], back[back]
        return follows


ONE_PERIOD = Periods(pd.Index([""], dtype=object), np.ones(1), np.ones(1), np.full(1, -1), *np.ones((2, 1)))


def period_numbers(read: Callable[[str], Any]) -> dict[str, Any]:
    """The numbers of Periods, from the table's columns. Those that are not given are 1."""
    found = {column: read(column) for column in ("duration", "weight", "discount", "repeats")}
    return found | {"weight": found["weight"] * read("probability") * found["discount"] * found["repeats"]}


def has_weight_parts(table: Table) -> bool:
    return any(table.given(column).any() for column in WEIGHT_PARTS)


def read_periods(table: Table, after: Array, is_ordered: bool, faults: Faults) -> Periods:
    """`after` holds the positions that the column of that name refers to.

    Unless something depends on their order, periods without `after` may be alternatives to each other.
    """
    if not table.size:
        return ONE_PERIOD
    for column in ("duration", "weight", *WEIGHT_PARTS):
        message = "{value} is not above 0; give a positive number, or delete the period"
        values = table.numbers(column, 1.0)
        faults.rows(table, values == 0 if column in WEIGHT_PARTS else values <= 0, column, message)
    is_tree, in_rows = bool(table.given("after").any()), np.arange(table.size) - 1
    periods = Periods(
        pd.Index(table.labels("period").expand(), dtype=object),
        before=after.clip(-1) if is_tree else in_rows,
        **period_numbers(lambda column: table.numbers(column, 1.0)),
    )
    if (unrooted := periods.before[periods.root] >= 0).any():
        on_loop = np.isin(np.arange(table.size), periods.root[unrooted])
        message = "{value} leads back to this period, in a loop; leave `after` blank for a first period"
        faults.rows(table, on_loop, "after", message)
        return replace(periods, before=in_rows)
    if has_weight_parts(table) and table.given("weight").any():
        message = (
            "is the product of probability, discount and repeats, so give either it or those; to keep one "
            "as a note, start its name with note_"
        )
        faults.header(table, "weight", message)
    elif has_weight_parts(table) and (is_tree or is_ordered) and not (after == -2).any():
        _check_probabilities(table, periods, is_tree, faults)
    return periods


def _check_probabilities(table: Table, periods: Periods, is_tree: bool, faults: Faults) -> None:
    own, later = table.numbers("probability", 1.0), np.flatnonzero(periods.before >= 0)
    passed_on = np.bincount(periods.before[later], own[later], periods.count)

    def describe(row: int) -> str:
        children = [repr(name) for name in periods.names[periods.before == row]]
        listed = ", ".join(children[:5]) + ", ..." * (len(children) > 5)
        order = "" if is_tree else ". Without `after`, periods follow each other in row order"
        return (
            f"is {own[row]:.6g}, but the probabilities of its children ({listed}) add up to "
            f"{passed_on[row]:.6g}; give each period's probability of being reached from the start{order}"
        )

    faults.rows(table, ~periods.is_end & (np.abs(passed_on - own) > _ROUNDED * own), "probability", describe)
