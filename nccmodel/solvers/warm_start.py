"""An earlier result as a starting point, matched by name where the network has changed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nccmodel.errors import InputError
from nccmodel.maths.functions import Array
from nccmodel.problem.layout import Block
from nccmodel.problem.multipliers import infer_multipliers
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.results.equilibrium import Equilibrium


def starting_point(problem: Problem, start: Equilibrium) -> Point:
    if not isinstance(start, Equilibrium):
        raise InputError(f"start must be an earlier Equilibrium, not a {type(start).__name__}")
    if start._accounts is None:
        x = np.zeros(len(problem.lower))
        for block in problem.columns.values():
            table, column = block.reported or ("", "")
            if block.size and table in start.tables:
                x[block.span] = _matched(
                    start.tables[table].index,
                    start.tables[table][column].to_numpy(float),
                    block.keys(problem.game),
                )
        return infer_multipliers(problem, x, None if problem.only_totals else estimate_scales(problem))
    return carried_over(start._accounts.problem, start._accounts.assessment.point, problem)


def carried_over(old: Problem, point: Point, problem: Problem) -> Point:
    """A point of the `old` problem as one of this, with 0 for what is new."""
    x, y = np.zeros(len(problem.lower)), np.zeros(len(problem.b))
    for values, old_values, blocks, old_blocks in (
        (x, point.x, problem.columns, old.columns),
        (y, point.y, problem.rows, old.rows),
    ):
        for name in blocks.keys() & old_blocks.keys():
            new_block, old_block = blocks[name], old_blocks[name]
            known = old_values[old_block.span]
            if not _same_keys(problem, new_block, old, old_block):
                known = _matched(pd.Index(old_block.keys(old.game)), known, new_block.keys(problem.game))
            values[new_block.span] = known
    return Point(np.nan_to_num(x, posinf=0, neginf=0), np.nan_to_num(y, posinf=0, neginf=0))


def _matched(old_keys: pd.Index, values: Array, keys: list[Any]) -> Array:
    """The values by name, or 0. A result without periods starts every period of a game that has them."""
    new_keys = pd.Index(keys)
    if new_keys.nlevels == old_keys.nlevels + 1:
        new_keys = new_keys.droplevel(0)
    if new_keys.nlevels != old_keys.nlevels:
        return np.zeros(len(keys))
    return np.append(values, 0.0)[old_keys.get_indexer(new_keys)]


def starting_scales(problem: Problem, start: Equilibrium) -> Scales | None:
    """Estimating scales is a fifth of a small re-solve, and those of a game of the same shape will do."""
    if start._scales is None or start._accounts is None:
        return None
    old = start._accounts.problem
    same = np.array_equal(problem.closed, old.closed) and _same_keys(
        problem, problem.columns["sales"], old, old.columns["sales"]
    )
    return start._scales if same else None


def _same_keys(problem: Problem, block: Block, old: Problem, old_block: Block) -> bool:
    return problem.game.periods.names.equals(old.game.periods.names) and all(
        np.array_equal(rows, old_rows) and problem.game.names[table].equals(old.game.names[table])
        for (table, rows), (_, old_rows) in zip(block.index, old_block.index)
    )
