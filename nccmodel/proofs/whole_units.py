"""A separable game in whole units: what one more unit earns, with its sign exact.

The paper's f(q, Q) = profit(q + 1, Q + 1) - profit(q, Q) is computed in floats with a bound on its
rounding, and again in decimals only where that bound leaves the sign open.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.families import CURVED_COSTS
from nccmodel.maths.functions import Array
from nccmodel.maths.whole_steps import EXACT, as_decimal, exactly, unit_change
from nccmodel.proofs.properties import concave_prices, separable_costs, separable_obstacle

LARGEST_TOTAL = 2.0**52  # up to here a float holds every whole number and its successor
# Bounds on the rounding of one more unit's profit, as shares of its terms: for polynomials, and otherwise.
PLAIN_ROUNDING, CURVED_ROUNDING = 4e-15, 1e-10
_TIE = Decimal("1e-90")  # of a profit: far above the rounding of 120 digits, and below any real gain


def whole_unit_obstacle(game: Game) -> str | None:
    if reason := separable_obstacle(game, takes_kinks=False):
        return reason
    if (game.conduct != 1).any():
        edge = int((game.conduct != 1).argmax())
        return (
            f"{game.edge_name(edge)} has conduct {game.conduct[edge]:g}, and in whole units only "
            "conduct 1 is sure to have an equilibrium"
        )
    lower, upper = _whole_bounds(game)
    if (lower < 0).any():
        return f"{game.edge_name(int(lower.argmin()))} has a minimum below 0, and whole units are only sold"
    if (lower > upper).any():
        name = game.edge_name(int((lower > upper).argmax()))
        return f"no whole quantity lies between the minimum and the capacity of {name}"
    return None


def _whole_bounds(game: Game) -> tuple[Array, Array]:
    capacity = np.minimum(game.costs["edges"].capacity, game.costs["firms"].capacity[game.edge_firm])
    return np.ceil(game.numbers("edges", "minimum")) + 0.0, np.floor(capacity)


class WholeUnits:
    def __init__(self, game: Game) -> None:
        self.game, self.costs = game, separable_costs(game)
        self.lower, self.upper = _whole_bounds(game)
        polynomial = (concave_prices(game) & ~game.prices.has("entropy"))[game.edge_market]
        self.rounding = np.where(polynomial & ~self.costs.has(*CURVED_COSTS), PLAIN_ROUNDING, CURVED_ROUNDING)
        self.top = np.nan_to_num(np.abs(game.prices(np.zeros(game.count("markets")))), posinf=0)
        self.evaluations = 0

    def profit(self, edge: int, quantity: int, total: int) -> Decimal:
        with decimal.localcontext(EXACT):
            exposure = quantity - as_decimal(self.game.contract[edge])
            revenue = exposure and exposure * exactly(
                self.game.prices, int(self.game.edge_market[edge]), total
            )
            return revenue - exactly(self.costs, edge, quantity)

    def gain(self, edge: int, quantity: int, total: int, more: int) -> float:
        """The exact change in profit from selling `more`."""
        before, after = self.profit(edge, quantity, total), self.profit(edge, quantity + more, total + more)
        with decimal.localcontext(EXACT):
            change = after - before
            tie = change.is_finite() and abs(change) <= _TIE * abs(before)
        return -np.inf if change.is_nan() else 0.0 if tie else float(change)

    def best_gains(self, sales: Array, edges: Array, others: Array) -> Array:
        """For these edges: the exact gain from the best of a few whole quantities, or 0.

        They are the least allowed, those next to the edge's own, and those around its column of `others`.
        """
        totals, gains = self.game.by_market(sales)[self.game.edge_market], []
        for edge, reals in zip(edges.tolist(), others.T):
            now, total = int(sales[edge]), int(totals[edge])
            trials = {
                now - 1,
                now + 1,
                int(self.lower[edge]),
                *map(int, np.floor(reals)),
                *map(int, np.ceil(reals)),
            } - {now}
            allowed = [q for q in trials if self.lower[edge] <= q <= self.upper[edge]]
            gains.append(max([0.0, *(self.gain(edge, now, total, q - now) for q in allowed)]))
        return np.array(gains)

    def next_unit(self, totals: Array, exact: bool) -> Callable[[Array, Array], Array]:
        """f(q, totals) as a function of q and of the edges wanted. Unless exact, near ties are ties."""
        game, market = self.game, self.game.edge_market
        price, fall = game.prices(totals + 1), unit_change(game.prices, totals)[0][market]
        price, price_size = price[market], (np.abs(price) + self.top)[market]
        undefined = np.isnan(price)

        def f(quantity: Array, wanted: Array) -> Array:
            self.evaluations += int(wanted.sum())
            exposure = quantity - game.contract
            loss = np.where(exposure == 0, 0, exposure * fall)
            cost, cost_size = unit_change(self.costs, quantity)
            value = price + loss - cost
            unsure = (
                ~(np.abs(value) > self.rounding * (price_size + np.abs(loss) + cost_size))
                & wanted
                & ~undefined
            )
            value[undefined] = -np.inf
            if exact:
                for edge in np.flatnonzero(unsure).tolist():
                    value[edge] = self.gain(edge, int(quantity[edge]), int(totals[market[edge]]), 1)
            else:
                value[unsure] = 0
            return value

        return f

    def unit_gains(self, sales: Array) -> Array:
        """By edge: the exact gain from the better of one unit more and one unit less, or 0."""
        totals = self.game.by_market(sales)
        with np.errstate(all="ignore"):
            can_rise, can_fall = sales < self.upper, sales > self.lower
            rise = self.next_unit(totals, True)(sales, can_rise)
            fall = -self.next_unit((totals - 1).clip(0), True)((sales - 1).clip(0), can_fall)
        return np.maximum(np.where(can_rise, rise, 0), np.where(can_fall, fall, 0)).clip(0)
