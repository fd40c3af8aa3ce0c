"""The totals at which a separate market meets the first-order conditions, of which curves can give many.

Each total fixes what every firm would sell. So a scan over totals, finest where the price drops most, finds
those that equal their sales. Unlike firms that take turns, it also finds the equilibria that are unstable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from nccmodel.maths.functions import Array, Functions
from nccmodel.problem.problem import Problem
from nccmodel.solvers.method_interface import Options
from nccmodel.solvers.nested_search.binary_search import MarketOffers
from nccmodel.solvers.nested_search.search_settings import SETTINGS


def stationary_sales(problem: Problem, size: Array, options: Options) -> Iterator[Array]:
    """The sales at each market's largest such total, then at its next, and so on; NaN where none is left."""
    game, offered = problem.game, MarketOffers(problem)

    def is_short(demand: Array) -> Array:
        return offered.excess(demand) > 0

    grid, markets = _grid(game.prices, size), np.arange(len(size))
    short = np.array([is_short(demand) for demand in grid if options.seconds_left > 0])
    crosses = short[1:] != short[:-1]
    for _ in range(SETTINGS.most_totals):
        if options.seconds_left <= 0 or not (found := crosses.any(axis=0)).any():
            return
        gap = len(crosses) - 1 - crosses[::-1].argmax(axis=0)
        crosses[gap, markets] = False
        total = _crossing(is_short, grid[gap, markets], grid[gap + 1, markets])
        yield np.where(found[game.edge_market], offered(total), np.nan)


def _grid(prices: Functions, size: Array) -> Array:
    """Rising totals, with one column a market."""
    grid = np.linspace(0, SETTINGS.reach, SETTINGS.first_totals)[:, None] * size
    for _ in range(SETTINGS.rounds):
        steepest = np.argpartition(np.diff(prices(grid), axis=0), SETTINGS.halved_in_a_round, axis=0)[
            : SETTINGS.halved_in_a_round
        ]
        middles = np.take_along_axis((grid[1:] + grid[:-1]) / 2, steepest, axis=0)
        grid = np.sort(np.vstack([grid, middles]), axis=0)
    return grid


def _crossing(holds: Callable[[Array], Array], low: Array, high: Array) -> Array:
    at_low = holds(low)
    for _ in range(SETTINGS.halvings):
        middle = (low + high) / 2
        same = holds(middle) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high
