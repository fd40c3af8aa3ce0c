"""With linear prices, the equilibrium maximises a concave potential:

    consumers' gross benefit - costs - sum over edges of conduct * slope * (sales - contract)^2 / 2.

Market and firm totals are variables of their own, so the model's size is linear in the edges.
"""

from __future__ import annotations

import pyomo.environ as pyo

from nccmodel.errors import MethodError
from nccmodel.game.network import Network, game_of
from nccmodel.models.builder import PYOMO, Builder, without_garbage_collection
from nccmodel.models.fresh import fresh_builder
from nccmodel.problem.properties import curved_price_obstacle


def potential_model(network: Network) -> pyo.ConcreteModel:
    """A plain Pyomo model with mutable Params. Solve it, then call `Equilibrium.from_model`."""
    builder = fresh_builder(game_of(network))
    build_potential(builder)
    return builder.block


@without_garbage_collection
def build_potential(builder: Builder) -> None:
    if reason := curved_price_obstacle(builder.game):
        raise MethodError(f"this game has no potential model: {reason}. Use the complementarity model.")
    builder.record.method = "potential"
    for block in builder.problem.columns.values():
        if not block.size and block.name != "sales":
            continue
        variables, units = builder.add_variables(block), builder.quantity_unit[block.span].tolist()
        if block.size:
            for variable, unit, lower, upper in zip(
                variables, units, *builder.bounds(block, builder.rescaled)
            ):
                variable.bounds = tuple(None if bound is None else bound / unit for bound in (lower, upper))
    builder.add_rows()

    terms = builder.prices(order=-1)
    terms += [-cost for _, costs in builder.costs(order=0) for cost in costs]
    terms += [-joint.formula.expr(sales, PYOMO) for joint, sales in builder.joint_costs()]
    terms += [-0.5 * friction * builder.x[column] ** 2 for column, friction in builder.frictions()]
    slope = builder.inputs("markets", "slope")
    terms += [
        -0.5 * conduct * slope[market] * exposure**2 for _, market, conduct, exposure in builder.markups()
    ]
    potential = pyo.quicksum(terms)
    if builder.rescaled:
        sales = builder.problem["sales"]
        potential = potential / float((builder.scales.price[sales] * builder.scales.quantity[sales]).mean())
    objective = builder.add("potential", pyo.Objective(expr=potential, sense=pyo.maximize))
    builder.record.originals.append((objective, objective.expr))
