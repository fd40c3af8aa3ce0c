"""The paper's nested search in its continuous form, on all separable markets at once.

For a guess D of a market's total, each firm's first-order condition gives the quantity that it would
sell. If those add up to more than D the guess was too low. Price takers with flat costs jump from all to
nothing at one price, so the answer mixes the quantities at the two ends of the last bracket.

Where firms would buy more than is sold even at D = 0, a second search finds how far above the demand
curve they bid the price.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.mcp.polish import polish
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.newton_systems import newton_system
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales
from nccmodel.proofs.properties import separable_costs
from nccmodel.solvers.method_interface import Options, Outcome, Trace
from nccmodel.solvers.nested_search.search_settings import SETTINGS
from nccmodel.solvers.offer_curves import OfferCurves, float_midpoint


def solve(problem: Problem, options: Options) -> Outcome:
    trace = Trace(options)
    with np.errstate(all="ignore"):
        best = assess(problem, _with_multipliers(problem, *_Search(problem, options, trace).run()))
        if best.residual > options.target and options.seconds_left > 0:
            system = newton_system(problem, estimate_scales(problem))
            best = lowest_residual(best, polish(system, best.point, options.target, SETTINGS.polish_steps)[0])
    trouble = "no total matches what the firms would then sell"
    return Outcome(best, len(trace.rows), trace=trace.rows, trouble=trouble)


def _with_multipliers(problem: Problem, sales: Array, premium: Array) -> Point:
    game, total, x = problem.game, problem["total"], np.zeros(len(problem.lower))
    x[problem["sales"]] = sales
    point = infer_multipliers(problem, x)
    if premium.any():
        point.y[problem["market_balance"]] += premium
        # A firm with a capacity has one edge. If it is full, its capacity earns the premium.
        unmet = game.by_firm(-problem.gap(point)[problem["sales"]]).clip(0)
        point.y[problem["firm_balance"]] += np.where(point.x[total] >= problem.upper[total], unmet, 0)
    return point


class MarketOffers:
    """What each firm would sell, given its market's total and a premium on the price."""

    def __init__(self, problem: Problem) -> None:
        self.game = game = problem.game
        upper = np.minimum(problem.upper[problem["sales"]], problem.upper[problem["total"]][game.edge_firm])
        self.offers = OfferCurves(separable_costs(game), problem.lower[problem["sales"]], upper)

    def __call__(self, demand: Array, premium: Array | float = 0.0) -> Array:
        game, market = self.game, self.game.edge_market
        steepness = game.conduct * -game.prices(demand, 1)[market] + 0.0
        price = game.prices(demand) + premium
        sales, _ = self.offers(price[market] + steepness * game.contract, steepness)
        # Without buyers, twice the guess is enough to show that it is too low.
        return sales.clip(
            -SETTINGS.largest, np.where(game.market_has_buyer, SETTINGS.largest, 2 * demand)[market]
        )


class _Search:
    def __init__(self, problem: Problem, options: Options, trace: Trace) -> None:
        self.game = problem.game
        self.options, self.trace = options, trace
        self._offered = MarketOffers(problem)

    def run(self) -> tuple[Array, Array]:
        """The sales, and how far each market's price lies above its curve."""
        game, market = self.game, self.game.edge_market
        low, high = self._bracket(lambda demand: game.by_market(self._offered(demand)) > demand)
        sales = np.where(low[market] > 0, self._mixed(self._offered(high), self._offered(low), low), 0)
        none = np.zeros(len(low))
        if not (outbid := game.market_has_buyer & (low == 0)).any():
            return sales, none
        low, high = self._bracket(lambda premium: game.by_market(self._offered(none, premium)) < 0)
        traded = self._mixed(self._offered(none, low), self._offered(none, high), none)
        return np.where(outbid[market], traded, sales), np.where(outbid, low, 0)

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
