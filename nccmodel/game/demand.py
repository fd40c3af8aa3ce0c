"""Each market's true demand: its own curve, and the segments that parts add to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import greatest_by, least_by, sum_by
from nccmodel.maths.kinked_curves import KinkedCurves, LinearSegments, least_root


class Segments(NamedTuple):
    """Buyers, or sellers whose response firms foresee, for some `rows` of a table.

    The numbers are inputs, and so need not be floats.
    """

    table: str
    rows: Array
    market: Array
    sign: float  # 1 if they buy, and -1 if they sell
    threshold: Any  # the price of the first unit
    slope: Any  # how far the price must move for one more unit, or 0
    capacity: Any
    is_demand: bool = True  # whether they shape what is consumed, or else supply it


class Demand:
    """Arrays are by market. Without segments, each of the curves here is the markets' own."""

    def __init__(self, own: Functions, segments: Mapping[str, Segments]) -> None:
        self.own, self.segments = own, segments
        every = segments.values()
        self._buyers = _joined(each for each in every if each.sign > 0)
        self._caps = _joined(each for each in every if each.sign < 0 and each.is_demand)
        self._supply = _joined(each for each in every if not each.is_demand)
        self.all_segments = _joined(every)
        self.has_kinks = self._has(self.all_segments)
        self.has_groups, self.has_cap, self.has_supply = map(
            self._has, (self._buyers, self._caps, self._supply)
        )
        self.is_shared = self.has_groups | self.has_cap  # what is consumed is then not read off the own curve

    def _has(self, segments: LinearSegments) -> Array:
        return np.bincount(segments.row[segments.capacity > 0], minlength=self.own.size) > 0

    @cached_property
    def own_top(self) -> Array:
        return np.where(self.own.has("none"), -np.inf, self.own(np.zeros(self.own.size)))

    @cached_property
    def first_buyers_price(self) -> Array:
        return np.maximum(self.own_top, greatest_by(self._buyers.row, self._buyers.threshold, self.own.size))

    @cached_property
    def cap(self) -> Array:
        return least_by(self._caps.row, self._caps.threshold, self.own.size)

    @cached_property
    def top(self) -> Array:
        """The price at which the first unit is consumed."""
        return np.minimum(self.first_buyers_price, self.cap)

    @cached_property
    def willingness_to_pay(self) -> Functions | KinkedCurves:
        """For the last unit consumed, whatever the cap."""
        return self._curves(self._buyers)

    @cached_property
    def consumer_prices(self) -> Functions | KinkedCurves:
        """As a function of what is consumed."""
        return self._curves(self._buyers, self._caps)

    @cached_property
    def residual_prices(self) -> Functions | KinkedCurves:
        """As a function of what is consumed less what fringes supply. It is the curve that firms face."""
        return self._curves(self._buyers, self._caps, self._supply)

    @cached_property
    def least_residual(self) -> Array:
        """Where that curve starts, as nothing is consumed."""
        return -self._traded(self._supply, self.top)

    @cached_property
    def has_convex_kink(self) -> Array:
        """Where a further buyer starts, or a fringe becomes full, as the price falls or rises past it."""
        buyers, supply, top = self._buyers, self._supply, self.top
        late = buyers.row[buyers.threshold < top[buyers.row]]
        with np.errstate(all="ignore"):
            end = supply.threshold + supply.slope * supply.capacity
        fills = supply.row[(end <= top[supply.row]) & (supply.capacity > 0) & np.isfinite(supply.capacity)]
        own_is_late = np.isfinite(self.own_top) & (self.own_top < top)
        return own_is_late | (np.bincount(np.append(late, fills), minlength=len(top)) > 0)

    @property
    def is_flat(self) -> Array:
        """By segment, and then by kinked market for its own curve."""
        own = self.own.has("linear") & (self.own.parameter("slope") == 0)
        return np.append(self.all_segments.slope == 0, own[self.has_kinks])

    @property
    def straight_buyers_and_supply(self) -> tuple[LinearSegments, LinearSegments]:
        """In the markets with kinks. The buyers include the own curves that are straight."""
        offers = self._supply.capacity > 0
        return (
            self._with_own_lines(self._buyers, self.own.has("linear") & self.has_kinks),
            LinearSegments(*(values[offers] for values in self._supply)),
        )

    def wanted_at(self, price: Array, markets: Array) -> Array:
        """What would be consumed just above these prices. Only the `markets` in this mask are computed."""
        own = self.own
        with np.errstate(all="ignore"):
            wanted = np.where(price < self.own_top, (self.own_top - price) / own.parameter("slope"), 0.0)
        if (rows := np.flatnonzero(markets & ~own.has("linear", "none"))).size:
            curves = own.take(rows)
            wanted[rows] = least_root(lambda quantity: curves(quantity) > price[rows], rows.shape)
        return wanted + self._traded(self._buyers, price)

    def _traded(self, segments: LinearSegments, price: Array) -> Array:
        with np.errstate(all="ignore"):
            margin = segments.sign * (segments.threshold - price[segments.row])
            amounts = np.where(margin >= 0, np.fmin(margin / segments.slope, segments.capacity), 0.0)
        return sum_by(segments.row, amounts, len(price))

    def _curves(self, *kinds: LinearSegments) -> Functions | KinkedCurves:
        segments = LinearSegments(*map(np.concatenate, zip(*kinds)))
        if not len(segments.row):
            return self.own
        # A straight curve is one more segment, which spares the search for roots.
        straight = self.own.has("linear") & (np.bincount(segments.row, minlength=self.own.size) > 0)
        segments = self._with_own_lines(segments, straight)
        return KinkedCurves.of(self.own, ~straight & ~self.own.has("none"), segments)

    def _with_own_lines(self, segments: LinearSegments, markets: Array) -> LinearSegments:
        rows, ones = np.flatnonzero(markets), np.ones(markets.sum())
        lines = LinearSegments(
            rows, ones, self.own_top[rows], self.own.parameter("slope")[rows], np.inf * ones
        )
        return LinearSegments(*map(np.concatenate, zip(segments, lines)))


def _joined(kinds: Iterable[Segments]) -> LinearSegments:
    found = [(np.empty(0, int), *np.empty((4, 0)))]
    found += [
        (each.market, np.full(len(each.market), each.sign), each.threshold, each.slope, each.capacity)
        for each in kinds
    ]
    return LinearSegments(*map(np.concatenate, zip(*found)))
