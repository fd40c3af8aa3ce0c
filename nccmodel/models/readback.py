"""The game that a model states now, after whatever its user has changed, and the point that it holds."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from nccmodel.accounts.accounts import Accounts
from nccmodel.drivers.records import records_in
from nccmodel.errors import InputError, NoEquilibriumError
from nccmodel.game.game import Game
from nccmodel.maths.functions import Array
from nccmodel.models.added_costs import Unreadable, added_costs
from nccmodel.models.added_limits import AddedLimits, LinearRow, linear_rows
from nccmodel.models.cell_values import with_cell_values
from nccmodel.models.finishing import Allowance, finish
from nccmodel.models.held_variables import can_be_held, with_held_variables
from nccmodel.models.idle_sales import junctions
from nccmodel.models.record import Record
from nccmodel.models.user_additions import AdditionsReader
from nccmodel.network.changes import effective
from nccmodel.parts.additions import VALUES
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import idle_markets, misjudged_markets
from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import Assessment
from nccmodel.problem.scales import estimate_scales

# Finishing steps may move a sale by this share of its market: enough for a solver's default tolerance.
MAX_FINISHING_MOVE = 5e-4
_HAIR = 1e-9  # of the largest quantity: how far a solver leaves the user's own Var from a bound of 0
_MOST_NAMED = 5
_NOT_ROWS = ("SOSConstraint", "Disjunction", "LogicalConstraint", "Complementarity")
SOLVE_AGAIN = "Solve the model again after any change, with a tight tolerance."


@dataclass(frozen=True)
class ReadBack:
    record: Record
    problem: Problem
    assessment: Assessment
    notes: list[str]
    unchecked: list[str]  # why there can be no verdict
    remedy: str  # should the point be no equilibrium

    def share_multipliers(self, accounts: Accounts) -> None:
        """Give a potential model's accounts the multipliers that the results use."""
        if self.record.solved_multipliers or self.record.solved_premiums:
            row = _new_positions(self.record.problem, self.problem, "rows")
            premiums = np.nan_to_num(accounts.price - self.problem.price(accounts.x), posinf=0, neginf=0)
            self.record.fill_solved(np.append(accounts.paid_prices, 0.0)[row], premiums)


@dataclass
class _Findings:
    notes: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)


def read_back(model: Any, tol: float) -> ReadBack:
    block, record = _only_game(model)
    found = _Findings(unchecked=_changed_structure(block, record))
    game, bounding_rows, others = _with_added_constraints(with_current_inputs(record), block, record, found)
    game, added_values = _with_additions(game, block, record, others, found)
    problem = compile_game(game)
    if (idle := junctions(record, problem)).any():
        problem = compile_game(game, idle)
    column = _new_positions(record.problem, problem, "columns")
    x = _point(problem, record, column, added_values)
    problem, held, unheld = with_held_variables(problem, record, column, bounding_rows)
    if held:
        found.notes.append(
            f"The verdict is for the game with these held as the model holds them: {_some(held)}."
        )
    unchecked = list(dict.fromkeys(found.unchecked + unheld))[:_MOST_NAMED]
    scales = estimate_scales(problem)
    allowance = Allowance(0.0 if unchecked else MAX_FINISHING_MOVE)
    assessment, finishing = finish(problem, scales, x, _multipliers(problem, record), tol, allowance)
    remedy = _remedy(record, problem, assessment, tol)
    outside = np.maximum(x - problem.upper, problem.lower - x) / np.maximum(scales.quantity, np.abs(x))
    if not unchecked and outside.max() > MAX_FINISHING_MOVE:
        what = problem.describe(problem.columns, int(outside.argmax()))
        raise NoEquilibriumError(
            f"The model's values are no equilibrium of its game: the {what} is out of bounds. {remedy}"
        )
    notes = found.notes + _held_yet_consuming(problem, assessment, tol) + finishing
    return ReadBack(record, problem, assessment, notes, unchecked, remedy)


def _only_game(model: Any) -> tuple[Any, Record]:
    records = records_in(model) if hasattr(model, "block_data_objects") else []
    if len(records) != 1:
        raise InputError(
            f"this holds {len(records)} nccmodel games; pass a model from potential_model or "
            "complementarity_model, or one block that was given to embed"
        )
    ((block, record),) = records
    if blank := [variable.name for variable in record.variables if variable.value is None]:
        raise InputError(f"the variable {blank[0]} has no value; solve the model first")
    return block, record


def with_current_inputs(record: Record) -> Game:
    game, values = record.problem.game, {}
    hair = _HAIR * np.abs(record.values()).max()
    for (name, column), (rows, cells) in record.inputs.items():
        now = np.array([pyo.value(cell, exception=False) for cell in cells], float)
        if "capacity" in column:
            now[np.array(list(map(pyo.is_potentially_variable, cells)), bool) & (np.abs(now) < hair)] = 0
        changed = now != effective(game, game.tables[name], column)[rows]
        values[name, column] = rows[changed], now[changed]
    return with_cell_values(replace(game, is_mutable=False) if game.is_mutable else game, values)


def _is_ours(component: Any, block: Any, record: Record) -> bool:
    """Whether we made it, or one of Pyomo's transformations did."""
    while component.parent_block() is not block:
        component = component.parent_block()
    name = component.parent_component().local_name
    return record.components.get(name) is component.parent_component() or name.startswith(
        ("_pyomo", "_nccmodel")
    )


def _changed_structure(block: Any, record: Record) -> list[str]:
    # Outside solvers need a fixed variable's condition to be deactivated.
    needless = {id(paired.condition) for paired in record.paired if paired.variable.fixed}
    reasons = [
        f"{name} was deleted"
        for name, ours in record.components.items()
        if block.component(name) is not ours and ours.ctype is not pyo.Objective
    ]
    reasons += [
        f"{component.name} is a {component.ctype.__name__} component"
        for component in block.component_objects(active=True)
        if component.ctype.__name__ in _NOT_ROWS and not _is_ours(component, block, record)
    ]
    for component, expression in record.originals:
        if component.parent_block() is None:
            reasons.append("one of the model's own rows was deleted")
        elif not component.active and id(component) not in needless:
            reasons.append(f"{component.name} was deactivated")
        elif component.expr is not expression:
            reasons.append(f"{component.name} was rewritten")
    present = [paired for paired in record.paired if paired.condition.parent_block() is not None]
    reasons += [f"{one.condition.name} was rewritten" for one in present if not one.is_as_written]
    reasons += ["one of the model's conditions was deleted"] * (len(present) < len(record.paired))
    for component in block.component_objects((Complementarity, pyo.Block), descend_into=False):
        if component.local_name in record.components:  # transformations make Blocks of our conditions
            off = (one for one in component.values() if not one.active and id(one) not in needless)
            reasons += [f"{condition.name} was deactivated" for condition in off]
    return reasons


def _with_added_constraints(
    game: Game, block: Any, record: Record, found: _Findings
) -> tuple[Game, list[LinearRow], list[LinearRow]]:
    """The game with those that can be limits, those that only bound a choice, and the other linear ones."""
    active = block.component_data_objects(pyo.Constraint, active=True)
    added = [constraint for constraint in active if not _is_ours(constraint, block, record)]
    limits, bounding, others = AddedLimits(record.problem), [], []
    chosen = {
        k
        for each in record.problem.columns.values()
        if added and can_be_held(each)
        for k in each.positions.tolist()
    }
    for constraint, row in zip(added, linear_rows(added, record)):
        if row is None:
            found.unchecked.append(f"the constraint {constraint.name} is not linear")
        elif row.is_on_the_game_alone and limits.add(row):
            continue
        elif len(row.terms) == 1 and row.weights.keys() & chosen:
            bounding.append(row)
        else:
            others.append(row)
    if limits.names:
        found.notes.append(
            f"Added constraints were taken as limits that all firms share: {_some(limits.names)}."
        )
    return limits.in_game(game), bounding, others


def _with_additions(
    game: Game, block: Any, record: Record, rows: list[LinearRow], found: _Findings
) -> tuple[Game, list[float]]:
    """The game with what no table can state, and the values of the user's own variables."""
    if record.potential is None:  # the firms' conditions have no multipliers for such rows
        found.unchecked += [
            f"the constraint {row.constraint.name} is more than a limit on sales, plant outputs and flows, "
            "and so needs the potential model"
            for row in rows
        ]
        return game, []
    try:
        if not (costs := added_costs(block, record.potential)) and not rows:
            return game, []
        problem = compile_game(game)
        reader = AdditionsReader(problem, record, _new_positions(record.problem, problem, "columns"))
        for row in rows:
            reader.add_row(row)
        reader.add_costs(costs)
    except Unreadable as reason:
        found.unchecked.append(str(reason))
        return game, []
    additions = reader.additions
    named = {
        "variables, as a price-taking operator's": [variable.name for variable in additions.variables],
        "constraints, as limits that all firms share": list(
            dict.fromkeys(row.name for row in additions.rows)
        ),
        "costs on these variables": [cost.variable.name for cost in costs],
    }
    found.notes += [
        f"The verdict includes added {kind}: {_some(names)}." for kind, names in named.items() if names
    ]
    return game.with_additions(additions), reader.values


def _new_positions(old: Problem, new: Problem, blocks: Literal["columns", "rows"]) -> Array:
    """Where each of the model's variables, or rows, lies in the changed game, or -1."""
    before, after = getattr(old, blocks), getattr(new, blocks)
    positions = np.arange(sum(block.size for block in before.values()))
    for name, block in before.items() if new.game is not old.game else ():
        by_key = (
            dict(zip(after[name].keys(new.game), after[name].positions.tolist())) if name in after else {}
        )
        positions[block.span] = [by_key.get(key, -1) for key in block.keys(old.game)]
    return positions


def _multipliers(problem: Problem, record: Record) -> Array | None:
    if (known := record.multiplier_values()) is None:
        return None
    y, row = np.zeros(len(problem.b)), _new_positions(record.problem, problem, "rows")
    y[row[row >= 0]] = known[row >= 0]
    return y


def _point(problem: Problem, record: Record, column: Array, added_values: list[float]) -> Array:
    x = np.zeros(len(problem.lower))
    if added_values:
        x[problem[VALUES]] = added_values
    x[column[column >= 0]] = record.values()[column >= 0]
    for block in problem.columns.values():
        if block.natural_size.market is not None:  # the model keeps a kink's variables where nothing is sold
            x[block.span] = np.where(problem.closed[block.span], 0.0, x[block.span])
    slacks, rows = problem.slacks
    x[slacks] = 0
    x[slacks] = problem.row_errors(x)[rows].clip(problem.lower[slacks], problem.upper[slacks])
    return x


def _remedy(record: Record, problem: Problem, assessment: Assessment, tol: float) -> str:
    if assessment.residual <= tol and (idle := misjudged_markets(problem, assessment, tol)).any():
        game = problem.game
        names = [record.variables[edge].name for edge in np.flatnonzero(idle[game.edge_market])]
        return (
            f"Fix the sales in such markets ({_some(names)}) at 0, or at their minimum if that is more, "
            "and solve again; ncc.solve does that by itself."
        )
    added = {"limits", *(problem.game.additions.names if problem.game.additions else ())}
    for name, block in problem.columns.items():
        old = record.problem.columns.get(name)
        if block.index[0][0] not in added and block.size > (old.size if old else 0):
            return f"With its Params as they now are, the model lacks some {name} variables; build it anew."
    if not np.array_equal(problem.game.unfloored, record.problem.game.unfloored):
        return "Under arbitrage, contracts decide which bookings have a floor; build the model anew."
    if problem.game.demand.has_convex_kink.any():
        return f"{SOLVE_AGAIN} Use ncc.solve_mpec, which also tries the other sides of kinks in demand."
    return SOLVE_AGAIN


def _held_yet_consuming(problem: Problem, assessment: Assessment, tol: float) -> list[str]:
    """Sales that were fixed because a market was idle must be freed once it no longer is."""
    game, sales = problem.game, problem["sales"]
    if not game.settings.arbitrage:
        return []
    could_sell = (problem.stated_lower < problem.stated_upper)[sales] & ~problem.closed[sales]
    shut = (game.by_market(could_sell) > 0) & (game.by_market(could_sell & (problem.upper[sales] != 0)) == 0)
    if not (consuming := shut & ~idle_markets(problem, assessment, tol)).any():
        return []
    return [
        f"All sales in {game.label('markets', consuming.argmax())} are held at 0, yet it consumes. "
        "If they were fixed because it was idle, free them and solve again."
    ]


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
