"""Complementarity blocks as nonlinear programs that Ipopt solves well.

A system with no objective minimises the gap, the sum of each pair's product: Ipopt needs some 20
iterations for that, against hundreds for mpec.simple_nonlinear with a tiny bound. A model with an
objective is an MPEC. Its products are bounded by a t that shrinks (Scholtes's relaxation), and a last
solve holds the smaller side of each pair at zero, which makes complementarity exact. Where both sides
are zero, the neighbouring pieces are tried too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from nccmodel.drivers.records import records_in

Solve = Callable[[Any], SolverResults]
_RELAXATIONS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)
_MAX_PIECES = 20
_USABLE = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.minStepLength,
)


def _pairs(model: Any) -> list[tuple[Any, Any]]:
    """Transform the model in place, and give each pair as two Vars >= 0 whose product must vanish."""
    conditions = list(model.component_data_objects(Complementarity, active=True))
    pyo.TransformationFactory("mpec.standard_form").apply_to(model)
    for _, record in records_in(model):
        for variable, ceiling in record.ceilings:
            if pyo.is_constant(ceiling) or not ceiling.is_potentially_variable():
                variable.setub(ceiling)
    pairs = []
    for condition in conditions:
        row, other = condition.component("c"), condition.component("v")
        if row is None or other is None or row.equality:
            continue
        other.set_value(0.0, skip_validation=True)
        offset = pyo.value(condition.ve.body - condition.ve.upper, exception=False)
        other.set_value(abs(offset) if isinstance(offset, float) else 0.0, skip_validation=True)
        if row.has_lb() == row.has_ub():  # a user's own pair, of a free expression and a bounded one
            condition.above, condition.below = (pyo.Var(bounds=(0, None), initialize=0.0) for _ in range(2))
            condition.split = pyo.Constraint(expr=row.body == condition.above - condition.below)
            pairs += [(condition.above, _slack(condition, "low", other - other.lower))]
            pairs += [(condition.below, _slack(condition, "high", other.upper - other))]
            continue
        row.deactivate()
        if row.has_lb() and row.lb == 0 and row.body.is_variable_type():
            row.body.setlb(max(row.body.lb or 0, 0))
            pairs.append((row.body, other))
        else:
            pairs.append(
                (
                    _slack(
                        condition, "slack", row.body - row.lower if row.has_lb() else row.upper - row.body
                    ),
                    other,
                )
            )
    return pairs


def _slack(block: Any, name: str, expression: Any) -> Any:
    block.add_component(
        name, pyo.Var(bounds=(0, None), initialize=max(pyo.value(expression, exception=False) or 0, 0))
    )
    block.add_component(f"{name}_definition", pyo.Constraint(expr=block.component(name) == expression))
    return block.component(name)


def to_gap_form(model: Any) -> list[tuple[Any, Any]]:
    pairs = _pairs(model)
    model._nccmodel_gap = pyo.Objective(expr=pyo.quicksum(a * b for a, b in pairs) / _money(model))
    return pairs


def _money(model: Any) -> float:
    return max((record.money for _, record in records_in(model)), default=1.0)


def solve_on_a_copy(model: Any, solve: Solve) -> SolverResults:
    """Solve a model with Complementarity blocks, and change nothing in it but its variables' values."""
    variables = list(model.component_data_objects(pyo.Var))
    copy = model.clone()
    twins = list(copy.component_data_objects(pyo.Var))
    if next(copy.component_data_objects(pyo.Objective, active=True), None) is None:
        pairs = to_gap_form(copy)
        results = solve(copy)
        if (
            pairs
            and results.solver.termination_condition in _USABLE
            and pyo.value(copy._nccmodel_gap) > 1e-6 * len(pairs)
        ):
            results.solver.termination_condition, results.solver.status = (
                TerminationCondition.infeasible,
                SolverStatus.warning,
            )
            results.solver.message = "The complementarity gap has a local minimum above zero"
    else:
        results = _solve_mpec(copy, solve)
    for variable, twin in zip(variables, twins):
        if not variable.fixed:
            variable.set_value(twin.value, skip_validation=True)
    return results


def _solve_mpec(model: Any, solve: Solve) -> SolverResults:
    pairs, money = _pairs(model), _money(model)
    relaxed = model._nccmodel_relaxed = pyo.Block()
    relaxed.bound = pyo.Param(mutable=True, initialize=1.0)
    relaxed.products = pyo.Constraint(
        range(len(pairs)), rule=lambda _, k: pairs[k][0] * pairs[k][1] / money <= relaxed.bound
    )
    variables = list(model.component_data_objects(pyo.Var))
    history: list[list[Any]] = []
    for bound in _RELAXATIONS:
        relaxed.bound.set_value(bound)
        results = solve(model)
        if results.solver.termination_condition == TerminationCondition.maxTimeLimit:
            return results
        if results.solver.termination_condition in _USABLE:
            history.append([variable.value for variable in variables])
    if not history:
        return results

    def load(values: list[Any]) -> None:
        for variable, value in zip(variables, values):
            variable.set_value(value, skip_validation=True)

    # The two sides have different units, so each is compared with the largest of its own kind.
    load(history[0])
    sizes = [max((pair[side].value or 0.0 for pair in pairs), default=0.0) or 1.0 for side in (0, 1)]
    load(history[-1])
    relaxed.deactivate()
    choices = [pair for pair in pairs if not any(side.fixed and side.value == 0 for side in pair)]
    choices = [pair for pair in choices if not all(side.fixed for side in pair)]
    own_choice = [not any(side.fixed for side in pair) for pair in choices]
    held = [
        min((side.fixed, side.value / size, k) for k, (side, size) in enumerate(zip(pair, sizes)))[2]
        for pair in choices
    ]
    objective = next(model.component_data_objects(pyo.Objective, active=True))

    def on_piece(sides: list[int]) -> tuple[float, SolverResults]:
        """Solve with these sides at zero. The lower the score the better."""
        for pair, side in zip(choices, sides):
            pair[side].fix(0)
        outcome = solve(model)
        for pair, side in zip(choices, sides):
            pair[side].unfix()
        usable = outcome.solver.termination_condition in _USABLE
        return (int(objective.sense) * pyo.value(objective) if usable else math.inf), outcome

    score, exact = on_piece(held)
    if math.isinf(score):
        load(history[-1])
        return results
    # Where both sides of a pair are zero, the piece on its other side may hold a better point.
    for _ in range(_MAX_PIECES):
        best = [variable.value for variable in variables]
        corners = [
            k
            for k, pair in enumerate(choices)
            if own_choice[k] and pair[1 - held[k]].value < 1e-7 * sizes[1 - held[k]]
        ]
        for flipped in [corners] * (len(corners) > 1) + [[k] for k in corners[:_MAX_PIECES]]:
            sides = [side ^ (k in flipped) for k, side in enumerate(held)]
            other_score, other = on_piece(sides)
            if other_score < score - 1e-8 * abs(score):
                held, score, exact = sides, other_score, other
                break
            load(best)
        else:
            break
    return exact
