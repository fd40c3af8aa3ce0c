"""An earlier result as a starting point, matched by name where the network has changed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nccmodel.algebra.multipliers import infer_multipliers
from nccmodel.errors import InputError
from nccmodel.problem.problem import Block, Point, Problem
from nccmodel.problem.scales import Scales, estimate_scales
from nccmodel.results.equilibrium import Equilibrium

_FROM_TABLES = {
    "output": ("plants", "quantity"),
    "shipment": ("shipments", "flow"),
    "line_flow": ("lines", "flow"),
}


def starting_point(problem: Problem, start: Equilibrium) -> Point:
    if not isinstance(start, Equilibrium):
        raise InputError(f"start must be an earlier Equilibrium, not a {type(start).__name__}")
    x, y = np.zeros(len(problem.lower)), np.zeros(len(problem.b))
    if start._accounts is None:
        sources = _FROM_TABLES | {"sales": ("members" if len(start.members) else "edges", "quantity")}
        for name, (table, column) in sources.items():
            if (block := problem.columns[name]).size and len(known := getattr(start, table)):
                x[block.span] = known[column].reindex(block.keys(problem.game), fill_value=0).to_numpy(float)
        x[problem["demand"]] = start.markets["quantity"].reindex(problem.game.names["markets"], fill_value=0)
        return infer_multipliers(problem, x, None if problem.only_totals else estimate_scales(problem))
    old, point = start._accounts.problem, start._accounts.assessment.point
    for values, old_values, blocks, old_blocks in (
        (x, point.x, problem.columns, old.columns),
        (y, point.y, problem.rows, old.rows),
    ):
        for name, block in blocks.items():
            if not (block.size and (old_block := old_blocks[name]).size):
                continue
            known = old_values[old_block.span]
            if not _same_keys(problem, block, old, old_block):
                found = pd.Index(old_block.keys(old.game)).get_indexer(pd.Index(block.keys(problem.game)))
                known = np.append(known, 0.0)[found]
            values[block.span] = known
    return Point(np.nan_to_num(x, posinf=0, neginf=0), np.nan_to_num(y, posinf=0, neginf=0))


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
    return all(
        np.array_equal(rows, old_rows) and problem.game.names[table].equals(old.game.names[table])
        for (table, rows), (_, old_rows) in zip(block.index, old_block.index)
    )
