"""Chooses an ordering and a factorisation for a pattern, by the fill and the work that they predict.

A symbolic analysis in minimum-degree order prices both the simplicial and the supernodal factorisation.
Nested dissection fills in less on large meshes, but is dear to find. So each further analysis is made only if
it costs a small share of the best time that has been predicted so far.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from nccmodel.linalg.ldl import AMD_DENSE, Cost, SimplicialLdl, SupernodalLdl, SymmetricSolver, out_of_time
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.linalg.staged import StagedLdl, plan_stages
from nccmodel.maths.functions import Array


def choose_solver(
    upper: sparse.csc_array, stage: Array | None = None, factorisations: int = SETTINGS.factorisations
) -> SymmetricSolver:
    """`upper` has sorted indices. `stage` may number the rows of a positive definite matrix by stage."""
    if upper.shape[0] <= SETTINGS.small_matrix or out_of_time():
        return SimplicialLdl(upper)
    found: list[SymmetricSolver] = []

    def total(solver: SymmetricSolver) -> float:
        return solver.cost.total(factorisations)

    def is_worth(cost_by_entry: float) -> bool:
        best = min(map(total, found), default=math.inf)
        return not found or (cost_by_entry * upper.nnz < SETTINGS.analysis_share * best and not out_of_time())

    if stage is not None and (plan := plan_stages(upper, stage)):
        found.append(StagedLdl(plan))
    if is_worth(SETTINGS.minimum_degree_entry):
        found += _in_minimum_degree_order(upper)
    if is_worth(SETTINGS.dissection_entry):
        found.append(_priced(SupernodalLdl(upper, dissect=True)))
    return min(found, key=total)


def _in_minimum_degree_order(upper: sparse.csc_array) -> list[SymmetricSolver]:
    """Both factorisations. QDLDL takes no order from us, and pays for dense rows when it finds its own."""
    size = upper.shape[0]
    lengths = np.diff(upper.indptr) + np.bincount(upper.indices, minlength=size)
    usual = AMD_DENSE * math.sqrt(size)
    long = np.sort(lengths[(lengths > SETTINGS.dense_row) & (lengths <= usual)])[::-1].astype(float)
    long = long[long > np.arange(len(long))]  # more would make a block with more entries than their own
    is_slow = long @ long > SETTINGS.dense_work * upper.nnz
    supernodal = _priced(SupernodalLdl(upper, dense=(long[-1] / 2 if is_slow else usual) / math.sqrt(size)))
    simplicial, entries = SimplicialLdl(upper), supernodal.entries
    flops = supernodal.flops * entries / supernodal.stored  # without those on stored zeros
    simplicial.cost = Cost(
        SETTINGS.simplicial_flop * flops + SETTINGS.simplicial_entry * entries,
        SETTINGS.simplicial_solve_entry * entries,
        SETTINGS.minimum_degree_entry * upper.nnz + SETTINGS.minimum_degree_square * (long @ long),
    )
    return [simplicial, supernodal]


def _priced(solver: SupernodalLdl) -> SupernodalLdl:
    nodes, stored = solver.supernodes, solver.stored
    solver.cost = Cost(
        SETTINGS.supernodal_flop * solver.flops
        + SETTINGS.supernodal_entry * stored
        + SETTINGS.supernode * nodes,
        SETTINGS.supernodal_solve_entry * stored + SETTINGS.supernodal_solve_node * nodes,
    )
    return solver
