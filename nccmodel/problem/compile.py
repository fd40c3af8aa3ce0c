"""A game to its arrays. The parts write them; this file only asks each in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.problem.layout import Layout, Read
from nccmodel.problem.problem import Problem
from nccmodel.problem.reach import closed_variables

_MANY_EDGES = 10_000
_ROUNDING = 1e-12  # a minimum may pass availability x capacity by this share, through rounding alone


def declared_numbers(
    game: Game, read: Read | None = None, in_floats: Layout | None = None, barely: Array | None = None
) -> Layout:
    """All blocks, bounds and entries, made of what `read` gives for each table and column."""
    layout = Layout(game, read, in_floats or (read and declared_numbers(game)), barely)
    for part in game.parts:
        part.declare(game, layout)
    for part in game.parts:
        part.connect(game, layout)
    return layout


def compile_like(problem: Problem, game: Game) -> Problem:
    """Another game with the same markets, and the same of them idle."""
    return compile_game(game, problem.idle, problem.layout.barely_consuming)


def compile_game(game: Game, idle: Array | None = None, barely: Array | None = None) -> Problem:
    """Under arbitrage, no sales are booked in `idle` markets, and others may be `barely` consuming."""
    if game.count("edges") > _MANY_EDGES:
        # glibc keeps freed memory for reuse only up to the largest block that it has seen freed. Without
        # this block, which is never touched, every temporary array would cost fresh page faults.
        np.empty(30_000_000, np.uint8)
    layout = declared_numbers(game, barely=barely)
    lower, upper, b = np.empty(layout.width), np.empty(layout.width), np.zeros(layout.height)
    for bounds, assignments in ((lower, layout.lower), (upper, layout.upper)):
        for columns, values in assignments:
            bounds[columns] = values
    for rows, values in layout.constants:
        b[rows] += values
    if layout.requirements:
        touching = (lower > upper) & (lower <= upper * (1 + _ROUNDING))
        upper[touching] = lower[touching]
    for block, positions, value in game.held:
        columns = layout.columns[block].span.start + positions
        lower[columns] = upper[columns] = value
    if idle is not None:  # a duty to supply still holds, and the trader takes that away
        booked = np.flatnonzero(idle[game.edge_market])
        lower[booked] = upper[booked] = lower[booked].clip(0)
    stated = Problem(game, layout, b, lower, upper, lower, upper, np.zeros(layout.width, bool), idle)
    closed = closed_variables(stated)
    if not closed.any():
        return stated
    return replace(stated, lower=np.where(closed, 0, lower), upper=np.where(closed, 0, upper), closed=closed)
