"""Chooses an ordering and a factorisation for a pattern, by the fill and the work that they predict.

Short rows are condensed first, if they are many. A symbolic analysis in minimum-degree order prices both the
simplicial and the supernodal factorisation. Other orders fill in less on chains, trees and large meshes, but
take time to find. So a further analysis is made only if it costs a small share of the best time that is
predicted so far.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from nccmodel.linalg.condensed import Condensed, lone_short_rows
from nccmodel.linalg.ldl import AMD_DENSE, Cost, SimplicialLdl, SupernodalLdl, SymmetricSolver, seconds_left
from nccmodel.linalg.linalg_settings import SETTINGS
from nccmodel.linalg.staged import StagedLdl, plan_stages
from nccmodel.maths.functions import Array

NO_STAGES = np.empty(0, int)


def choose_solver(
    upper: sparse.csc_array, stage: Array = NO_STAGES, factorisations: int = SETTINGS.factorisations
) -> SymmetricSolver:
    """`upper` has sorted indices. `stage` may number its first rows, whose pivots are positive, or be -1."""
    is_small = upper.shape[0] <= SETTINGS.small_matrix or upper.nnz * factorisations <= SETTINGS.small_job
    if is_small or seconds_left() <= 0:
        return SimplicialLdl(upper)
    stages = stage.max(initial=-1) + 1
    found: list[SymmetricSolver] = []

    def best() -> SymmetricSolver:
        return min(found, key=lambda solver: solver.cost.total(factorisations))

    def is_worth(analysis: float) -> bool:
        at_stake = min(best().cost.total(factorisations), 1e9 * seconds_left())
        return analysis < SETTINGS.analysis_share * at_stake

    if stages >= SETTINGS.least_batch and (plan := plan_stages(upper, stage)):
        found.append(StagedLdl(plan))
        if not is_worth(2 * SETTINGS.minimum_degree_entry * upper.nnz):  # QDLDL would order it again
            return best()
    if SETTINGS.condensed_share < (gone := lone_short_rows(upper, _row_lengths(upper))).mean() < 1:
        rest = stage[~gone[: len(stage)]]
        found.append(Condensed(upper, gone, lambda schur: choose_solver(schur, rest, factorisations)))
        return best()
    padding = _filling_dense_rows(upper, stage)
    solvers, entries = _in_minimum_degree_order(upper, padding)
    found += solvers
    if entries < SETTINGS.modest_fill * upper.nnz:
        return best()
    if stages >= SETTINGS.least_stages:
        links = _links_by_stage(upper, stage)
        cells = (np.diff(links.indptr) ** 2.0).sum() / 2
        if cells and is_worth(SETTINGS.padded_analysis_entry * (upper.nnz + cells)):
            found += _in_minimum_degree_order(upper, padding + links @ links.T)[0]
    if is_worth(SETTINGS.dissection_entry * upper.nnz):
        found.append(_priced(SupernodalLdl(upper, dissect=True)))
    return best()


def _row_lengths(upper: sparse.csc_array) -> Array:
    return np.diff(upper.indptr) + np.bincount(upper.indices, minlength=upper.shape[0])


def _filling_dense_rows(upper: sparse.csc_array, stage: Array) -> sparse.csc_array:
    """Cells that lengthen nearly dense rows until minimum degree orders them last, at no cost to itself.

    Those within a stage are left alone: the rows around them are better ordered with them in view.
    """
    size, lengths = upper.shape[0], _row_lengths(upper)
    lengths[np.flatnonzero(stage >= 0)] = 0
    dense = math.ceil(AMD_DENSE * math.sqrt(size)) + 2
    rows = np.flatnonzero((lengths**2.0 > SETTINGS.padding_to_ordering * dense) & (lengths <= dense))
    if not 0 < len(rows) < lengths[rows].min(initial=size):  # so many would make a large dense block
        return sparse.csc_array(upper.shape)
    others = np.linspace(0, size - 1, dense).astype(int)
    cells = sparse.csc_array(
        (np.ones(len(rows) * dense), (np.tile(others, len(rows)), rows.repeat(dense))), upper.shape
    )
    return cells + cells.T


def _links_by_stage(upper: sparse.csc_array, stage: Array) -> sparse.csc_array:
    """A column for each stage, which marks its rows that meet one of an earlier stage.

    Minimum degree may take those rows first, and so tie together stages that are far apart. With each stage's
    links joined to each other it works along the chain, or up the tree.
    """
    cells = upper[: len(stage), : len(stage)].tocoo()
    one, other = stage[cells.row], stage[cells.col]
    later = np.where(one > other, cells.row, cells.col)[(one != other) & (np.minimum(one, other) >= 0)]
    rows = np.flatnonzero(np.bincount(later))
    return sparse.csc_array((np.ones(len(rows)), (rows, stage[rows])), (upper.shape[0], stage.max() + 1))


def _in_minimum_degree_order(
    upper: sparse.csc_array, padding: sparse.csc_array
) -> tuple[list[SymmetricSolver], int]:
    """Both factorisations, and the entries of their factor.

    QDLDL takes no order from us, but zeros in the cells of `padding` steer its own.
    """
    places = None
    if padding.nnz:
        marked = sparse.csc_array((np.full(upper.nnz, -2.0), upper.indices, upper.indptr), upper.shape)
        upper = marked + sparse.triu(padding, format="csc").sign()
        upper.sort_indices()
        places = np.flatnonzero(upper.data < 0)
    supernodal, simplicial = _priced(SupernodalLdl(upper)), SimplicialLdl(upper)
    entries = supernodal.entries
    flops = supernodal.flops * entries / supernodal.stored  # without those on stored zeros
    size = upper.shape[0]
    dense_rows = np.count_nonzero(_row_lengths(upper) > AMD_DENSE * math.sqrt(size))
    in_dense_rows = min(dense_rows * size / 4, entries / 2)  # a guess, as the analysis does not tell
    simplicial.cost = Cost(
        SETTINGS.simplicial_flop * flops
        + SETTINGS.simplicial_entry * entries
        + SETTINGS.dense_row_entry * in_dense_rows,
        SETTINGS.simplicial_solve_entry * entries,
        SETTINGS.minimum_degree_entry * upper.nnz,
    )
    return [s if places is None else _Padded(s, places, upper.nnz) for s in (simplicial, supernodal)], entries


class _Padded(SymmetricSolver):
    """A solver of a larger pattern, whose other cells hold zeros."""

    def __init__(self, solver: SymmetricSolver, places: Array, entries: int) -> None:
        self.solver, self.cost, self._places, self._entries = solver, solver.cost, places, entries

    def _factor(self, values: Array) -> bool:
        padded = np.zeros(self._entries)
        padded[self._places] = values
        return self.solver._factor(padded)

    def _substitute(self, rhs: Array) -> Array:
        return self.solver._substitute(rhs)


def _priced(solver: SupernodalLdl) -> SupernodalLdl:
    nodes, stored = solver.supernodes, solver.stored
    solver.cost = Cost(
        SETTINGS.supernodal_call
        + SETTINGS.supernodal_flop * solver.flops
        + SETTINGS.supernodal_entry * stored
        + SETTINGS.supernode * nodes,
        SETTINGS.supernodal_solve_entry * stored + SETTINGS.supernodal_solve_node * nodes,
    )
    return solver
