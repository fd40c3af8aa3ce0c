"""The slope that firms foresee in a market whose demand has kinks.

Such demand is made of segments: the market's own curve, groups of consumers, fringes, and what goes unserved
at a cap. Each has a share, which is 0 until the price reaches the segment and 1 once it has passed. At the
kink itself the share lies between the two, so all firms use one slope between those on the two sides:

    share in [0, 1]  complementary to  how far the price is from the segment, less what the segment trades
    steepness x the sum of share / the segment's own slope  +  the sum of flat segments' shares  >=  1

The second holds with equality unless the steepness, which is minus the slope, is 0. A fringe with a capacity
has a second share, which takes back the first once it is full. Under arbitrage, a market on the point of
consuming counts with the part 1 / (1 + excess) of its response, and 1 + excess replaces the 1 on the right.

F cannot depend on a dual, so the price is read by two variables that trade opposite amounts at it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nccmodel.game.demand import Segments
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import greatest_by, sum_by
from nccmodel.problem.layout import Kinks, Layout, Size, spread
from nccmodel.problem.payoffs import KINKS, PayoffTerm

_MOST_EXCESS = 1e6  # a market that would count with less than one over this is a junction
_USUAL_EXCESS = 3.0
_FLAT_SHARE = 2.0  # a flat segment's share runs past 1, so that a slope of 0 is strictly complementary
_READING = 1e-3  # what the two variables that read the price trade, as a share of the market
_LEAST_SLOPE = 1e-12  # of price over quantity: keeps 1 / slope finite where a curve is level


def own_curve_rows(game: Game, layout: Layout) -> Array:
    """By market: the row that shares what it consumes among its own curve and other segments, or -1."""
    shared = np.flatnonzero(game.demand.is_shared)
    if "demand_balance" not in layout.rows:
        index, has_curve = {"markets": shared}, ~game.prices.has("none")[shared]
        size = Size(market=shared)
        own = layout.variables("own_demand", index, upper=np.where(has_curve, np.inf, 0), natural_size=size)
        rows = layout.equations("demand_balance", index, multiplier="consumers_price")
        layout.put(rows, own, 1.0)
        layout.put(rows, layout.column("demand")[shared], -1.0)
        layout.on_curve[shared] = own
    return spread(game.count("markets"), shared, layout.rows["demand_balance"].positions)


def declare_kinks(game: Game, layout: Layout) -> None:
    if (markets := np.flatnonzero(game.demand.has_kinks | layout.barely_consuming | layout.needs_price)).size:
        layout.kinks = _Declaration(game, layout, markets).kinks()


class _Declaration:
    """Arrays are by market."""

    def __init__(self, game: Game, layout: Layout, markets: Array) -> None:
        self.game, self.layout, self.markets = game, layout, markets
        price, quantity = _typical(game, np.isin(np.arange(game.count("markets")), markets))
        self.unit = price / quantity
        # Conditions are scaled so that their products with their variables are money. A slope's counts as
        # much in every market and period, lest the barrier of its bound steer it in light ones.
        weight = np.repeat(game.periods.weight * game.periods.duration, len(game.names["markets"]))
        self.size = quantity
        self.square = (weight * price * quantity)[markets].mean() / (weight * self.unit)
        self.shares: list[tuple[Array, ...]] = []  # as in Kinks
        # Where inputs may change, so may which buyer is first, and then each of them has a share.
        every = game.demand.all_segments
        buyers = sum_by(every.row, every.sign > 0, len(price)) + ~game.prices.has("none")
        self.has_first = ~(game.is_mutable & (buyers > 1))

    def kinks(self) -> Kinks:
        game, layout, markets, first = self.game, self.layout, self.markets, self.layout.width
        index, square = {"markets": markets}, self.square[markets]
        self.reading = spread(game.count("markets"), markets, self._read_prices())
        natural = Size(price=square, market=markets, quantity_powers=(1, -1), price_power=0)
        steepness = layout.variables("foreseen_steepness", index, natural_size=natural)
        self.steepness = spread(game.count("markets"), markets, steepness)
        self._add("square * foreseen", {"foreseen": steepness}, {}, square=square)
        self._add_own_curves()
        for name, segments in layout.segments.items():
            self._add_segments(name, segments, game.demand.segments[name])
        self._keep_one_buyer()
        none = np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0, bool), np.empty(0, int)
        by_market = self.reading, self.steepness, self._add_excess()
        return Kinks(slice(first, layout.width), *by_market, *map(np.concatenate, zip(none, *self.shares)))

    def _add(
        self, formula: str, chosen: dict, given: dict, market: Array | None = None, **numbers: Any
    ) -> None:
        if len(next(iter(chosen.values()))):
            traits = {"given": given, "numbers": numbers, "market": market, "is_concave": True}
            self.layout.terms.append(PayoffTerm.of(KINKS, formula, chosen, **traits))

    def _read_prices(self) -> Array:
        layout, markets = self.layout, self.markets
        rate, rows = _READING / self.unit[markets], layout.rows["market_balance"].positions[markets]
        natural = Size(price=rate, market=markets, quantity_powers=(1, 0))
        for name, sign in (("price_offset", -1.0), ("price_reading", 1.0)):
            reading = layout.variables(
                name, {"markets": markets}, -np.inf, two_way=True, natural_size=natural
            )
            layout.put(rows, reading, -sign * rate)
            self._add("-rate * reading^2 / 2", {"reading": reading}, {}, rate=sign * rate)
        return reading

    def _share(
        self,
        name: str,
        index: dict,
        market: Array,
        flat: Array,
        price: Array,
        concave: bool,
        undoes: Any = -1,
    ) -> Array:
        natural = Size(price=self.size[market], market=market, quantity_powers=(0, 0))
        share = self.layout.variables(
            name, index, upper=1.0 + (_FLAT_SHARE - 1.0) * flat, natural_size=natural
        )
        self.shares.append(
            (share, market, price, np.full(len(share), concave), np.broadcast_to(undoes, len(share)))
        )
        return share

    def _add_own_curves(self) -> None:
        """The first segment to buy has no share, as it responds whenever anything is consumed."""
        game = self.game
        own = self.markets[~game.prices.has("none")[self.markets]]
        is_flat = game.prices.has("linear") & (game.prices.parameter("slope") == 0)
        is_first = (game.demand.own_top >= game.demand.first_buyers_price) & self.has_first
        first, later = own[is_first[own]], own[~is_first[own]]
        share = self._share(
            "own_demand_in_use", {"markets": later}, later, is_flat[later], game.demand.own_top[later], False
        )
        given = {"reading": self.reading[later], "traded": self.layout.on_curve[later]}
        formula = "-size * (reading - price - unit * traded) * share"
        self._add(formula, {"share": share}, given, later, size=self.size[later], unit=self.unit[later])
        for market, given, fixed in (
            (first, {}, {"share": np.where(is_flat[first], _FLAT_SHARE, 1.0)}),
            (later, {"share": share}, {}),
        ):
            flat = 1.0 * is_flat[market]
            self._add(
                "-square * share * ((1 - flat) / (least - slope) * foreseen / 2 + flat) * foreseen",
                {"foreseen": self.steepness[market]},
                given,
                market,
                square=self.square[market],
                flat=flat,
                least=_LEAST_SLOPE * self.unit[market],
                **fixed,
            )

    def _add_segments(self, name: str, segments: Segments, now: Segments) -> None:
        """`now` has the same segments in floats."""
        market, sign, traded, flat = now.market, now.sign, self.layout.column(name), now.slope == 0
        response = np.where(flat, 0.0, 1.0 / np.where(flat, 1.0, segments.slope))
        is_used = now.capacity > 0
        if self.game.is_mutable:  # the same by arithmetic alone, as a slope or capacity may leave or reach 0
            least = (_LEAST_SLOPE * self.unit[market]) ** 2
            response, flat = (top / (segments.slope**2 + least) for top in (segments.slope, least))
            is_used = self.steepness[market] >= 0

        def respond(rows: Array, share: Array | None, way: float) -> None:
            self._add(
                "-square * (response * foreseen / 2 + flat) * foreseen" + " * share" * (share is not None),
                {"foreseen": self.steepness[market[rows]]},
                {} if share is None else {"share": share},
                square=self.square[market[rows]],
                response=way * response[rows],
                flat=way * flat[rows],
            )

        def place(rows: Array, share: Array, distance: str, **numbers: Any) -> None:
            given = {"reading": self.reading[market[rows]], "traded": traded[rows]}
            sizes = {"size": self.size[market[rows]], "unit": self.unit[market[rows]]}
            self._add(f"-size * ({distance}) * share", {"share": share}, given, **sizes, **numbers)

        is_first = (
            (sign > 0)
            & (now.threshold >= self.game.demand.first_buyers_price[market])
            & self.has_first[market]
        )
        respond(np.flatnonzero(is_first), None, 1.0)
        rows = np.flatnonzero(~is_first & is_used)
        used = self._share(
            f"{name}_in_use",
            {now.table: now.rows[rows]},
            market[rows],
            flat[rows],
            now.threshold[rows],
            sign < 0,
        )
        respond(rows, used, 1.0)
        place(
            rows, used, "sign * (reading - start) - unit * traded", sign=sign, start=segments.threshold[rows]
        )
        if (limited := np.isfinite(now.capacity[rows])).any():
            rows = rows[limited]
            index, capacity = {now.table: now.rows[rows]}, segments.capacity[rows]
            full = self._share(
                f"{name}_full",
                index,
                market[rows],
                flat[rows],
                now.threshold[rows] + now.slope[rows] * now.capacity[rows],
                False,
                used[limited],
            )
            respond(rows, full, -1.0)
            end = segments.threshold[rows] + segments.slope[rows] * capacity
            place(rows, full, "end - reading + unit * (capacity - traded)", end=end, capacity=capacity)

    def _keep_one_buyer(self) -> None:
        """Where no buyer is known to be first: their shares add up to 1 or more, even if none buys."""
        if not (markets := np.flatnonzero(~self.has_first)).size:
            return
        natural = Size(price=self.size[markets], market=markets, quantity_powers=(1, 0), price_power=0)
        gap = self.layout.variables("price_above_buyers", {"markets": markets}, natural_size=natural)
        self._add("size * gap", {"gap": gap}, {}, size=self.size[markets])
        gap = spread(len(self.size), markets, gap)
        for share, market, _, is_concave, undoes in self.shares:
            own = ~is_concave & (undoes < 0) & ~self.has_first[market]
            shares, gaps, size = {"share": share[own]}, {"gap": gap[market[own]]}, self.size[market[own]]
            self._add("-size * share * gap", gaps, shares, size=size)
            self._add("size * share * gap", shares, gaps, size=size)

    def _add_excess(self) -> Array:
        game, layout = self.game, self.layout
        market = np.flatnonzero(layout.barely_consuming)
        if not market.size:
            return np.full(game.count("markets"), -1)
        size = self.size[market]
        natural = Size(_USUAL_EXCESS, price=size, market=market, quantity_powers=(0, 0))
        excess = layout.variables(
            "slope_excess", {"markets": market}, upper=_MOST_EXCESS, natural_size=natural
        )
        self._add(
            "square * excess * foreseen",
            {"foreseen": self.steepness[market]},
            {"excess": excess},
            square=self.square[market],
        )
        is_own, other = other_tops(game, layout.segments)
        self._add(
            "-size * (is_own * price + other - reading + unit * consumed) * excess",
            {"excess": excess},
            {"reading": self.reading[market], "consumed": layout.column("demand")[market]},
            market,
            size=size,
            unit=self.unit[market],
            is_own=1.0 * is_own[market],
            other=other[market],
        )
        return spread(game.count("markets"), market, excess)


def other_tops(game: Game, segments: dict[str, Segments]) -> tuple[Array, Any]:
    """By market: whether the price of the first unit consumed is its own curve's, and if not that price."""
    count = game.count("markets")
    is_own, other = game.demand.own_top == game.demand.top, np.zeros(count)
    for name, now in game.demand.segments.items():
        if now.is_demand and (rows := np.flatnonzero(now.threshold == game.demand.top[now.market])).size:
            row = spread(count, now.market[rows], rows)
            other = np.where((row >= 0) & ~is_own, segments[name].threshold[row], other)
    return is_own, other


def _typical(game: Game, wanted: Array) -> tuple[Array, Array]:
    """By market: a price near its kinks, and what is wanted at half of that. They only scale conditions."""
    count, top = game.count("markets"), game.demand.first_buyers_price
    every = game.demand.all_segments
    price = np.minimum(greatest_by(every.row, np.abs(every.threshold), count, 0.0), np.abs(top))
    price = np.where(price > 0, price, np.where(np.isfinite(top) & (top != 0), np.abs(top), 1.0))
    size = game.demand.wanted_at(np.minimum(price, top) - price / 2, wanted)
    is_size = wanted & np.isfinite(size) & (size > 0)
    return price, np.where(is_size, size, np.median(size[is_size]) if is_size.any() else 1.0)
