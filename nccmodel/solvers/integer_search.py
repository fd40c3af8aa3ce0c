"""The paper's nested binary search in whole units, on all firms and all separable markets at once.

At a total Q, firm j may sell any quantity from low_j(Q), the units that strictly pay on top of Q, to
high_j(Q), the units that do not lose within Q. The outer search finds the largest Q with
sum high_j(Q) >= Q; then sum low_j(Q) <= Q, and the firms are filled up in the order of their edges.
Q = 0 and q = 0 are always allowed. Each search takes O(log Q) steps, so O(n log^2 Q) evaluations in all.
"""

from __future__ import annotations

import numpy as np

from nccmodel.algebra.multipliers import infer_multipliers
from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem
from nccmodel.problem.properties import concave_prices
from nccmodel.problem.residual import assess
from nccmodel.problem.whole_units import LARGEST_TOTAL, WholeUnits
from nccmodel.solvers.method_interface import Options, Outcome, Trace

# With convex prices a firm's range can be empty at the total found, and a neighbouring total may work.
_NEIGHBOURS = [0, *(sign * distance for distance in range(1, 17) for sign in (-1, 1))]


class _Search:
    def __init__(self, units: WholeUnits, exact: bool, options: Options, trace: Trace) -> None:
        self.units, self.game, self.exact, self.options, self.trace = units, units.game, exact, options, trace
        self.market = self.game.edge_market
        # Where a larger total makes each firm sell less, earlier answers bracket later ones.
        self.substitutes = concave_prices(self.game)[self.market] & (self.game.contract <= 0)

    def paying_units(self, totals: Array, least: Array, most: Array, strictly: bool) -> Array:
        """The largest q from least to most whose last unit pays when it is added to the total."""
        f = self.units.next_unit(totals, self.exact)
        while (open_ := least < most).any() and self.options.seconds_left > 0:
            middle = least + np.ceil((most - least) / 2)
            gain = f((middle - 1).clip(0), open_)
            pays = gain > 0 if strictly else gain >= 0
            least, most = np.where(open_ & pays, middle, least), np.where(open_ & ~pays, middle - 1, most)
        return least

    def largest_total(self) -> Array:
        game, market, upper = self.game, self.market, self.units.upper
        low, high = np.zeros(game.count("markets")), np.full(game.count("markets"), np.inf)
        at_high, at_low = np.zeros(len(market)), np.full(len(market), np.inf)
        while (searching := high - low > 1).any() and self.options.seconds_left > 0:
            if (low >= LARGEST_TOTAL).any():
                raise InputError(
                    f"market {game.names['markets'][low.argmax()]!r} takes more than "
                    f"{LARGEST_TOTAL:.1e} whole "
                    "units, the most that can be counted exactly; use larger units, "
                    "or give the firms capacities"
                )
            guess = np.where(
                np.isinf(high), np.minimum(16 * low + 1, LARGEST_TOTAL), np.floor(low / 2 + high / 2)
            )
            most = np.minimum(np.minimum(upper, guess[market]), at_low) * searching[market]
            sales = self.paying_units((guess - 1).clip(0), np.minimum(at_high, most), most, strictly=False)
            enough = game.by_market(sales) >= guess
            low, high = np.where(searching & enough, guess, low), np.where(searching & ~enough, guess, high)
            known = self.substitutes & searching[market] & (sales < guess[market])
            at_low = np.where(known & enough[market], sales, at_low)
            at_high = np.where(known & ~enough[market], sales, at_high)
            self.trace.add(bracket=float((high - low).max()), evaluations=self.units.evaluations)
        return low

    def allocate(self, totals: Array) -> tuple[Array, Array]:
        """Sales that add up to these totals, and the markets in which every firm is content with them."""
        game, market, upper = self.game, self.market, self.units.upper
        none = np.zeros(len(market))
        low = self.paying_units(totals, none, np.minimum(upper, totals[market] + 1), strictly=True)
        high = self.paying_units(
            (totals - 1).clip(0), none, np.minimum(upper, totals[market]), strictly=False
        )
        missing = totals - game.by_market(low)
        fits = (game.by_market(low > high) == 0) & (missing >= 0) & (game.by_market(high) >= totals)
        for edge in np.flatnonzero((high > low) & (missing > 0)[market]).tolist():
            extra = min(high[edge] - low[edge], missing[market[edge]])
            low[edge] += extra
            missing[market[edge]] -= extra
        return np.minimum(low, high), fits

    def run(self) -> Array:
        totals = self.largest_total()
        sales, settled = self.allocate(totals)
        for shift in _NEIGHBOURS[1:] if self.exact else ():
            if settled.all() or self.options.seconds_left <= 0:
                break
            other, fits = self.allocate((totals + shift).clip(0))
            sales = np.where((fits & ~settled)[self.market], other, sales)
            settled |= fits
        return sales


def solve(problem: Problem, options: Options) -> Outcome:
    units, trace = WholeUnits(problem.game), Trace(options)
    with np.errstate(all="ignore"):
        for exact in (False, True):  # floats nearly always land on an answer that the exact check accepts
            sales = _Search(units, exact, options, trace).run()
            gains = units.unit_gains(sales)
            if not gains.any() or options.seconds_left <= 0:
                break
    trace.add(bracket=0.0, evaluations=units.evaluations)
    x = np.zeros(len(problem.lower))
    x[problem["sales"]] = sales
    assessment = assess(problem, infer_multipliers(problem, x)).in_whole_units(problem, sales, gains)
    trouble = (
        "no whole quantities near the continuous total leave every firm content, which convex demand allows"
    )
    return Outcome(assessment, len(trace.rows) - 1, trace=trace.rows, trouble=trouble)
