"""With linear prices, the equilibrium maximises a concave potential:

    consumers' gross benefit - costs - sum over edges of conduct * slope * (sales - contract)^2 / 2.

Market and firm totals are variables of their own, so the model's size is linear in the edges.
With periods, each term counts by its period's weight and duration.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from nccmodel.errors import MethodError
from nccmodel.models import terms
from nccmodel.models.account_expressions import add_accounts
from nccmodel.models.params import Declared
from nccmodel.models.user_model import writer_for_user
from nccmodel.models.writer import ModelWriter, without_garbage_collection
from nccmodel.network.network import Network, game_of
from nccmodel.proofs.properties import potential_obstacle


def potential_model(network: Network) -> pyo.ConcreteModel:
    """A plain Pyomo model with mutable Params. Solve it, then call `Equilibrium.from_model`."""
    writer = writer_for_user(game_of(network))
    build_potential(writer)
    add_accounts(writer)
    return writer.block


@without_garbage_collection
def build_potential(writer: ModelWriter) -> None:
    if reason := potential_obstacle(writer.problem):
        raise MethodError(f"this game has no potential model: {reason}. Use the complementarity model.")
    writer.record.method = "potential"
    problem, declared = writer.problem, writer.declare(finite_only=False)
    for block in problem.columns.values():
        if block.size or block.name == "sales":
            writer.add_variables(block)
            for column, bounds in enumerate(zip(*declared.bounds(block, writer.rescaled)), block.span.start):
                writer.set_bounds(column, *bounds)
    writer.record.rows = writer.add_rows(declared)
    weights = problem.weight.tolist()
    potential = pyo.quicksum(weights[column] * term for column, term in _terms(writer, declared))
    money = writer.stakes[1] if writer.rescaled else 1.0
    writer.record.multiplier_unit = money / writer.row_unit / problem.row_weight
    objective = writer.add("potential", pyo.Objective(expr=potential / money, sense=pyo.maximize))
    writer.record.potential = objective.expr


def _terms(writer: ModelWriter, declared: Declared) -> Iterator[tuple[int, Any]]:
    """Each term of the potential, after one of its variables, whose weight it has."""
    yield from enumerate(terms.prices(writer, order=-1), writer.problem["demand"].start)
    for block, costs in terms.costs(writer, order=0):
        yield from enumerate((-cost for cost in costs), block.span.start)
    for column, friction in terms.frictions(writer):
        yield column, -0.5 * friction * writer.x[column] ** 2
    for term in declared.terms:
        for chosen, symbols in terms.instances(writer, term):
            yield min(chosen.values()), term.formula(symbols, terms.PYOMO)
