"""Every tuned constant of the semismooth Newton method."""

from __future__ import annotations

from typing import NamedTuple


class Phase(NamedTuple):
    patience: int  # how many steps may fail to halve the squared error
    shortest_step: float
    loosest_solve: float  # the relative error allowed in an iterative linear solve


class Settings(NamedTuple):
    max_steps: int = 400  # from one start
    polish_steps: int = 4
    scale_error: float = 100  # errors are shares of estimated sizes, which may be this many times too large

    # A cold start has high prices and low costs, so that the first step sees nearly every edge.
    first_demand: float = 1 / 3  # as shares of their sizes
    first_total: float = 1 / 8
    nearly_empty: float = 1e-12  # of a market's size: derivatives are taken here, as at 0 they may not exist
    steepest_fall: float = 10  # a demand that must stay above 0 shrinks by at most this factor in a step

    # Unsmoothed steps give up soon, since smoothing is there to take over. The first smoothed problem has
    # nothing to fall back on. A later one can be tried again nearer to the last.
    unsmoothed: Phase = Phase(patience=4, shortest_step=1e-3, loosest_solve=3e-2)
    first_smoothed: Phase = Phase(patience=100, shortest_step=1e-6, loosest_solve=1e-4)
    smoothed: Phase = Phase(patience=15, shortest_step=1e-6, loosest_solve=1e-4)

    # The line search, which is non-monotone without smoothing, as crossing a kink costs a little.
    sufficient_decrease: float = 1e-4  # Armijo's usual constant
    merit_memory: int = 3
    first_steps: int = 3  # these find which edges sell, even as the squared error grows by the next factor
    first_steps_growth: float = 1e4
    short_step: float = 0.1  # a step that fails at this length is far too long, and is quartered

    # The least slope of an edge, as a share of its price over its quantity: enough to keep steps finite.
    unsmoothed_proximal: float = 1e-3
    least_proximal: float = 1e-6

    # Continuation in the smoothing. Each problem need only be solved well enough to start the next.
    first_goal: float = 1e-2
    tightest_goal: float = 1e-8
    goal_per_smoothing: float = 1 / 30
    fastest_shrink: float = 0.3
    slowest_shrink: float = 0.99
    polish_below: float = 1e-3  # with less smoothing the edges that sell can be told from the rest
    least_smoothing: float = 1e-13  # below this it is lost in rounding


SETTINGS = Settings()
