"""Rows that follow from the others, as those of an island do.

Ipopt counts rows to find its degrees of freedom, and with too many it stops optimising and reports success.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.linalg.ldl import gram_pivots
from nccmodel.maths.functions import Array
from nccmodel.mcp.definition import MCP

_SHIFT, _DEPENDENT = 1e-14, 1e-10


def independent_rows(problem: MCP, movable: Array) -> Array:
    """A mask of rows that say all that A says of the movable variables."""
    live = problem.magnitudes @ movable > 0
    if not live.any() or problem.rows_are_independent:
        return live
    rows = np.flatnonzero(live)
    live[rows] = independent(problem.matrix[rows][:, movable])
    return live


def independent(rows: sparse.csr_array) -> Array:
    """A mask of rows that say all that these do. None may be empty."""
    if not rows.shape[0]:
        return np.ones(0, bool)
    unit_rows = sparse.diags_array(1 / np.sqrt((rows**2).sum(axis=1))) @ rows
    return np.abs(gram_pivots(unit_rows, _SHIFT)) > _DEPENDENT
