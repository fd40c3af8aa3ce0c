"""With linear prices, the equilibrium maximises a concave potential:

    consumers' gross benefit - costs - sum over edges of conduct * slope * (sales - contract)^2 / 2.

Market and firm totals are variables of their own, so the model's size is linear in the edges.
With periods, each term counts by its period's weight and duration.
"""

from __future__ import annotations

import pyomo.environ as pyo

from nccmodel.errors import MethodError
from nccmodel.game.network import Network, game_of
from nccmodel.models.user_model import writer_for_user
from nccmodel.models.writer import PYOMO, ModelWriter, without_garbage_collection
from nccmodel.problem.properties import curved_price_obstacle


def potential_model(network: Network) -> pyo.ConcreteModel:
    """A plain Pyomo model with mutable Params. Solve it, then call `Equilibrium.from_model`."""
    writer = writer_for_user(game_of(network))
    build_potential(writer)
    return writer.block


@without_garbage_collection
def build_potential(writer: ModelWriter) -> None:
    if reason := curved_price_obstacle(writer.game):
        raise MethodError(f"this game has no potential model: {reason}. Use the complementarity model.")
    writer.record.method = "potential"
    writer.declare(finite_only=False)
    for block in writer.problem.columns.values():
        if not block.size and block.name != "sales":
            continue
        variables, units = writer.add_variables(block), writer.quantity_unit[block.span].tolist()
        if block.size:
            for variable, unit, lower, upper in zip(variables, units, *writer.bounds(block, writer.rescaled)):
                variable.bounds = tuple(None if bound is None else bound / unit for bound in (lower, upper))
    writer.add_rows()

    problem, slope = writer.problem, writer.inputs("markets", "slope")
    terms = list(
        enumerate(writer.prices(order=-1), problem["demand"].start)
    )  # each with one of its variables
    terms += [
        (column, -cost)
        for block, costs in writer.costs(order=0)
        for column, cost in enumerate(costs, block.span.start)
    ]
    terms += [
        (edges[0] if edges else 0, -joint.formula.expr(sales, PYOMO))
        for joint, edges, sales in writer.joint_costs()
    ]
    terms += [(column, -0.5 * friction * writer.x[column] ** 2) for column, friction in writer.frictions()]
    terms += [
        (column, -0.5 * conduct * slope[market] * exposure**2)
        for column, market, conduct, exposure in writer.markups()
    ]
    weights = problem.weight.tolist()
    potential = pyo.quicksum(weights[column] * term for column, term in terms)
    if writer.rescaled:
        money = (writer.scales.price * writer.scales.quantity * problem.weight)[problem["sales"]]
        potential = potential / float(money.mean())
    objective = writer.add("potential", pyo.Objective(expr=potential, sense=pyo.maximize))
    writer.record.originals.append((objective, objective.expr))
