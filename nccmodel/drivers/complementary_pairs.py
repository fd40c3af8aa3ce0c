"""Complementarity blocks as pairs of variables >= 0 whose products must vanish.

A variable of ours is paired with its condition as in a GAMS MCP: between its bounds the condition is 0, at
the lower bound it may be positive, and at the upper negative. So a fixed variable has no condition.
"""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from nccmodel.drivers.records import Paired, records_in


@dataclass(frozen=True)
class Pair:
    sides: tuple[Any, Any]
    sizes: tuple[float, float]
    stake: float = 1.0

    @property
    def product(self) -> Any:
        """Near 1 where neither side is near 0, in any units."""
        return self.sides[0] * self.sides[1] / (self.sizes[0] * self.sizes[1])

    @property
    def is_settled(self) -> bool:
        """Whether the user's fixed variables leave no side to choose."""
        fixed = [side for side in self.sides if side.fixed]
        return len(fixed) == 2 or any(side.value == 0 for side in fixed)

    def share(self, side: int) -> float:
        return (self.sides[side].value or 0.0) / self.sizes[side]


def has_conditions(model: Any) -> bool:
    """Whether the model has a Complementarity component, even one whose variables are all fixed."""
    return next(model.component_objects(Complementarity, active=True), None) is not None


@contextmanager
def on_a_copy(model: Any) -> Iterator[Any]:
    """Conditions must be transformed, and the user's model keeps all but its variables' values."""
    copy = model.clone()
    twins = list(copy.component_data_objects(pyo.Var))
    yield copy
    for variable, twin in zip(model.component_data_objects(pyo.Var), twins):
        if not variable.fixed:
            variable.set_value(twin.value, skip_validation=True)


def split_into_pairs(model: Any, with_extremes: bool = False) -> list[Pair]:
    """Transform the model in place. The `extremes` make pairs that only a branching solver can take."""
    extra = model._nccmodel_pairs = pyo.Block()
    extra.sides, extra.rows = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
    pairs: list[Pair] = []
    for _, record in records_in(model):
        ours = [
            pair for paired in record.paired if _needs_pairs(paired) for pair in _our_pairs(paired, extra)
        ]
        for share, top, _ in record.extremes if with_extremes else ():
            ours.append(Pair((share, _side_for(extra, top - share)), (1.0, 1.0)))
        if record.sizes:
            record.sizes += [entry for pair in ours for entry in zip(pair.sides, pair.sizes)]
        _apply_ceilings(record.ceilings)
        pairs += ours
    conditions = list(model.component_data_objects(Complementarity, active=True))
    pyo.TransformationFactory("mpec.standard_form").apply_to(model)
    money = statistics.median(pair.sizes[0] * pair.sizes[1] for pair in pairs) if pairs else 1.0
    others = [sides for condition in conditions for sides in _other_pairs(condition, extra)]
    return pairs + [Pair(sides, (1.0, money)) for sides in others]


def _needs_pairs(paired: Paired) -> bool:
    """Not if it is a free variable's equation, or if the user has changed or transformed it."""
    variable, condition = paired.variable, paired.condition
    if condition.parent_block() is None or not condition.active or not paired.is_as_written:
        return False
    if condition.ctype is pyo.Constraint:
        return variable.fixed or variable.has_lb() or variable.has_ub()
    return condition.ctype is Complementarity


def _our_pairs(paired: Paired, extra: Any) -> list[Pair]:
    """gap = (what pushes the variable onto its lower bound) - (what pushes it onto its upper)."""
    variable, gap = paired.variable, paired.gap
    paired.condition.deactivate()
    if variable.fixed or (variable.has_lb() and variable.lb == variable.ub):
        return []
    now, pairs, pushes = pyo.value(gap, exception=False), [], 0
    for sign, bound in ((1, variable.lb), (-1, variable.ub)):
        if bound is not None:
            push = _side(extra, sign * now if isinstance(now, float | int) else 0.0)
            room = variable if (sign, bound) == (1, 0) else _side_for(extra, sign * (variable - bound))
            pairs.append(Pair((push, room), (paired.gap_size, paired.size), paired.stake))
            pushes += sign * push
    extra.rows.add(gap == pushes)
    return pairs


def _other_pairs(condition: Any, extra: Any) -> list[tuple[Any, Any]]:
    """The standard form has left a row `c`, and a variable `v` that the row `ve` defines."""
    row, other = condition.component("c"), condition.component("v")
    if row is None or other is None or row.equality:
        return []
    other.set_value(0.0, skip_validation=True)
    offset = pyo.value(condition.ve.body - condition.ve.upper, exception=False)
    other.set_value(abs(offset) if isinstance(offset, float) else 0.0, skip_validation=True)
    if row.has_lb() == row.has_ub():  # a free expression against a variable with two bounds
        above, below = _side(extra, 0.0), _side(extra, 0.0)
        extra.rows.add(row.body == above - below)
        return [
            (above, _side_for(extra, other - other.lower)),
            (below, _side_for(extra, other.upper - other)),
        ]
    row.deactivate()
    if row.has_lb() and row.lb == 0 and row.body.is_variable_type():
        row.body.setlb(max(row.body.lb or 0, 0))
        return [(row.body, other)]
    return [(_side_for(extra, row.body - row.lower if row.has_lb() else row.upper - row.body), other)]


def _side(extra: Any, start: float) -> Any:
    side = extra.sides.add()
    side.set_value(max(start, 0.0), skip_validation=True)
    return side


def _side_for(extra: Any, expression: Any) -> Any:
    side = _side(extra, pyo.value(expression, exception=False) or 0.0)
    extra.rows.add(side == expression)
    return side


def _apply_ceilings(ceilings: list[tuple[Any, Any]]) -> None:
    """These bounds get no pair: a capacity's own condition already has its rent."""
    for variable, ceiling in ceilings:
        if pyo.is_constant(ceiling) or not ceiling.is_potentially_variable():
            variable.setub(min(pyo.value(ceiling), variable.ub) if variable.has_ub() else ceiling)
