"""The paper's nested binary search in whole units, on all firms and all separable markets at once.

At a total Q, firm j may sell any quantity from low_j(Q), the units that strictly pay on top of Q, to
high_j(Q), the units that do not lose within Q. The outer search finds the largest Q with
sum high_j(Q) >= Q; then sum low_j(Q) <= Q, and the firms are filled up in the order of their edges.
A firm may always sell its minimum. Each search takes O(log Q) steps, so O(n log^2 Q) evaluations in all.

That rests on firms selling less as the total grows. Where they may not, whole_totals.py looks further.
"""

from __future__ import annotations

import numpy as np

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import assess, in_whole_units
from nccmodel.proofs.properties import concave_prices
from nccmodel.proofs.whole_units import LARGEST_TOTAL, WholeUnits
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.nested_search.search_settings import SETTINGS
from nccmodel.solvers.nested_search.whole_totals import irregular_markets, largest_equilibria


class _Search:
    def __init__(self, units: WholeUnits, exact: bool, options: Options, trace: Trace) -> None:
        self.units, self.game, self.exact, self.options, self.trace = units, units.game, exact, options, trace
        self.market = self.game.edge_market
        # Where a larger total makes each firm sell less, earlier answers bracket later ones.
        self.substitutes = concave_prices(self.game)[self.market] & (self.game.contract <= 0)

    def paying_units(self, totals: Array, least: Array, most: Array, strictly: bool) -> Array:
        """The largest q from least to most whose last unit pays when it is added to the total."""
        f, least = self.units.next_unit(totals, self.exact), np.maximum(least, self.units.lower)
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
                    f"{game.label('markets', low.argmax())} takes more than {LARGEST_TOTAL:.1e} whole units, "
                    "the most that can be counted exactly; use larger units, or give the firms capacities"
                )
            guess = np.where(
                np.isinf(high),
                np.minimum(SETTINGS.growth * low + 1, LARGEST_TOTAL),
                np.floor(low / 2 + high / 2),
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

    def contented(self, totals: Array) -> tuple[Array, Array]:
        """By edge: the least and the most that it would sell of these totals, judged by single units."""
        market, upper, none = self.market, self.units.upper, np.zeros(len(self.market))
        low = self.paying_units(totals, none, np.minimum(upper, totals[market] + 1), strictly=True)
        high = self.paying_units(
            (totals - 1).clip(0), none, np.minimum(upper, totals[market]), strictly=False
        )
        return low, high

    def allocate(self, totals: Array) -> Array:
        """Sales that add up to these totals, if every firm can be content with them."""
        game, market, (low, high) = self.game, self.market, self.contented(totals)
        missing = totals - game.by_market(low)
        for edge in np.flatnonzero((high > low) & (missing > 0)[market]).tolist():
            extra = min(high[edge] - low[edge], missing[market[edge]])
            low[edge] += extra
            missing[market[edge]] -= extra
        return np.minimum(low, high)


def solve(problem: Problem, options: Options) -> Outcome:
    units, trace = WholeUnits(problem.game), Trace(options)
    with np.errstate(all="ignore"):
        for exact in (False, True):  # floats nearly always land on an answer that the exact check accepts
            search = _Search(units, exact, options, trace)
            sales = search.allocate(search.largest_total())
            gains = units.unit_gains(sales)
            if not gains.any() or options.seconds_left <= 0:
                break
        notes: list[str] = []
        if (irregular := irregular_markets(problem)).any():
            contented = _Search(units, True, options, trace).contented
            sales, notes = largest_equilibria(problem, units, irregular, sales, contented, options)
            gains = units.unit_gains(sales)
    trace.add(bracket=0.0, evaluations=units.evaluations)
    x = np.zeros(len(problem.lower))
    x[problem["sales"]] = sales
    assessment = in_whole_units(problem, assess(problem, infer_multipliers(problem, x)), sales, gains)
    trouble = "no whole quantities were found that leave every firm content, which convex demand allows"
    return Outcome(assessment, len(trace.rows) - 1, trace=trace.rows, notes=notes, trouble=trouble)
