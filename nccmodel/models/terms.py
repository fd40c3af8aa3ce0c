"""Prices, costs and the other terms of the payoffs as Pyomo expressions, from which both models are made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nccmodel.maths.expression import FUNCTIONS, Maths
from nccmodel.maths.families import LINEAR_COST, QUADRATIC_COST
from nccmodel.maths.functions import CONSTANT_PREFIX, Family, Functions, Term
from nccmodel.models.writer import ModelWriter
from nccmodel.problem.layout import Variables
from nccmodel.problem.payoffs import PayoffTerm, Positions, as_array
from nccmodel.tables.schema import SCHEMAS
from nccmodel.tables.table import object_array

PYOMO: Maths = {name: getattr(pyo, name) for name in FUNCTIONS}
_ALWAYS_PARAMS = (LINEAR_COST, QUADRATIC_COST)  # users may want to raise a cost that is now 0
_FRICTION = 1e-8  # of a variable's price over its quantity: the finishing steps undo so small a bias


def families(
    writer: ModelWriter, table: str, functions: Functions
) -> Iterator[tuple[int, Family, dict[str, Any]]]:
    """Each term of each row's function, with its parameters as Params."""
    users: dict[str, set[int]] = {}
    for term in functions.terms:
        for name in term.family.level.symbols - {"x"}:
            users.setdefault(name, set()).update(term.rows.tolist())
    for term in functions.terms:
        values = {
            name: dict(zip(term.rows.tolist(), term.parameters[name].tolist()))
            if name.startswith(CONSTANT_PREFIX)
            else writer.params.column(table, name, users[name])
            for name in sorted(term.family.level.symbols - {"x"})
        }
        for row in term.rows.tolist():
            writer.check_time()
            yield row, term.family, {name: cells[row] for name, cells in values.items()}


def _expressions(
    writer: ModelWriter, table: str, functions: Functions, span: Positions, order: int
) -> list[Any]:
    """Each row's function of its variable in `span`, or a derivative of it."""
    arguments, frozen = [writer.x[k] for k in as_array(span).tolist()], writer.frozen[span].tolist()
    totals: list[Any] = [0] * functions.size
    for row, family, values in families(writer, table, functions):
        if not frozen[row]:
            totals[row] += family.expr(order)(values | {"x": arguments[row]}, PYOMO)
    return totals


def prices(writer: ModelWriter, order: int) -> list[Any]:
    return _expressions(writer, "markets", writer.game.prices, writer.problem.on_curve, order)


def costs(writer: ModelWriter, order: int) -> Iterator[tuple[Variables, list[Any]]]:
    for block in writer.problem.columns.values():
        if not block.size or (own := writer.problem.costs_of(block)) is None:
            continue
        functions = own.function
        if block.table and not writer.rescaled:
            stated = [family for family in _ALWAYS_PARAMS if family.name in SCHEMAS[block.table].numbers]
            every = [Term(family, np.arange(block.size), {}) for family in stated]
            others = [term for term in functions.terms if term.family not in _ALWAYS_PARAMS]
            functions = Functions(block.size, every + others)
        yield block, _expressions(writer, block.table or block.index[0][0], functions, block.span, order)


def frictions(writer: ModelWriter) -> Iterator[tuple[int, float]]:
    """Tiny quadratic costs, in a rescaled model only, on what could grow to infinity for free."""
    problem, scales = writer.problem, writer.scales
    for block in problem.columns.values() if writer.rescaled else ():
        if block.costless is not None:
            free = block.costless & np.isinf(problem.upper - problem.lower)[block.span]
            for column in block.positions[free].tolist():
                yield column, _FRICTION * float(scales.price[column] / scales.quantity[column])


def symbols(writer: ModelWriter, term: PayoffTerm) -> Iterator[dict[str, Any]]:
    """For each instance of a term."""
    values = term.values(
        object_array(writer.x), lambda order: object_array(prices(writer, order)), term.formula.symbols
    )
    size = len(
        as_array(next(iter(term.chosen.values()), slice(0, 0) if term.borne_by is None else term.borne_by))
    )
    lists = {name: np.broadcast_to(each, size).tolist() for name, each in values.items()}
    for k in range(size):
        writer.check_time()
        yield {name: each[k] for name, each in lists.items()}


def instances(writer: ModelWriter, term: PayoffTerm) -> Iterator[tuple[dict[str, int], dict[str, Any]]]:
    """For each instance of a term in which something can be chosen: those variables, and all its symbols."""
    columns = {name: as_array(where).tolist() for name, where in term.chosen.items()}
    for k, values in enumerate(symbols(writer, term)):
        if chosen := {name: where[k] for name, where in columns.items() if not writer.frozen[where[k]]}:
            yield chosen, values
