"""The global maxima of many functions of one quantity, by branch and bound.

Each round bounds every function on each of its boxes, drops the boxes that cannot beat the best point seen,
and cuts the rest. No peak can be missed, however narrow: its box is never dropped.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nccmodel.maths.boxes import Boxes, batches, box_budget
from nccmodel.maths.functions import Array
from nccmodel.maths.intervals import Interval

# The functions of some rows over intervals, with their derivatives up to the given order.
Enclosure = Callable[[Array, Interval, int], Sequence[Interval]]
# Once a point beats the start, this share of its lead is precision enough.
_SHARE_OF_GAIN = 1e-9


@dataclass(frozen=True)
class Maxima:
    """By row: the best point found, the least that it gains on the start, and the most that any can gain."""

    best: Array
    gain: Array
    ceiling: Array


def maximise(
    function: Enclosure,
    start: Array,
    bounds: tuple[Array, Array],
    size: Array,
    precision: Array,
    *,
    whole: bool = False,
    seconds: float = np.inf,
) -> Maxima:
    """Close the gap between gain and ceiling to `precision`, unless boxes or time run out first."""
    count, deadline = len(start), time.perf_counter() + seconds
    found = Maxima(start.astype(float), np.zeros(count), np.zeros(count))
    spent, budget = np.zeros(count, int), box_budget(count)
    with np.errstate(all="ignore"):
        (baseline,) = function(np.arange(count), Interval(start), 0)
        for rows in batches(count):
            boxes = Boxes(rows, bounds[0][rows], bounds[1][rows], size[rows], whole)
            boxes = boxes.cut_at(np.zeros(len(rows)))
            boxes = boxes.cut_at(start[boxes.row])
            while len(boxes := boxes.split()):
                ceiling, row = _explore(function, boxes, baseline, found), boxes.row
                np.add.at(spent, row, 1)
                gain = found.gain[row]
                beaten = ceiling <= gain + np.maximum(precision[row], _SHARE_OF_GAIN * gain)
                last = beaten | boxes.is_narrow | (spent[row] > budget) | (time.perf_counter() > deadline)
                counted = last & ~boxes.out_of_span
                np.maximum.at(found.ceiling, row[counted], ceiling[counted])
                boxes = boxes[~last & ~boxes.out_of_span]
    found.ceiling[~np.isfinite(baseline.low + baseline.high)] = np.inf
    np.maximum(found.ceiling, found.gain, out=found.ceiling)
    return found


def _explore(function: Enclosure, boxes: Boxes, baseline: Interval, found: Maxima) -> Array:
    """Try one point of each box, record those that lead, and return the most that each box can gain."""
    row = boxes.row
    over = function(row, boxes.interval, 2)
    # A start is often a peak. If the function is concave around it, expanding from there settles the box.
    start = np.where(found.gain[row] == 0, found.best[row], np.nan)
    holds_peak = (over[2].high < 0) & (boxes.low <= start) & (start <= boxes.high)
    centre = np.where(holds_peak, start, boxes.centres(over[1]))
    at = function(row, Interval(centre), 1)
    gain = np.where(at[0].broken, np.nan, at[0].low - baseline.high[row])
    np.fmax.at(found.gain, row, gain)
    leads = (gain == found.gain[row]) & (gain > 0)
    found.best[row[leads]] = centre[leads]
    return np.nan_to_num(boxes.ceilings(over, centre, at) - baseline.low[row], nan=np.inf, posinf=np.inf)
