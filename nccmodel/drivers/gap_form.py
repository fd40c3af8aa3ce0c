"""Complementarity conditions with no objective, as a program that minimises the sum of the pairs' products.

Ipopt needs some 20 iterations for this gap, against hundreds for mpec.simple_nonlinear with a tiny bound.
With periods each product counts by the money at stake, which keeps the gap convex if prices are linear.
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from nccmodel.drivers.complementary_pairs import Pair, split_into_pairs

CONVERGED = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.minStepLength,
)
# A mean product above this is a local minimum of the gap. Ipopt leaves a solved system's far below it.
_CLOSED_GAP = 1e-6


def to_gap_form(model: Any) -> list[Pair]:
    """Transform the model in place."""
    pairs = split_into_pairs(model)
    model._nccmodel_gap = pyo.Objective(expr=pyo.quicksum(pair.stake * pair.product for pair in pairs))
    return pairs


def gap_is_closed(model: Any, pairs: list[Pair]) -> bool:
    return bool(pyo.value(model._nccmodel_gap) <= _CLOSED_GAP * len(pairs))
