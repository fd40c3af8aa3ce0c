"""The game that a model states now, after whatever its user has changed, and the point that it holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from nccmodel.algebra.refine_point import refine_point
from nccmodel.drivers.records import records_in
from nccmodel.errors import InputError, NoEquilibriumError
from nccmodel.game.changes import Change, effective, with_changes
from nccmodel.game.game import Game
from nccmodel.game.resolve import resolve
from nccmodel.models.writer import Record
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import estimate_scales
from nccmodel.tables.reading import read_table
from nccmodel.tables.table import Faults

# Finishing steps may move a sale by this share of its market: enough for a solver's default tolerance.
MAX_FINISHING_MOVE = 5e-4


@dataclass(frozen=True)
class ReadBack:
    problem: Problem
    assessment: Assessment
    method: str
    notes: list[str]
    unchecked: list[str]


def read_back(model: Any, tol: float) -> ReadBack:
    records = records_in(model) if hasattr(model, "block_data_objects") else []
    if len(records) != 1:
        raise InputError(
            f"this holds {len(records)} nccmodel games; pass a model from potential_model or "
            "complementarity_model, or one block that was given to embed"
        )
    ((block, record),) = records
    values = record.values()
    if np.isnan(values).any():
        raise InputError(
            f"the variable {record.variables[np.isnan(values).argmax()].name} has no value; "
            "solve the model first"
        )
    notes: list[str] = []
    unchecked = _changed_structure(block, record)
    game = _with_added_limits(_with_current_inputs(record), block, record, notes, unchecked)
    problem = compile_game(game)
    x = np.zeros(len(problem.lower))
    for name, old in record.problem.columns.items():
        x[problem[name]][: old.size] = values[old.span]
    slacks, rows = problem.slacks
    x[slacks] = 0
    x[slacks] = problem.row_errors(x)[rows].clip(problem.lower[slacks], problem.upper[slacks])
    problem = _with_held_variables(problem, record, notes, unchecked)
    scales = estimate_scales(problem)
    assessment, finishing = refine_point(problem, scales, x, tol, 0.0 if unchecked else MAX_FINISHING_MOVE)
    outside = np.maximum(x - problem.upper, problem.lower - x) / np.maximum(scales.quantity, np.abs(x))
    if not unchecked and outside.max() > MAX_FINISHING_MOVE:
        what = problem.describe(problem.columns, int(outside.argmax()))
        raise NoEquilibriumError(
            f"The model's values are no equilibrium of its game: the {what} is out of bounds. "
            "Solve the model again after any change."
        )
    return ReadBack(problem, assessment, record.method, notes + finishing, unchecked)


def _with_current_inputs(record: Record) -> Game:
    game, changes = record.problem.game, []
    for (name, column), (rows, cells) in record.inputs.items():
        now = np.array([pyo.value(cell, exception=False) for cell in cells], float)
        if "capacity" in column:  # a solver leaves the user's own Var a hair away from a bound of 0
            chosen = np.array(
                [not pyo.is_constant(cell) and cell.is_potentially_variable() for cell in cells], bool
            )
            now[chosen & (np.abs(now) < 1e-9 * np.abs(record.values()).max())] = 0
        changed = now != effective(game, game.tables[name], column)[rows]
        if changed.any():
            period, own = np.divmod(rows[changed], game.tables[name].size)
            timed = game.timed[name].periods is not None
            changes.append(Change(name, column, own, now[changed], period if timed else None))
    return with_changes(game, changes) if changes else game


def _is_ours(component: Any, block: Any, record: Record) -> bool:
    """Whether we made it, or one of Pyomo's transformations did."""
    while component.parent_block() is not block:
        component = component.parent_block()
    name = component.parent_component().local_name
    return name in record.components or name.startswith(("_pyomo", "_nccmodel"))


def _changed_structure(block: Any, record: Record) -> list[str]:
    reasons = []
    for component, expression in record.originals:
        if component.parent_block() is None:
            reasons.append("one of the model's own rows, or its objective, was deleted")
        elif not component.active:
            reasons.append(f"{component.name} was deactivated")
        elif component.expr is not expression or (
            component.ctype is pyo.Objective and component.sense != pyo.maximize
        ):
            reasons.append(f"{component.name} was rewritten")
    for name in sorted(record.components):
        if block.component(name) is None:
            reasons.append(f"{name} was deleted")
        elif name.endswith(("_condition", "_capacity")) and block.component(name).ctype is not pyo.Param:
            for key, condition in block.component(name).items():
                held = (
                    name.endswith("_condition")
                    and block.component(name.removesuffix("_condition"))[key].fixed
                )
                if not condition.active and not held:
                    reasons.append(f"{condition.name} was deactivated")
    return list(dict.fromkeys(reasons))[:5]


def _with_added_limits(
    game: Game, block: Any, record: Record, notes: list[str], unchecked: list[str]
) -> Game:
    """Linear constraints on sales and outputs are limits: all firms face one shadow price for each."""
    added = [
        row
        for row in block.component_data_objects(pyo.Constraint, active=True)
        if not _is_ours(row, block, record)
    ]
    if not added:
        return game
    problem, column_of = record.problem, {id(variable): k for k, variable in enumerate(record.variables)}
    limits, terms, names = [], [], []
    for row in added:
        form = generate_standard_repn(row.body, quadratic=False)
        columns = [column_of.get(id(variable), -1) for variable in form.linear_vars]
        weights = np.bincount(np.array(columns, int) + 1, form.linear_coefs, len(problem.lower) + 1)[1:]
        on_sales = weights[problem["sales"]] + weights[problem["total"]][game.edge_firm]
        on_plants, known = weights[problem["output"]].copy(), ["sales", "total", "output"]
        if not game.settings.arbitrage:
            on_sales += weights[problem["demand"]][game.edge_market]
            known.append("demand")
        for name in known:
            weights[problem[name]] = 0
        if not form.is_linear() or -1 in columns or weights.any() or game.has_periods:
            unchecked.append(f"the constraint {row.name} is not a linear limit on sales and plant outputs")
            continue
        if not (on_sales.any() or on_plants.any()):
            continue
        sides = [(sign, bound) for sign, bound in ((1, row.ub), (-1, row.lb)) if bound is not None]
        for sign, bound in sides:
            name = row.name + " (lower)" * (sign < 0 and len(sides) > 1)
            name += " (added)" * (name in game.names["limits"])
            limits.append({"limit": name, "bound": sign * (bound - form.constant)})
            for edge in np.flatnonzero(on_sales):
                firm, market = (
                    game.names["firms"][game.edge_firm[edge]],
                    game.names["markets"][game.edge_market[edge]],
                )
                terms.append({"limit": name, "firm": firm, "market": market, "weight": sign * on_sales[edge]})
            for plant in np.flatnonzero(on_plants):
                terms.append(
                    {"limit": name, "plant": game.names["plants"][plant], "weight": sign * on_plants[plant]}
                )
        names.append(row.name)
    if not limits:
        return game
    notes.append(f"Added constraints were taken as limits that all firms share: {_some(names)}.")
    faults, tables = Faults(), dict(game.tables)
    for name, rows in (("limits", limits), ("limit_terms", terms)):
        frames = [tables[name].to_frame()] * bool(tables[name].size) + [pd.DataFrame(rows)]
        tables[name] = read_table(name, pd.concat(frames, ignore_index=True), faults)
    return resolve(tables, faults)


def _with_held_variables(problem: Problem, record: Record, notes: list[str], unchecked: list[str]) -> Problem:
    """Apply the Vars that the user fixed, bounded or tied to their own expressions."""
    lower, upper, held = problem.lower.copy(), problem.upper.copy(), []
    for name, old in record.problem.columns.items():
        for position, variable in enumerate(record.variables[old.span]):
            k, was = problem[name].start + position, old.span.start + position
            if record.frozen[was]:
                if not problem.closed[k]:
                    unchecked.append(
                        f"{variable.name} could only be 0 when the model was built; build it anew"
                    )
                continue
            low, high = (
                -np.inf if variable.lb is None else variable.lb,
                np.inf if variable.ub is None else variable.ub,
            )
            if variable.fixed or was in record.given:
                low = high = max(pyo.value(record.given.get(was, variable)), lower[k])
            widened = record.method == "potential" and (
                low < lower[k] or (high > upper[k] * (1 + 1e-12) and not problem.closed[k])
            )
            if not variable.is_continuous() or widened:
                unchecked.append(
                    f"the domain or bounds of {variable.name} were changed; change its capacity Param instead"
                )
            elif low > lower[k] or high < upper[k] * (1 - 1e-12):
                if not (old.table or (old.reported and old.firm is not None)) or low > upper[k] * (1 + 1e-6):
                    unchecked.append(f"{variable.name} was fixed or bounded, which the game cannot state")
                else:
                    lower[k], upper[k] = min(max(low, lower[k]), upper[k]), min(high, upper[k])
                    held.append(variable.name)
    del unchecked[5:]
    if held:
        notes.append(f"The verdict is for the game with these held as the model holds them: {_some(held)}.")
    return replace(problem, lower=lower, upper=upper)


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
