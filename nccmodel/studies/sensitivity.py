"""Derivatives of an equilibrium by one parameter, from the implicit function theorem.

Variables on their bounds stay there, and the others' conditions keep holding, which is one linear system
with the exact Jacobian. The parameter's direct effect on the conditions, and the accounts' change along
the resulting tangent, are second-order differences at the fixed point. Nothing is solved again,
except just above a zero capacity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nccmodel.algebra.kkt import NewtonSystem, newton_system
from nccmodel.errors import InputError
from nccmodel.game.network import network_of
from nccmodel.game.resolve import resolve
from nccmodel.game.variants import effective, set_cells
from nccmodel.maths.functions import Array
from nccmodel.problem.compile import compile_game
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.scales import estimate_scales
from nccmodel.results.accounts import Accounts
from nccmodel.results.display import printable, table_text
from nccmodel.results.equilibrium import Equilibrium, accounts_of
from nccmodel.solvers.solve import solve as solve_network
from nccmodel.studies.addresses import Address, cells_at
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import Faults

_MEASURES = (
    "price",
    "quantity",
    "consumer_surplus",
    "revenue",
    "cost",
    "profit",
    "flow",
    "shadow_price",
    "congestion_price",
    "fee",
)
_WEIGHTS = (-1.5, 2.0, -0.5)  # of the values at 0, 1 and 2 steps
_STEP, _TIGHT, _SINGULAR = 1e-5, 1e-7, 1e7


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Each table holds derivatives per unit of the parameter.

    If `degenerate`, `notes` says why they hold only for an increase, are not unique, or are NaN.
    """

    parameter: str
    tables: dict[str, pd.DataFrame]
    degenerate: bool
    notes: list[str]

    @property
    def markets(self) -> pd.DataFrame:
        return self.tables["markets"]

    @property
    def firms(self) -> pd.DataFrame:
        return self.tables["firms"]

    @property
    def edges(self) -> pd.DataFrame:
        return self.tables["edges"]

    def __repr__(self) -> str:
        head = "\n".join(
            [f"Change per unit of {self.parameter}", *(f"DEGENERATE: {note}" for note in self.notes)]
        )
        return "\n\n".join(
            [printable(head), *(table_text(name, table) for name, table in self.tables.items())]
        )


def sensitivity(result: Equilibrium, parameter: str) -> Sensitivity:
    """`parameter` is table.row.column, such as "firms.A.linear_cost". With * all rows rise together."""
    accounts = accounts_of(result)
    problem, point = accounts.problem, accounts.point
    if result.status != "equilibrium" or accounts.assessment.integer:
        raise InputError(
            "sensitivities need a certified equilibrium in real quantities; for whole units use sweep"
        )
    with np.errstate(all="ignore"):
        step, problems = _nearby(problem, point, cells_at(problem.game, parameter), parameter)
        if (
            problems[0].closed != problems[1].closed
        ).any():  # at zero the multipliers say nothing of what opens
            found = sensitivity(solve_network(network_of(problems[2].game), "path_following"), parameter)
            note = (
                f"a zero capacity opens, so these derivatives are those at {2 * step:.1e}, "
                "and hold for an increase only."
            )
            return replace(found, degenerate=True, notes=[note, *found.notes])
        system = newton_system(problem, estimate_scales(problem))
        tangent, notes = _tangent(system, accounts, problems, step)
        along = (
            [
                Accounts(
                    changed,
                    replace(
                        accounts.assessment,
                        point=Point(point.x + k * step * tangent.x, point.y + k * step * tangent.y),
                    ),
                )
                for k, changed in enumerate(problems)
            ]
            if tangent
            else [accounts] * 3
        )
        tables = {
            name: _derivative(name, along, step if tangent else np.nan) for name in accounts.table_names
        }
    return Sensitivity(parameter, tables, bool(notes), notes)


def _slope(values: list[Any], step: float) -> Any:
    return sum(weight * (value - values[0]) for weight, value in zip(_WEIGHTS, values)) / step


def _derivative(name: str, along: list[Accounts], step: float) -> pd.DataFrame:
    tables = [accounts.table(name) for accounts in along]
    if "relative_surplus" in tables[0]:
        tables = [table.assign(consumer_surplus=table["relative_surplus"]) for table in tables]
    extras = along[0].game.tables[name].extras if name in along[0].game.tables else {}
    own = (
        list(tables[0].columns[: len(tables[0].columns) - len(extras)])
        if not along[0].game.merged
        else tables[0].columns
    )
    return (
        _slope([table[[c for c in own if c in _MEASURES]].select_dtypes("number") for table in tables], step)
        + 0.0
    )


def _nearby(problem: Problem, point: Point, cells: Address, parameter: str) -> tuple[float, list[Problem]]:
    """The step, and the problem with the parameter raised by none, one and two of them."""
    game, table = problem.game, problem.game.tables[cells.table]
    values = (
        effective(game, table, cells.column)[cells.rows]
        if cells.column in SCHEMAS[cells.table].numbers
        else np.array([np.nan])
    )
    if not np.isfinite(values).all():
        raise InputError(
            f"{parameter} has no finite value to differentiate by; give it one in the network first"
        )
    scales = estimate_scales(problem)
    price, quantity = (
        float(np.median(scale[problem["demand"]])) for scale in (scales.price, scales.quantity)
    )
    sizes = {
        "capacity": quantity,
        "reverse_capacity": quantity,
        "contract": quantity,
        "bound": quantity,
        "linear_cost": price,
        "fixed_cost": price * quantity,
        "quadratic_cost": price / quantity,
        "slope": price / quantity,
        "scarcity_cost": price,
        "quadratic": price / quantity**2,
        "cubic": price / quantity**3,
    }
    size = np.abs(values).max() or sizes.get(cells.column, 1.0)
    if cells.column in ("linear_cost", "contract", "fixed_cost", "bound"):  # these may be near 0 by chance
        size = max(size, sizes[cells.column] / 100)
    step = _STEP * size
    if cells.column == "capacity" and problem.scarce.any():  # stay on the straight part of the logarithm
        spare = (problem.upper - point.x)[problem.scarce]
        step = min(step, max(1e-3 * spare[spare > 0].min(initial=np.inf), 1e-13 * size))
    problems = [compile_game(game)]
    for k in (1, 2):
        faults = Faults()
        changed = set_cells(game, table, cells.column, cells.rows, values + k * step, faults)
        problems.append(compile_game(resolve(game.tables | {cells.table: changed}, faults)))
    return float(step), problems


def _tangent(
    system: NewtonSystem, accounts: Accounts, problems: list[Problem], step: float
) -> tuple[Point | None, list[str]]:
    problem, (x, y), scales = system.problem, accounts.point, system.scales
    y = np.nan_to_num(y, posinf=0)
    opened = problems[1]
    pinned = (opened.lower == opened.upper) | (
        (problem.lower == problem.upper) & (problems[0].lower < problems[0].upper)
    )
    gaps = [np.where(opened.closed, 0, changed.F(x) + changed.charges(y)) for changed in problems]
    by_gap, by_row = (
        _slope(gaps, step),
        _slope([changed.b - changed.matrix @ x for changed in problems], step),
    )
    by_lower, by_upper = (
        np.nan_to_num(_slope([getattr(p, side) for p in problems], step)) for side in ("lower", "upper")
    )
    near = _TIGHT * np.minimum(accounts.assessment.quantity_scale, scales.quantity)
    on_lower = (x - problem.lower <= near) & ~problem.implied_lower
    on_upper = problem.upper - x <= near
    weak = (on_lower | on_upper) & ~pinned & (np.abs(gaps[0]) <= _TIGHT * accounts.assessment.price_scale)
    at_upper = on_upper & ~(on_lower & (gaps[0] > 0))
    held, notes = on_lower | on_upper | pinned, []
    # The size of a response to a change in the parameter of 100%.
    unit = step / _STEP

    def times_jacobian(dx: Array, dy: Array) -> Array:
        jacobian = problem.jacobian(x)
        change = np.where(dx != 0, jacobian.diagonal * dx, 0) + problem.charges(dy)
        if jacobian.by_demand is not None:
            change[problem.markups.span] += jacobian.by_demand * dx[problem["demand"]][problem.markups.market]
        for joint, hessian in zip(problem.game.joint, jacobian.joint):
            change[joint.edges] += hessian @ dx[joint.edges]
        return np.nan_to_num(change)

    kink = None
    for _ in range(20):  # find which of the variables at a corner leave it as the parameter rises
        solve = system.factor(x, 0.0, held)
        dx, dy = np.where(held, np.where(at_upper, by_upper, by_lower), 0.0), np.zeros(len(y))
        for _ in range(3):  # repeating the solve removes the bias of its diagonal shifts
            more_x, more_y = solve(-by_gap - times_jacobian(dx, dy), by_row - problem.matrix @ dx, 1e-10)
            dx, dy = dx + more_x, dy + more_y
        inward = np.where(at_upper, -1.0, 1.0)
        pull = -inward * (by_gap + times_jacobian(dx, dy)) * unit / scales.price
        through = -inward * (dx - np.where(at_upper, by_upper, by_lower)) * unit / scales.quantity
        matters = weak & np.where(held, np.abs(pull) > 1e-6, np.abs(through) > 1e-6)
        kink = int(matters.argmax()) if kink is None and matters.any() else kink
        if not (wrong := weak & np.where(held, pull > 1e-6, through > 1e-6)).any():
            break
        held = held ^ wrong
    row_size, multiplier_size = scales.of_rows(problem)
    unmet = max(
        np.abs((by_row - problem.matrix @ dx) / row_size).max(),
        np.abs(np.where(held, 0, by_gap + times_jacobian(dx, dy)) / scales.price).max(),
    )
    if wrong.any() or not unmet * unit < 1e-5:
        return None, [
            "the equilibrium or its shadow prices jump here, "
            "as at a tie or where two bounds bind together; use sweep."
        ]
    if kink is not None:
        place = f"the {problem.describe(problem.columns, kink)} is just at its bound"
        notes.append(f"{place}, so these derivatives hold for an increase only.")
    draws = np.random.default_rng(0)
    loose = (
        np.abs(solve(draws.normal(size=len(x)) * scales.price, 0 * y, 1e-10)[0]) > _SINGULAR * scales.quantity
    )
    if loose.any():
        notes.append(
            "some quantities are not unique, such as the "
            f"{problem.describe(problem.columns, int(loose.argmax()))}, and so "
            "neither are their "
            f"derivatives.{'' if loose[problem['demand']].any() else ' Those of the markets table are.'}"
        )
    loose = np.abs(solve(0 * x, draws.normal(size=len(y)) * row_size, 1e-10)[1]) > _SINGULAR * multiplier_size
    for name in ("firm_balance", "position_balance", "supply", "gas_balance", "voltage_law"):
        loose[problem[name]] = False
    if loose.any():
        notes.append(
            f"the price of the {problem.describe(problem.rows, int(loose.argmax()))} is not unique, "
            "and so neither is its derivative."
        )
    return Point(dx, dy), notes
