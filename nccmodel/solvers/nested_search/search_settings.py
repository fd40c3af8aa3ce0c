"""Every tuned constant of the nested searches."""

from __future__ import annotations

from typing import NamedTuple


class Settings(NamedTuple):
    # In real quantities. The first bracket is beyond any unit in use, yet its ends' cubes are floats.
    smallest: float = 1e-40
    largest: float = 1e40
    polish_steps: int = 3

    # In whole units.
    growth: int = 16  # of the guess, until one is too large: 13 steps reach any total
    most_ranges: int = 400  # a market keeps a few open round each equilibrium; so many show no progress
    most_choices: int = 64  # a firm is content with two or three, unless a flat price ties with its cost

    # The scan for stationary totals: an even grid, and then rounds that halve its steepest intervals.
    # They resolve a fall of the price that is a millionth as wide as the grid.
    reach: float = 4.0  # times a market's estimated size, at which nearly all its margin is gone already
    first_totals: int = 128
    rounds: int = 16
    halved_in_a_round: int = 16
    halvings: int = 30  # of an interval that holds a total. Newton steps give the remaining digits
    most_totals: int = 16  # in one market; each costs a check of best responses


SETTINGS = Settings()
