"""Which factors suit a pattern.

Dense blocks where many firms share one network or many stores link the periods, a chain for a long horizon
of small periods, and otherwise sparse factors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.linalg.blocks import BlockCholesky, BlockPlan
from nccmodel.linalg.chain import ChainFactors, ChainPlan
from nccmodel.linalg.ldl import Gram, Ldl, sparse_flops
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import number_within

_DENSE_SPEED = 20  # LAPACK's operations in the time of one of QDLDL's
_GROUP_OVERHEAD = 1e7  # LAPACK's operations in the time that Python spends on one group
_LEAST_ROWS = 500  # smaller matrices factor in milliseconds, however full
_LEAST_GROUP = 8  # a firm's rows in a period make a group if they are this many, on average
_FIRMS_SHARE = 0.4  # dense blocks can win if this share of the rows is in such groups,
_MANY_LINKS = 100  # or if this many rows link each period to others
_LINKS_IN_A_SLICE = 200  # thinner slices skip more zeros, but BLAS is slower on them
_LONG_HORIZON = 30  # periods: over fewer, no order can fill in much
_WIDEST_FRONT = 400  # a chain's fronts are planned as dense squares
_LEAST_FILLED = 0.5  # of the fronts' common pattern: periods that differ more are better left to QDLDL
# Measured costs, in units of the time that QDLDL takes to update one cell.
_LOCKSTEP_UPDATE, _LOCKSTEP_CALL = 0.3, 600  # a cell in one period, and the call that updates it in all
_BAND_UPDATE, _BAND_ROW = 0.12, 40  # a cell of a band, and LAPACK's overhead for a row


class RowLabels(NamedTuple):
    period: Array  # -1 for the whole horizon
    owner: Array  # -1 if shared


def choose_factors(gram: Gram, labels: RowLabels) -> Ldl | BlockCholesky | ChainFactors:
    """For a matrix whose first unknowns are the labelled rows, and whose others have negative pivots."""
    upper, rows = gram.matrix, len(labels.period)
    if rows < _LEAST_ROWS:
        return Ldl(upper)
    earlier, later = _links(upper, labels.period)
    if plan := _dense_plan(upper, labels, earlier | later):
        return BlockCholesky(plan, upper.shape[0] - rows)
    if labels.period.max() + 1 < _LONG_HORIZON:
        return Ldl(upper)
    if chain := _chain_plan(upper, labels.period, later):
        return ChainFactors(chain)
    if later.any():
        gram.pad(_cliques(upper.shape[0], np.flatnonzero(later), labels.period))
    return Ldl(gram.matrix)


def _links(upper: sparse.csc_array, period: Array) -> Array:
    """Which rows meet a row of a later period, and which meet one of an earlier."""
    cells, links = upper[: len(period), : len(period)].tocoo(), np.zeros((2, len(period)), bool)
    one, other = period[cells.row], period[cells.col]
    across = np.flatnonzero((one != other) & (np.minimum(one, other) >= 0))
    row_is_later = (one[across] > other[across]).astype(int)
    links[row_is_later, cells.row[across]] = links[1 - row_is_later, cells.col[across]] = True
    return links


def _chain_plan(upper: sparse.csc_array, period: Array, later: Array) -> ChainPlan | None:
    """A plan of a chain, if that would be the quicker. Unknowns of the whole horizon rule it out."""
    if upper.shape[0] > len(period) or period.min() < 0:
        return None
    plan = ChainPlan(upper, period, later)
    if plan.width > _WIDEST_FRONT or len(period) < _LEAST_FILLED * (plan.own + plan.links) * plan.periods:
        return None
    plan.analyse()
    links, updates = plan.links * plan.periods, plan.lockstep.updates
    chain_cost = updates * (_LOCKSTEP_UPDATE * plan.periods + _LOCKSTEP_CALL)
    chain_cost += links * (_BAND_UPDATE * plan.bandwidth**2 / 2 + _BAND_ROW)
    sparse_cost = updates * plan.periods + links * plan.links**2
    return plan if chain_cost < sparse_cost and plan.filled_share > _LEAST_FILLED else None


def _cliques(size: int, rows: Array, period: Array) -> sparse.csc_array:
    """Cells that join these rows to each other within each period.

    Left alone, the minimum-degree order takes ramps' rows first, and so ties together periods that are far
    apart. With these cells it works through the horizon, and the factors grow only in step with it.
    """
    member = sparse.csc_array((np.ones(len(rows)), (rows, period[rows])), (size, period.max() + 1))
    return sparse.triu(member @ member.T, format="csc")


def _dense_plan(upper: sparse.csc_array, labels: RowLabels, linking: Array) -> BlockPlan | None:
    """A plan of dense blocks, if they would be the quicker."""
    periods, owners = max(labels.period.max() + 1, 1), labels.owner.max() + 1
    owned = (labels.owner >= 0) & (labels.period >= 0) & ~linking
    if owned.sum() < _LEAST_GROUP * np.count_nonzero(
        np.bincount((labels.period * owners + labels.owner)[owned])
    ):
        owned[:] = False
    if owned.mean() < _FIRMS_SHARE and linking.sum() < _MANY_LINKS * periods:
        return None
    last_group = np.full(upper.shape[0] - len(owned), np.iinfo(int).max)
    plan = BlockPlan(upper, np.append(_groups(labels, owned, linking), last_group))
    dense = (plan.flops + _GROUP_OVERHEAD * len(plan.groups)) / _DENSE_SPEED
    sparse_cost = 2 * periods * (linking.sum() / periods) ** 3  # of carrying the links through time
    if sparse_cost < dense:
        last = np.flatnonzero(labels.period == periods - 1)
        sparse_cost += periods * sparse_flops(upper[:, last][last])
    return plan if dense < sparse_cost else None


def _groups(labels: RowLabels, owned: Array, linking: Array) -> Array:
    """From the last period back: each firm's rows, the shared rows, the links. Then the horizon's rows."""
    owners = labels.owner.max() + 1
    within = np.where(owned, labels.owner, owners)
    within[linking] += 1 + _slices_of_links(labels.period[linking])
    stride = within.max() + 1
    return np.where(labels.period < 0, stride, within - labels.period.astype(int) * stride)


def _slices_of_links(period: Array) -> Array:
    """A link meets only its own forerunner, so a period's first slices reach only the first of the next."""
    links = np.bincount(period)[period]
    return number_within(period) * np.maximum(links // _LINKS_IN_A_SLICE, 1) // links
