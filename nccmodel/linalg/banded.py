"""LU factors with partial pivoting of a small sparse matrix, which need not be symmetric or definite.

Reverse Cuthill-McKee ordering makes it a band, for LAPACK. ldl.py says why SuperLU is not used.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from nccmodel.maths.functions import Array


def banded_solver(matrix: sparse.sparray) -> Callable[[Array], Array]:
    """From right-hand sides to solutions. They are not finite if the matrix is singular."""
    if not matrix.shape[0]:
        return np.copy
    order = reverse_cuthill_mckee(sparse.csr_array(abs(matrix)))
    entries = sparse.csr_array(matrix)[order][:, order].tocoo()
    below, above = (int((way * (entries.row - entries.col)).max(initial=0)) for way in (1, -1))
    band = np.zeros((2 * below + above + 1, len(order)), order="F")
    band[below + above + entries.row - entries.col, entries.col] = entries.data
    factors, pivots, _ = dgbtrf(band, below, above, overwrite_ab=True)

    def solve(rhs: Array) -> Array:
        solution = np.empty(rhs.shape)
        solution[order] = dgbtrs(factors, below, above, rhs[order], pivots)[0]
        return solution

    return solve
