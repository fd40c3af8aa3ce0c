"""The paper's nested search in its continuous form, on all separable markets at once.

For a guess D of a market's total, each firm's first-order condition gives the quantity that it would
sell. If those add up to more than D the guess was too low. Price takers with flat costs jump from all to
nothing at one price, so the answer mixes the quantities at the two ends of the last bracket.

Where firms would buy more than is sold even at D = 0, a second search finds how far above the demand
curve they bid the price. Where demand has kinks, the guess is the parameter of parametric_demand.py.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.natural_residual import lowest_residual, rounding_at_poles
from nccmodel.mcp.polish import polish
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess, settle
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import separable_costs
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.nested_search.search_settings import SETTINGS
from nccmodel.solvers.offer_curves import OfferCurves, float_midpoint
from nccmodel.solvers.parametric_demand import ParametricDemand, Place


def solve(problem: Problem, options: Options) -> Outcome:
    trace = Trace(options)
    with np.errstate(all="ignore"):
        offered = MarketOffers(problem)
        best = assess(problem, _whole_point(problem, offered.kinked, *_Search(offered, options, trace).run()))
        if best.residual > options.target and options.seconds_left > 0:
            system = newton_system(problem, estimate_scales(problem))
            best = lowest_residual(best, polish(system, best.point, options.target, SETTINGS.polish_steps)[0])
    trouble = "no total matches what the firms would then sell"
    return Outcome(best, len(trace.rows), trace=trace.rows, trouble=trouble)


def _whole_point(problem: Problem, kinked: ParametricDemand | None, sales: Array, guess: Array) -> Point:
    game, total, x = problem.game, problem["total"], np.zeros(len(problem.lower))
    x[problem["sales"]] = sales
    if kinked:
        point = Point(x, np.zeros(len(problem.b)))
        kinked.fill(point, guess[kinked.markets])
        point = settle(problem, point)
        point.y[problem["firm_balance"]] = problem.own_costs(point.x, 1)[total]
    else:
        point = infer_multipliers(problem, x)
    premium = np.where(game.demand.has_kinks, 0, -guess).clip(0)
    if kinked or premium.any():
        point.y[problem["market_balance"]] += premium
        # A firm with a capacity has one edge. Its capacity earns the margin that is left where it is full,
        # or so near the top of a scarcity curve that rounding hides its marginal cost.
        unmet, noise = (
            game.by_firm(-problem.gap(point)[problem["sales"]]),
            rounding_at_poles(problem, point.x)[total],
        )
        is_full = point.x[total] >= problem.upper[total]
        point.y[problem["firm_balance"]] += unmet.clip(-noise, np.where(is_full, np.inf, noise))
    return point


class MarketOffers:
    """What each firm would sell, given a guess of its market's total. Below 0, that is a price premium."""

    def __init__(self, problem: Problem) -> None:
        self.game = game = problem.game
        upper = np.minimum(problem.upper[problem["sales"]], problem.upper[problem["total"]][game.edge_firm])
        self.offers = OfferCurves(separable_costs(game), problem.lower[problem["sales"]], upper)
        self.kinked = ParametricDemand(problem, estimate_scales(problem)) if problem.layout.kinks else None

    def place(self, guess: Array) -> Place:
        total = guess.clip(0)
        place = Place(total, self.game.prices(total) + (total - guess), -self.game.prices(total, 1))
        if self.kinked:
            for values, kinked in zip(place, self.kinked(guess[self.kinked.markets])[0]):
                values[self.kinked.markets] = kinked
        return place

    def __call__(self, guess: Array) -> Array:
        return self._at(self.place(guess))

    def excess(self, guess: Array) -> Array:
        """By market: what would be sold beyond the total."""
        place = self.place(guess)
        return self.game.by_market(self._at(place)) - place.quantity

    def _at(self, place: Place) -> Array:
        game, market = self.game, self.game.edge_market
        steepness = game.conduct * place.steepness[market] + 0.0
        sales, _ = self.offers(place.price[market] + steepness * game.contract, steepness)
        # Without buyers, twice the total is enough to show that it is too low.
        most = np.where(game.market_has_buyer, SETTINGS.largest, 2 * place.quantity.clip(SETTINGS.smallest))
        return sales.clip(-SETTINGS.largest, most[market])


class _Search:
    def __init__(self, offered: MarketOffers, options: Options, trace: Trace) -> None:
        self.game, self._offered = offered.game, offered
        self.options, self.trace = options, trace

    def run(self) -> tuple[Array, Array]:
        """The sales, and each market's last guess."""
        low, high = self._bracket(lambda guess: self._offered.excess(guess) > 0)
        if (outbid := self.game.market_has_buyer & (low == 0)).any():
            nearer, further = self._bracket(lambda premium: self._offered.excess(-premium) < 0)
            low, high = np.where(outbid, -further, low), np.where(outbid, -nearer, high)
        guess = np.where(outbid, high, low)
        sales = self._mixed(self._offered(high), self._offered(low), self._offered.place(guess).quantity)
        return np.where(((low > 0) | outbid)[self.game.edge_market], sales, 0), guess

    def _bracket(self, is_too_low: Callable[[Array], Array]) -> tuple[Array, Array]:
        """By market: two neighbouring floats, of which the first is too low, or is 0."""
        count = self.game.count("markets")
        low, high = np.zeros(count), np.full(count, SETTINGS.largest)
        while self.options.seconds_left > 0:
            guess = float_midpoint(np.maximum(low, SETTINGS.smallest), high)
            if not (searching := (guess > low) & (guess < high)).any():
                break
            too_low = is_too_low(guess)
            low, high = np.where(searching & too_low, guess, low), np.where(searching & ~too_low, guess, high)
            self.trace.add(bracket=float(((high - low) / high)[low > 0].max(initial=1.0 * (not low.any()))))
        return low, high

    def _mixed(self, less: Array, more: Array, demand: Array) -> Array:
        """Sales between `less` and `more` that add up to the demand, starting from those nearest to 0."""
        game, market = self.game, self.game.edge_market
        nearest = np.maximum(less, np.minimum(more, 0))
        missing = demand - game.by_market(nearest)
        room = np.where(missing[market] > 0, more, less) - nearest
        return nearest + room * np.nan_to_num(missing / game.by_market(room)).clip(0, 1)[market]
