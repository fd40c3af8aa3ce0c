"""Boxes, the pieces into which branch and bound cuts the ranges of many functions of one quantity at once.

On a box, a function f is at most each of these, where c is any point of the box and d the distance from it:

    f(box)        f(c) + f'(box) d        f(c) + f'(c) d + f''(box) d^2 / 2

The first is loose but needs no smoothness. The others close in on the truth fast as the box shrinks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.intervals import Interval

# Quantities this many times larger or smaller than a row's natural size are no longer told apart.
SPAN = 1e30
# Nor are those that differ by less than this share, a few thousand times the rounding of a float.
RESOLUTION = 1e-12
# Below this many boxes a round costs Python's overhead alone, so they are cut finer to save rounds.
_FEW_BOXES = 200
# Rows are searched this many at a time, which keeps the arrays in the processor's cache.
_BATCH = 4096
# The boxes that one row may use. Many rows share a total, but each keeps enough for an ordinary curve.
_MOST_BOXES, _LEAST_BOXES, _ALL_BOXES = 20_000, 300, 2_000_000


def batches(rows: int) -> Iterator[Array]:
    for first in range(0, rows, _BATCH):
        yield np.arange(first, min(first + _BATCH, rows))


def box_budget(rows: int) -> int:
    return int(np.clip(_ALL_BOXES // max(rows, 1), _LEAST_BOXES, _MOST_BOXES))


@dataclass(frozen=True)
class Boxes:
    """Each box's row, its ends, and the row's natural size. No box has 0 strictly inside it."""

    row: Array
    low: Array
    high: Array
    size: Array
    whole: bool = False  # whether only whole numbers count

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, kept: Array) -> Boxes:
        return Boxes(self.row[kept], self.low[kept], self.high[kept], self.size[kept], self.whole)

    @property
    def interval(self) -> Interval:
        return Interval(self.low, self.high)

    @property
    def out_of_span(self) -> Array:
        ends = self.interval
        return (ends.least_size >= self.size * SPAN) | (ends.greatest_size <= self.size / SPAN)

    @property
    def is_narrow(self) -> Array:
        """Whether cutting the box again would tell nothing."""
        resolution = np.finfo(float).eps if self.whole else RESOLUTION
        return self.high - self.low <= resolution * self.interval.least_size

    @property
    def middle(self) -> Array:
        """Where to cut. Strides towards 0 and infinity square each time, so a few cross the whole span."""
        near, far, size = self.interval.least_size, self.interval.greatest_size, self.size
        outwards = np.maximum(size, near * np.maximum(2, near / size))
        inwards = np.minimum(size, far * np.minimum(0.5, far / size))
        between = np.where(far > 4 * near, np.sqrt(near) * np.sqrt(far), near / 2 + far / 2)
        cut = np.where(np.isinf(far), outwards, np.where(near == 0, inwards, between))
        cut = np.where(self.low < 0, -cut, cut)
        return np.floor(cut) if self.whole else cut

    def cut_at(self, points: Array) -> Boxes:
        """Cut each box at its point, if that lies inside."""
        start = points + self.whole
        inside = (start > self.low) & (points < self.high)
        return Boxes(
            np.append(self.row, self.row[inside]),
            np.append(self.low, start[inside]),
            np.append(np.where(inside, points, self.high), self.high[inside]),
            np.append(self.size, self.size[inside]),
            self.whole,
        )

    def split(self) -> Boxes:
        boxes = self.cut_at(self.middle)
        for _ in range(3):
            if len(boxes) < _FEW_BOXES:
                boxes = boxes.cut_at(np.where(boxes.out_of_span | boxes.is_narrow, np.nan, boxes.middle))
        return boxes

    def centres(self, slope: Interval) -> Array:
        """The best point to expand from: the higher end if the slope keeps its sign, else the middle."""
        ends = np.where(slope.high <= 0, self.low, np.where(slope.low >= 0, self.high, np.nan))
        return np.where(np.isfinite(ends) & ~slope.broken, ends, self.middle)

    def ceilings(self, over: Sequence[Interval], centre: Array, at: Sequence[Interval]) -> Array:
        """The least of the bounds above, from f and its derivatives `over` the boxes and `at` the centres.

        It is -inf where f is nowhere defined.
        """
        distance = self.interval - centre
        expanded = (at[0] + over[1] * distance).high
        if len(over) > 2:
            rise = np.maximum(
                _parabola_top(at[1].high, over[2].high, distance.high),
                _parabola_top(-at[1].low, over[2].high, -distance.low),
            )
            expanded = np.fmin(expanded, np.where(over[2].broken, np.inf, (at[0] + rise).high))
        ceiling = np.fmin(over[0].high, np.where(over[0].broken | over[1].broken, np.inf, expanded))
        return np.where(np.isnan(over[0].high), -np.inf, ceiling)


def _parabola_top(slope: Array, curvature: Array, reach: Array) -> Array:
    """The most of slope d + curvature d^2 / 2 for d from 0 to reach."""
    top = np.where(curvature < 0, np.clip(slope / -curvature, 0, reach), reach)
    height = ((Interval(top) * curvature * 0.5 + slope) * top).high
    return np.where(np.isfinite(slope + curvature + top), np.maximum(height, 0), np.inf)
