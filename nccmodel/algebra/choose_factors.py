"""Sparse factors, or dense blocks where many firms share one network or many stores link the periods."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nccmodel.algebra.blocks import BlockCholesky, BlockPlan
from nccmodel.algebra.ldl import Ldl, sparse_flops
from nccmodel.maths.functions import Array

_DENSE_SPEED = 20  # LAPACK's operations in the time of one of QDLDL's
_GROUP_OVERHEAD = 1e7  # LAPACK's operations in the time that Python spends on one group
_LEAST_ROWS = 500  # smaller matrices factor in milliseconds, however full
_LEAST_GROUP = 8  # a firm's rows in a period make a group if they are this many, on average
_FIRMS_SHARE = 0.4  # dense blocks can win if this share of the rows is in such groups,
_MANY_LINKS = 100  # or if this many rows link each period to others


class RowLabels(NamedTuple):
    period: Array  # -1 for the whole horizon
    owner: Array  # -1 if shared


def choose_factors(upper: sparse.csc_array, labels: RowLabels) -> Ldl | BlockCholesky:
    """For a matrix whose first unknowns are the labelled rows, and whose others have negative pivots."""
    rows = len(labels.period)
    if rows < _LEAST_ROWS:
        return Ldl(upper)
    periods, owners = max(labels.period.max() + 1, 1), labels.owner.max() + 1
    owned = (labels.owner >= 0) & (labels.period >= 0)
    if (
        owned.sum() < min(_MANY_LINKS, _LEAST_GROUP * max(owners, 1)) * periods
        and rows < _MANY_LINKS * periods
    ):
        return Ldl(upper)
    linking = _linking(upper[:rows, :rows], labels.period)
    owned &= ~linking
    if owned.sum() < _LEAST_GROUP * len(np.unique((labels.period * owners + labels.owner)[owned])):
        owned[:] = False
    if owned.mean() < _FIRMS_SHARE and linking.sum() < _MANY_LINKS * periods:
        return Ldl(upper)
    groups = np.append(_groups(labels, owned, linking), np.full(upper.shape[0] - rows, np.iinfo(int).max))
    plan = BlockPlan(upper, groups)
    dense = (plan.flops + _GROUP_OVERHEAD * len(plan.groups)) / _DENSE_SPEED
    least_sparse = 2 * periods * (linking.sum() / periods) ** 3  # any order carries the links through time
    if least_sparse < dense:
        last = np.flatnonzero(labels.period == periods - 1)
        least_sparse += periods * sparse_flops(upper[:, last][last])
    return BlockCholesky(plan, upper.shape[0] - rows) if dense < least_sparse else Ldl(upper)


def _linking(upper: sparse.csc_array, period: Array) -> Array:
    """The rows that meet a row of another period."""
    cells, linking = upper.tocoo(), np.zeros(len(period), bool)
    one, other = period[cells.row], period[cells.col]
    across = (one != other) & (np.minimum(one, other) >= 0)
    linking[cells.row[across]] = linking[cells.col[across]] = True
    return linking


def _groups(labels: RowLabels, owned: Array, linking: Array) -> Array:
    """From the last period back: each firm's rows, the shared rows, the links. Then the horizon's rows."""
    owners = labels.owner.max() + 1
    within = np.where(owned, labels.owner, owners + linking)
    return np.where(labels.period < 0, owners + 2, within - labels.period.astype(int) * (owners + 2))
