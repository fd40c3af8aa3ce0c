"""Which unknowns a sparse set of linear equations leaves open."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from nccmodel.linalg.choose_factors import choose_solver
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.maths.functions import Array


def peeled(equations: sparse.csr_array | sparse.csc_array, used: Array) -> Array:
    """A mask of the unknowns in doubt, once each used equation with one unknown left has settled it."""
    ones = (equations.data != 0).astype(np.float32)
    pattern = type(equations)((ones, equations.indices, equations.indptr), equations.shape)
    transpose = pattern.T
    doubtful = np.ones(equations.shape[1], bool)
    while doubtful.any():
        left = used * (pattern @ doubtful.astype(np.float32))
        settled = doubtful & (transpose @ (left == 1).astype(np.float32) > 0)
        doubtful &= ~settled
        if settled.sum() <= SETTINGS.worth_peeling * doubtful.sum() or not (left > 1).any():
            break
        if 4 * (left > 1).sum() < len(left):
            pattern, used = pattern[left > 1], used[left > 1]
            transpose = pattern.T
    return doubtful


def probed(equations: sparse.csr_array) -> Array:
    """A mask of the unknowns in doubt: where a random vector survives projection onto the null space.

    The equations must be scaled to about 1. It errs towards doubt.
    """
    size = equations.shape[1]
    equations = equations[np.diff(equations.indptr) <= SETTINGS.longest_probed]
    if not equations.nnz:
        return np.ones(size, bool)
    products = sparse.triu(equations.T @ equations, format="csc")
    products += sparse.diags_array(SETTINGS.probe_regularisation * products.diagonal().clip(1))
    products.sort_indices()
    factors = choose_solver(products, factorisations=1)
    probe = np.random.default_rng(0).normal(size=size)
    for _ in range(SETTINGS.probe_steps):
        probe -= factors.solve(products.data, equations.T @ (equations @ probe))
    return ~(np.abs(probe) <= SETTINGS.vanished)
