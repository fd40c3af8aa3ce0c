"""Any smooth game as a square system of pyomo.mpec conditions.

Each variable is complementary to its F + A'y. Capacities get multipliers of their own, because mpec.nl,
the route to PATH, cannot pair a doubly bounded variable with an expression. Rows and the conditions of
free variables are plain equality constraints, because `complements` drops the other side of an equality.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from nccmodel.game.network import Network, game_of
from nccmodel.models.user_model import writer_for_user
from nccmodel.models.writer import PYOMO, ModelWriter, without_garbage_collection
from nccmodel.parts.layout import Variables


def complementarity_model(network: Network) -> pyo.ConcreteModel:
    """A Pyomo model of Complementarity blocks with mutable Params, and no objective."""
    writer = writer_for_user(game_of(network))
    build_complementarity(writer)
    return writer.block


@without_garbage_collection
def build_complementarity(writer: ModelWriter, given: Mapping[int, Any] | None = None) -> None:
    """`given` maps variables to expressions that they must equal, in place of their own conditions."""
    problem, record = writer.problem, writer.record
    record.method, record.given = "complementarity", dict(given or {})
    money = writer.scales.price * writer.scales.quantity / writer.price_unit / writer.quantity_unit
    record.money = float(np.median(money[problem["sales"]])) if problem.game.count("edges") else 1.0
    writer.declare(finite_only=True)
    blocks = [block for block in problem.columns.values() if block.size or block.name == "sales"]
    for block in blocks:
        writer.add_variables(block)
    bounds = {block.name: writer.bounds(block, finite_only=True) for block in blocks if block.size}
    writer.add_rows()
    gaps = _gaps(writer)
    for block in blocks:
        if block.size:
            _add_conditions(writer, block, gaps, *bounds[block.name])


def _gaps(writer: ModelWriter) -> list[Any]:
    """F + A'y for every variable."""
    problem, live = writer.problem, writer.live_rows
    gaps: list[Any] = [0] * len(writer.x)
    gaps[problem["demand"]] = [-price for price in writer.prices(order=0)]
    for block, costs in writer.costs(order=1):
        gaps[block.span] = costs
    for joint, edges, sales in writer.joint_costs():
        for edge, slope in zip(edges, joint.slopes):
            gaps[edge] += 0 if writer.frozen[edge] else slope(sales, PYOMO)
    for column, friction in writer.frictions():
        gaps[column] += friction * writer.x[column]
    slopes = writer.prices(order=1)
    for column, market, conduct, exposure in writer.markups():
        gaps[column] -= conduct * slopes[market] * exposure

    y: list[Any] = [0] * len(live)
    for block in problem.rows.values():  # type: ignore[assignment]
        if not (rows := block.positions[live[block.span]].tolist()):
            continue
        keys = [key for key, kept in zip(writer.keys(block), live[block.span]) if kept]
        multipliers = writer.add(
            block.multiplier, pyo.Var(writer.index(block) if len(rows) == block.size else keys)
        )
        for row, multiplier in zip(rows, multipliers.values()):
            multiplier.set_value(float(writer.start.y[row] / writer.multiplier_unit[row]))
            y[row] = float(writer.multiplier_unit[row]) * multiplier
    entries = problem.matrix.tocoo()
    ratios = (problem.row_weight[entries.row] / problem.weight[entries.col]).tolist()
    for row, column, number, ratio in zip(
        entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), ratios
    ):
        gaps[column] += ratio * writer.weight(row, column, number) * y[row]
    return gaps


def _add_conditions(
    writer: ModelWriter, block: Variables, gaps: list[Any], lower: list[Any], upper: list[Any]
) -> None:
    record, keys, first = writer.record, writer.keys(block), block.span.start
    rows = [row for row in range(block.size) if not writer.frozen[first + row]]
    given = [row for row in rows if first + row in record.given]
    chosen = [row for row in rows if first + row not in record.given]
    quantity = writer.quantity_unit[block.span].tolist()
    variable = record.variables[block.span]
    gap = {row: gaps[first + row] / float(writer.price_unit[first + row]) for row in chosen}
    signed = not block.two_way

    def add(name: str, kind: Any, members: dict[int, Any]) -> None:
        if members:
            by_key = {keys[row]: condition for row, condition in members.items()}
            index = writer.index(block) if len(members) == block.size else list(by_key)
            component = writer.add(
                f"{block.name}_{name}",
                kind(index, rule=lambda _, *key: by_key[key[0] if len(key) == 1 else key]),
            )
            if kind is pyo.Constraint:
                record.originals += [(member, member.expr) for member in component.values()]

    for name, bounds, sign in (
        ("capacity", upper, 1),
        ("reverse_capacity", [None] * block.size if signed else lower, -1),
    ):
        if capped := [row for row in chosen if bounds[row] is not None]:
            prefix = f"{block.name}_{name}".removesuffix("capacity")
            rents = writer.add(
                f"{prefix}rent", pyo.Var([keys[row] for row in capped], bounds=(0, None), initialize=0.0)
            )
            conditions = {}
            for row, rent in zip(capped, rents.values()):
                gap[row] += sign * rent
                conditions[row] = complements(
                    rent >= 0, sign * (bounds[row] / quantity[row] - variable[row]) >= 0
                )
            add(name, Complementarity, conditions)
    floor = {row: lower[row] / quantity[row] for row in rows if signed and lower[row] is not None}
    costs = writer.problem.costs_of(block)
    for row in rows:
        variable[row].setlb(floor.get(row) if pyo.is_constant(floor.get(row, 0)) else None)
        if costs and costs.is_curved and upper[row] is not None:
            record.ceilings.append((variable[row], upper[row] / quantity[row]))
    add(
        "condition",
        Complementarity,
        {row: complements(variable[row] >= floor[row], gap[row] >= 0) for row in chosen if row in floor},
    )
    add(
        "free_condition" if signed else "condition",
        pyo.Constraint,
        {row: gap[row] == 0 for row in chosen if row not in floor},
    )
    add("given", pyo.Constraint, {row: variable[row] == record.given[first + row] for row in given})
    add(
        "given_capacity",
        pyo.Constraint,
        {row: variable[row] <= upper[row] for row in given if upper[row] is not None},
    )
