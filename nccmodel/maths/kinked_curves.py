"""Inverse demand curves with kinks: the price at which buyers, less price-taking sellers, take a quantity.

Each row has a smooth curve of its own, or none, and linear segments that buy or sell. Between two prices at
which a segment starts or stops, the quantity taken at the price p is

    z(p) + level - response x p,

where z is the inverse of the row's own curve if that is in use. A flat segment gives a flat piece.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.maths.groups import greatest_by, number_within
from nccmodel.maths.intervals import Interval, enclose

_WAYS = 16  # each round of the search for a root cuts its range into this many parts
_FARTHEST = 1e150  # a root beyond this quantity counts as infinite
_ROUNDING = 8 * np.finfo(float).eps  # of the terms that add up to a quantity


class LinearSegments(NamedTuple):
    """Each buys (sign 1) or sells (sign -1) from the price `threshold` on, up to its capacity."""

    row: Array
    sign: Array
    threshold: Array
    slope: Array  # how far the price must move for one more unit, or 0
    capacity: Array  # infinite for a buyer

    @property
    def end(self) -> Array:
        """The price at which a seller reaches its capacity."""
        with np.errstate(all="ignore"):
            return self.threshold + np.where(self.slope > 0, self.slope * self.capacity, 0)


@dataclass(frozen=True)
class KinkedCurves:
    """The arrays have a row for each curve and a column for each piece, in the order of rising quantity."""

    own: Functions
    start: Array  # the quantity at which the piece starts
    level: Array
    response: Array
    on_own: Array
    flat_price: Array  # NaN unless the piece is flat

    @classmethod
    def of(cls, own: Functions, has_own: Array, segments: LinearSegments) -> KinkedCurves:
        with np.errstate(all="ignore"):
            kinked = np.bincount(segments.row, minlength=own.size) > 0
            top = np.where(has_own & kinked, own(np.zeros(own.size)), np.inf)
            rows = np.concatenate([np.arange(own.size), segments.row, segments.row])
            events = falling_by_row(rows, np.concatenate([top, segments.threshold, segments.end]), own.size)
            above = np.pad(events, ((0, 0), (1, 0)), constant_values=np.inf)
            below = np.pad(events, ((0, 0), (0, 1)), constant_values=-np.inf)
            level, response = stretch_sums(segments, above, below)
            on_own = has_own[:, None] & (top[:, None] >= above)
            on_curve = np.zeros(events.shape)
            if (curved := np.flatnonzero(has_own & kinked)).size:
                curves, prices = own.take(curved), events[curved].T
                on_curve[curved] = least_root(lambda z: curves(z) > prices, prices.shape).T
            before, after = (
                np.where(
                    events > -np.inf,
                    np.where(on_own[:, side], on_curve, 0) + level[:, side] - response[:, side] * events,
                    np.inf,
                )
                for side in (slice(-1), slice(1, None))
            )
        # Only a flat segment parts the two, and rounding must not pass for one.
        flat = np.zeros(events.shape, bool)
        is_flat = (segments.slope == 0) & (segments.capacity > 0)
        np.logical_or.at(
            flat, segments.row[is_flat], events[segments.row[is_flat]] == segments.threshold[is_flat, None]
        )
        # Nothing is bought above the highest price, so the piece below it is extended in place of those.
        highest = greatest_by(
            segments.row, np.where(segments.sign > 0, segments.threshold, -np.inf), own.size
        )
        highest = np.where(has_own, np.maximum(highest, top), highest)[:, None]
        before[events >= highest] = after[(events > highest) | ((events == highest) & ~flat)] = -np.inf
        start = _interleaved(
            np.pad(after, ((0, 0), (1, 0)), constant_values=-np.inf), np.where(flat, before, after)
        )
        return cls(
            own,
            np.maximum.accumulate(start, axis=1),
            _interleaved(level, 0.0),
            _interleaved(response, 0.0),
            _interleaved(on_own, False),
            _interleaved(np.full(level.shape, np.nan), events),
        )

    @property
    def size(self) -> int:
        return len(self.start)

    def take(self, rows: Array) -> KinkedCurves:
        return KinkedCurves(
            self.own.take(rows), *(getattr(self, field.name)[rows] for field in fields(self)[1:])
        )

    def __call__(self, x: Array, order: int = 0) -> Array:
        """The price, or its first or second derivative on the side of larger quantities."""
        piece = (np.arange(self.size), (x[..., None] >= self.start).sum(axis=-1).clip(1) - 1)
        level, response, flat_price = self.level[piece], self.response[piece], self.flat_price[piece]
        with np.errstate(all="ignore"):
            values = ((level - x) / response, -1 / response, np.zeros(x.shape))[order]
            if (on_own := self.on_own[piece]).any():
                z = self._on_own_curve(x - level, np.where(on_own, response, 0))
                damping = 1 - np.where(response > 0, response * self.own(z, 1), 0) if order else 1.0
                values = np.where(on_own, self.own(z, order) / damping ** (2 * order - 1), values)
        return np.where(np.isnan(flat_price), values, 0.0 if order else flat_price)

    def _on_own_curve(self, rest: Array, response: Array) -> Array:
        """The z at which z - response x P(z) = rest."""
        if not response.any():
            return rest.clip(0)
        return np.where(
            response > 0, least_root(lambda z: z - response * self.own(z) < rest, rest.shape), rest.clip(0)
        )

    def enclose(self, x: Interval, highest: int) -> Sequence[Interval]:
        """Over intervals, with derivatives up to the `highest` order. A kink leaves the second unbounded."""
        low, high = np.full((2, highest + 1, self.size), [[[np.inf]], [[-np.inf]]])
        broken, pieces = np.zeros((highest + 1, self.size), bool), np.zeros(self.size, int)
        end = np.pad(self.start[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        for piece in range(self.start.shape[1]):
            first, last = self.start[:, piece], end[:, piece]
            rows = np.flatnonzero((first < last) & (x.low <= last) & (x.high >= first))
            within = np.maximum(x.low, first)[rows], np.minimum(x.high, last)[rows]
            pieces[rows] += 1
            for order, part in enumerate(
                self.take(rows)._enclose_piece(piece, *within, highest) if rows.size else ()
            ):
                low[order, rows] = np.minimum(low[order, rows], part.low)
                high[order, rows] = np.maximum(high[order, rows], part.high)
                broken[order, rows] |= part.broken
        low[2:, pieces > 1], high[2:, pieces > 1] = -np.inf, np.inf
        low[:, pieces == 0], high[:, pieces == 0] = np.nan, np.nan
        return [Interval(*ends) for ends in zip(low, high, broken)]

    def _enclose_piece(self, piece: int, low: Array, high: Array, highest: int) -> list[Interval]:
        level, response, on_own = self.level[:, piece], self.response[:, piece], self.on_own[:, piece]
        flat_price, zero = self.flat_price[:, piece], np.zeros(self.size)
        rest = Interval(low, high) - level + Interval(-_ROUNDING * np.abs(level), _ROUNDING * np.abs(level))
        found = [-rest / response, -1 / Interval(response), Interval(zero)][: highest + 1]
        if on_own.any():
            ends = (self._on_own_curve(end, np.where(on_own, response, 0)) for end in (rest.low, rest.high))
            z = (Interval(*ends) * Interval(1 - _ROUNDING, 1 + _ROUNDING)).within(0, np.inf)
            curve = list(enclose(self.own, z, highest))
            if highest >= 1 and response.any():
                steepness = (-curve[1]).within(0, np.inf)
                damped = [
                    -1 / (1 / steepness + response),
                    *(each / (steepness * response + 1.0) ** 3 for each in curve[2:]),
                ]
                curve[1:] = [_where(response > 0, *pair) for pair in zip(damped, curve[1:])]
            found = [_where(on_own, *pair) for pair in zip(curve, found)]
        flat = (Interval(flat_price), Interval(zero), Interval(zero))
        return [_where(np.isnan(flat_price), *pair) for pair in zip(found, flat)]


def _where(condition: Array, a: Interval, b: Interval) -> Interval:
    return Interval(
        *(np.where(condition, getattr(a, end), getattr(b, end)) for end in ("low", "high", "broken"))
    )


def falling_by_row(rows: Array, prices: Array, size: int) -> Array:
    """Each row's distinct finite prices, the highest first, padded with -inf."""
    finite = np.flatnonzero(np.isfinite(prices))
    order = finite[np.lexsort((-prices[finite], rows[finite]))]
    rows, prices = rows[order], prices[order]
    distinct = np.append(True, (np.diff(rows) != 0) | (np.diff(prices) != 0))[: len(rows)]
    place = number_within(rows[distinct])
    table = np.full((size, place.max(initial=-1) + 1), -np.inf)
    table[rows[distinct], place] = prices[distinct]
    return table


def stretch_sums(segments: LinearSegments, above: Array, below: Array) -> tuple[Array, Array]:
    """The level and response of each stretch of prices from `above` to `below`."""
    row, sign, threshold, slope, capacity = segments.row, *(values[:, None] for values in segments[1:])
    started = np.where(sign > 0, threshold >= above[row], threshold <= below[row])
    full = started & np.where(sign > 0, slope == 0, segments.end[:, None] <= below[row])
    response = np.where(started & ~full, 1 / slope, 0)
    sums = np.zeros((2, *above.shape))
    np.add.at(sums[0], row, np.where(full, sign * capacity, threshold * response))
    np.add.at(sums[1], row, response)
    return sums[0], sums[1]


def _interleaved(sloped: Array, flat: Array | float) -> Array:
    pieces = np.empty((len(sloped), 2 * sloped.shape[1] - 1), sloped.dtype)
    pieces[:, ::2], pieces[:, 1::2] = sloped, flat
    return pieces


def least_root(is_below: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """The least quantity, from 0 up, at which `is_below` stops holding. The search runs over floats' bits."""
    last = np.zeros(shape, np.int64)  # the highest bit pattern at which it holds
    step = int(np.float64(_FARTHEST).view(np.int64))
    offsets = np.arange(1, _WAYS).reshape(-1, *(1,) * len(shape))
    while step > 1:
        step = -(-step // _WAYS)
        holds = is_below((last + step * offsets).view(float))
        last += step * np.logical_and.accumulate(holds).sum(axis=0)
    found = np.where(last > 0, (last + 1).view(float), 0.0)
    return np.where(found < _FARTHEST, found, np.inf)
