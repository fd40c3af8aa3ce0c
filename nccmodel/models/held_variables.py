"""The Vars that a model's user fixed, bounded or tied to their own expressions, as bounds of the game."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from nccmodel.maths.functions import Array
from nccmodel.models.added_limits import LinearRow
from nccmodel.models.record import Record
from nccmodel.problem.layout import Variables
from nccmodel.problem.problem import Problem

_SOLVERS_EXCESS = 1e-6  # the share by which a solver may leave a leader's quantity above its capacity


def with_held_variables(
    problem: Problem, record: Record, column: Array, rows: list[LinearRow]
) -> tuple[Problem, list[str], list[str]]:
    """The problem with those bounds, the Vars' names, and why others cannot be held.

    `column` gives each Var's position in the problem, and `rows` are constraints on one Var each.
    """
    lower, upper, held, unchecked = problem.lower.copy(), problem.upper.copy(), [], []
    by_rows = _bounds_of_rows(rows)
    for block, was, variable in _variables(record):
        if (k := column[was]) < 0:
            continue
        if record.frozen[was]:
            if not problem.closed[k]:
                unchecked.append(f"{variable.name} could only be 0 when the model was built; build it anew")
            continue
        written = _numbers(*record.bounds.get(was, (None, None)))
        low, high = _numbers(variable.lb, variable.ub)
        if not variable.is_continuous() or low < written[0] or high > written[1]:
            unchecked.append(
                f"the domain or bounds of {variable.name} were changed; change its capacity Param instead"
            )
            continue
        if was in by_rows:
            low, high = max(low, by_rows[was][0]), min(high, by_rows[was][1])
        if variable.fixed or was in record.given:
            low = high = max(pyo.value(record.given.get(was, variable)), lower[k])
        if not (low > max(written[0], lower[k]) or high < min(written[1], upper[k])):
            continue
        if not can_be_held(block) or low > upper[k] + _SOLVERS_EXCESS * abs(upper[k]) or high < lower[k]:
            unchecked.append(f"{variable.name} was fixed or bounded, which the game cannot state")
        else:
            lower[k], upper[k] = min(max(low, lower[k]), upper[k]), min(high, upper[k])
            held.append(variable.name)
    return replace(problem, lower=lower, upper=upper), held, unchecked


def _variables(record: Record) -> Iterator[tuple[Variables, int, Any]]:
    for block in record.problem.columns.values():
        for position, variable in enumerate(record.variables[block.span], block.span.start):
            yield block, position, variable


def can_be_held(block: Variables) -> bool:
    """Whether someone chooses it, and it does not merely follow from other variables."""
    return bool(block.table or (block.reported and block.firm is not None))


def _numbers(lower: Any, upper: Any) -> tuple[float, float]:
    return -math.inf if lower is None else pyo.value(lower), math.inf if upper is None else pyo.value(upper)


def _bounds_of_rows(rows: list[LinearRow]) -> dict[int, tuple[float, float]]:
    bounds: dict[int, tuple[float, float]] = {}
    for row in rows:
        ((position, weight),) = row.weights.items()
        low, high = sorted(side / weight for side in _numbers(row.lower, row.upper))
        earlier = bounds.get(position, (low, high))
        bounds[position] = max(low, earlier[0]), min(high, earlier[1])
    return bounds
