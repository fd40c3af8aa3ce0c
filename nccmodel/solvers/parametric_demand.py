"""Demand with kinks as a connected curve of (quantity, price, foreseen steepness), in one parameter.

The quantity is what is left to firms. As the parameter rises, each price at which a segment starts or stops
is passed in four pieces, of which most are empty:

    the stretch above it      the price falls. Where firms outbid all consumers, the quantity may stand still
    a convex kink             only the steepness moves, unless the bounds of the share hold it, as is usual
    flat segments             only the quantity moves
    a concave kink            only the steepness moves

Where a market's own curve is in use and not straight, the parameter moves with the quantity on that curve.
So no root is needed to evaluate it. Firms that do not buy find an equilibrium at a parameter of 0 or more.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.maths.kinked_curves import falling_by_row, least_root, stretch_sums
from nccmodel.problem.layout import spread
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales
from nccmodel.solvers.segment_shares import segment_shares
from nccmodel.solvers.segment_trades import fill_trades

_STRETCH, _CONVEX, _FLAT, _CONCAVE = _KINDS = range(4)
_ROUNDING = 1e-14  # of the terms that add up to a quantity


class Place(NamedTuple):
    """On each market's curve, or the derivatives there by the parameter."""

    quantity: Array
    price: Array
    steepness: Array


class _Pieces(NamedTuple):
    """Each is straight in a coordinate of its own, but for what the own curve adds where it `bends`."""

    low: Array  # the range of that coordinate
    high: Array
    end: Array  # the quantity there
    quantity: Array  # at a coordinate of 0
    quantity_rate: Array
    price: Array
    price_rate: Array
    steepness: Array
    steepness_rate: Array
    own: Array  # the quantity on an own curve that is not straight, unless that is the coordinate
    bends: Array
    response: Array  # of the other segments to the price, where it bends
    # The sums of segment_shares.py, where the piece starts.
    foreseen: Array
    flat: Array
    curved: Array


class ParametricDemand:
    """Arrays are by market with kinks, and `markets` lists those."""

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem, game = problem, problem.game
        self.markets = markets = np.flatnonzero(game.demand.has_kinks)
        self._rows, self._row_of = (
            np.arange(len(markets)),
            spread(game.count("markets"), markets, np.arange(len(markets))),
        )
        self._own, self._is_curved = game.prices.take(markets), ~game.prices.has("linear", "none")[markets]
        self._shares = segment_shares(problem)
        size, price = (each[problem["demand"]][markets, None] for each in (scales.quantity, scales.price))
        with np.errstate(all="ignore"):
            self._pieces = self._all_pieces(size, price / size)
            self._join(game.market_has_buyer[markets])

    def _all_pieces(self, size: Array, unit: Array) -> _Pieces:
        """A kink is as long as the market's `size`. A price that moves alone does so at the rate `unit`."""
        events, is_flat = self._events()
        self._prices = np.pad(events, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
        demand, above, below = self.problem.game.demand, self._prices[:, :-1], self._prices[:, 1:]
        cap = demand.cap[self.markets, None]
        consumes = above <= cap
        bought, supplied = (
            stretch_sums(each._replace(row=self._row_of[each.row]), above, below)
            for each in demand.straight_buyers_and_supply
        )
        level, response = (np.where(consumes, wanted, 0) + rest for wanted, rest in zip(bought, supplied))
        bends = consumes & self._is_curved[:, None] & (demand.own_top[self.markets, None] >= above)
        own = self._on_own_curve(np.minimum(above, cap))
        own_after = np.pad(own[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf)
        first, last = (
            np.where(bends, on_curve, 0) + level - np.where(response > 0, response * price, 0)
            for on_curve, price in ((own, above), (own_after, below))
        )
        for quantity in (first, last):  # or else rounding would pass for a first unit
            quantity[np.abs(quantity) < _ROUNDING * np.abs(level)] = 0
        foreseen = self._foreseen(events)
        slope = -self._own(own.T, 1).T

        pieces = _Pieces(*np.zeros((len(_Pieces._fields), len(events), len(_KINDS) * events.shape[1] + 1)))

        def put(
            kind: int, exists: Array, sums: Array, low: Array | float, high: Array, **values: Array | float
        ) -> None:
            values |= dict(
                zip(("foreseen", "flat", "curved"), sums), low=low, high=np.where(exists, high, np.nan)
            )
            for name, value in values.items():
                getattr(pieces, name)[:, kind :: len(_KINDS)] = value

        straight, still = ~bends & (response > 0), ~bends & (response == 0)
        put(
            _STRETCH,
            np.isfinite(level) & (above > below),
            foreseen[..., ::2],
            np.select([bends, straight], [own, first], -above / unit),
            np.select([bends, straight], [own_after, last], -below / unit),
            end=last,
            quantity=np.where(straight, 0, level),
            quantity_rate=~still,
            price=np.where(straight, level / response, 0),
            price_rate=np.select([bends, straight], [0, -1 / response], -unit),
            steepness=_steepness(foreseen[..., ::2], slope),
            own=own,
            bends=bends,
            response=response,
        )
        at_event = {"price": events, "own": own[:, 1:]}
        states = foreseen[..., :-1:2], foreseen[..., 1::2], foreseen[..., 2::2]
        steepness = [_steepness(state, slope[:, 1:]) for state in states]
        put(
            _FLAT,
            is_flat,
            states[1],
            last[:, :-1],
            first[:, 1:],
            end=first[:, 1:],
            quantity_rate=1,
            steepness=steepness[1],
            **at_event,
        )
        for step, (kind, quantity) in enumerate(((_CONVEX, last[:, :-1]), (_CONCAVE, first[:, 1:]))):
            rate = (steepness[step + 1] - steepness[step]) / size
            exists = np.isfinite(events + quantity + rate) & (rate != 0)
            values = {
                "end": quantity,
                "quantity": quantity,
                "steepness": steepness[step],
                "steepness_rate": rate,
            }
            put(kind, exists, states[step], 0, size, **values, **at_event)
        return pieces._replace(bends=pieces.bends > 0)

    def _events(self) -> tuple[Array, Array]:
        """The prices at which a segment starts or stops, from the highest, and which have a flat one."""
        shares, row = self._shares, self._row_of[self._shares.market]
        events = falling_by_row(row, shares.price, len(self.markets))
        event = (events[row] > shares.price[:, None]).sum(axis=1)
        self._moves_on = np.where(
            shares.price < np.inf, len(_KINDS) * event + np.where(shares.is_concave, _CONCAVE, _CONVEX), -1
        )
        is_flat = np.zeros(events.shape, bool)
        is_flat[row[shares.flat > 0], event[shares.flat > 0]] = True
        return events, is_flat

    def _foreseen(self, events: Array) -> Array:
        """The three sums of shares, before and after each kink."""
        shares, kinks = self._shares, np.arange(2 * events.shape[1] + 1)
        values = np.where(2 * kinks > self._moves_on[:, None], shares.below[:, None], shares.above[:, None])
        sums = np.zeros((3, len(events), len(kinks)))
        for total, weight in zip(sums, (shares.response, shares.flat, shares.curved)):
            np.add.at(total, self._row_of[shares.market], weight[:, None] * values)
        return sums

    def _on_own_curve(self, prices: Array) -> Array:
        quantities = np.where(prices > -np.inf, 0.0, np.inf)
        top = self.problem.game.demand.own_top[self.markets, None]
        rows, _ = in_use = np.nonzero(self._is_curved[:, None] & (prices < top) & np.isfinite(prices))
        if rows.size:
            curves, wanted = self._own.take(rows), prices[in_use]
            quantities[in_use] = least_root(lambda quantity: curves(quantity) > wanted, rows.shape)
        return quantities

    def _join(self, has_buyer: Array) -> None:
        """Lay the pieces end to end. The first with a quantity above 0 has the parameter as its coordinate.

        Where no firm buys, that piece is extended in place of those before it.
        """
        pieces = self._pieces
        exists = pieces.low < pieces.high
        number = np.arange(exists.shape[1])
        origin = (exists & (pieces.end > 0)).argmax(axis=1)[:, None]
        exists &= has_buyer[:, None] | (number >= origin)
        self._number = np.argsort(~exists, axis=1, kind="stable")[:, : exists.sum(axis=1).max()]
        exists, *kept = (np.take_along_axis(each, self._number, axis=1) for each in (exists, *pieces))
        self._pieces = pieces = _Pieces(*kept)
        shift = np.where(exists[:, 1:], pieces.high[:, :-1] - pieces.low[:, 1:], 0)
        follows = self._number[:, 1:] > origin
        self._offset = np.zeros(exists.shape)
        self._offset[:, 1:] += np.where(follows, shift, 0).cumsum(axis=1)
        self._offset[:, :-1] -= np.where(follows, 0, shift)[:, ::-1].cumsum(axis=1)[:, ::-1]
        self.corners = np.where(exists, self._offset + pieces.low, np.inf)[:, 1:]

    def _locate(self, parameter: Array) -> tuple[tuple[Array, Array], _Pieces, Array]:
        index = self._rows, (parameter[:, None] >= self.corners).sum(axis=1)
        return index, _Pieces(*(each[index] for each in self._pieces)), parameter - self._offset[index]

    def __call__(self, parameter: Array) -> tuple[Place, Place]:
        """The places, and their derivatives on the side of larger parameters."""
        _, piece, along = self._locate(parameter)
        rates = Place(piece.quantity_rate, piece.price_rate, piece.steepness_rate)
        place = Place(
            *(
                start + rate * along
                for start, rate in zip((piece.quantity, piece.price, piece.steepness), rates)
            )
        )
        place = place._replace(steepness=place.steepness.clip(0))
        if not piece.bends.any():
            return place, rates
        price, slope, curvature = (self._own(along.clip(0), order) for order in range(3))
        steepness = _steepness((piece.foreseen, piece.flat, piece.curved), -slope)
        others = np.where(piece.response > 0, piece.response * np.array([price, slope]), 0)
        bent = Place(place.quantity - others[0], price, steepness)
        bent_rates = Place(
            1 - others[1], slope, np.nan_to_num(-curvature * piece.curved * (steepness / slope) ** 2)
        )
        return Place(*np.where(piece.bends, bent, place)), Place(*np.where(piece.bends, bent_rates, rates))

    def fill(self, point: Point, parameter: Array) -> None:
        """Write the prices, what each segment trades, and the variables of the kinks into the point."""
        problem, markets, (x, y) = self.problem, self.markets, point
        (index, piece, along), (place, _) = self._locate(parameter), self(parameter)
        number, own = self._number[index], np.where(piece.bends, along.clip(0), piece.own)
        # Rounding must not take the price past a flat segment.
        highest, lowest = (self._prices[self._rows, number // len(_KINDS) + side] for side in (0, 1))
        y[problem["market_balance"]][markets] = place.price.clip(lowest, highest)
        assert problem.layout.kinks
        x[problem.layout.kinks.steepness[markets]] = place.steepness
        self._fill_shares(x, number, place.steepness, -self._own(own, 1))
        sold, on_curve = np.zeros((2, len(self._row_of)))
        sold[markets], on_curve[markets] = place.quantity, own
        fill_trades(problem, point, sold, on_curve)

    def _fill_shares(self, x: Array, number: Array, steepness: Array, slope: Array) -> None:
        """On a kink, the shares that lie there go the same part of their way."""
        shares, row = self._shares, self._row_of[self._shares.market]
        weight = (
            steepness[row] * (shares.response + np.where(shares.curved > 0, 1 / slope[row], 0)) + shares.flat
        )
        value = np.where(number[row] > self._moves_on, shares.below, shares.above)
        way = np.where(number[row] == self._moves_on, shares.below - shares.above, 0)
        part = (1 - sum_by(row, weight * value, len(number))) / sum_by(row, weight * way, len(number))
        value += way * np.nan_to_num(part).clip(0, 1)[row]
        x[shares.column[shares.column >= 0]] = value[shares.column >= 0]


def _steepness(sums: Iterable[Array], slope: Array) -> Array:
    foreseen, flat, curved = sums
    return np.where(flat >= 1, 0, (1 - flat) / (foreseen + np.where(curved > 0, curved / np.abs(slope), 0)))
