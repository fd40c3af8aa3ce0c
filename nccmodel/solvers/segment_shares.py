"""The shares of problem/kinks.py as one table: where each lies, and what it adds to the foreseen response.

steepness x (the sum of share x response + the own curve's share / its slope) + the flat ones' shares >= 1
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nccmodel.maths.functions import Array
from nccmodel.problem.problem import Problem


class Shares(NamedTuple):
    """A market's first buyer has no variable, and is listed with a column of -1 and a share of 1."""

    column: Array
    market: Array
    price: Array
    is_concave: Array
    above: Array  # the share at higher prices
    below: Array  # which is the same where its bounds hold it
    response: Array
    flat: Array
    curved: Array  # 1 for an own curve whose response varies


def segment_shares(problem: Problem) -> Shares:
    return Shares(*map(np.concatenate, zip(*_by_block(problem))))


def _by_block(problem: Problem) -> Iterator[Shares]:
    game = problem.game
    own = np.flatnonzero(game.demand.has_kinks & ~game.prices.has("none"))
    slope = np.where(game.prices.has("linear"), game.prices.parameter("slope"), np.inf)[own]
    columns = _columns(problem, "own_demand_in_use", own)
    yield _shares(problem, columns, own, game.demand.own_top[own], slope, sells=False)
    for name, each in game.demand.segments.items():
        columns, sells = _columns(problem, f"{name}_in_use", each.rows), each.sign < 0
        kept = (columns >= 0) | (not sells)
        yield _shares(
            problem, columns[kept], each.market[kept], each.threshold[kept], each.slope[kept], sells
        )
        columns = _columns(problem, f"{name}_full", each.rows)
        kept = columns >= 0
        end = each.threshold[kept] + each.slope[kept] * each.capacity[kept]
        full = _shares(problem, columns[kept], each.market[kept], end, each.slope[kept], sells)
        yield full._replace(is_concave=~full.is_concave, response=-full.response, flat=-full.flat)


def _columns(problem: Problem, name: str, rows: Array) -> Array:
    """For these rising rows of its table: the positions in x of a block, or -1."""
    columns = np.full(len(rows), -1)
    if block := problem.columns.get(name):
        columns[np.searchsorted(rows, block.index[0][1])] = block.positions
    return columns


def _shares(
    problem: Problem, columns: Array, market: Array, price: Array, slope: Array, sells: bool
) -> Shares:
    least, most = (np.where(columns < 0, 1.0, bounds[columns]) for bounds in (problem.lower, problem.upper))
    above, below = (most, least) if sells else (least, most)
    response = 1 / np.where(slope > 0, slope, np.inf)
    traits = response, 1.0 * (slope == 0), 1.0 * np.isinf(slope)
    return Shares(columns, market, price, np.full(len(columns), sells), above, below, *traits)
