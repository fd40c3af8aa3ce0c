"""Consumers' gross benefit in Pyomo expressions, as accounts/surplus.py has it in numbers.

Where the area under a curve is unbounded it is taken from a reference quantity, so that it can be maximised.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from nccmodel.accounts.surplus import gross_benefit
from nccmodel.drivers.records import Paired
from nccmodel.maths.functions import Array, Family
from nccmodel.maths.groups import sum_by
from nccmodel.models import terms
from nccmodel.models.params import Declared
from nccmodel.models.writer import ModelWriter
from nccmodel.tables.table import object_array

# A formula's area is a Gauss-Legendre sum in u, for a quantity of D u^8. The power crowds the nodes
# towards 0, where a price may be infinite.
_NODES, _POWER = 32, 8
_U, _WEIGHTS = (
    (values + shift) / 2 for values, shift in zip(np.polynomial.legendre.leggauss(_NODES), (1, 0))
)


def gross_benefits(writer: ModelWriter, declared: Declared) -> Array:
    """By market, for each unit of duration."""
    game, problem, x = writer.game, writer.problem, object_array(writer.x)
    on_curve = np.where(game.demand.has_groups, x[problem.on_curve], x[problem["demand"]])
    benefit = np.zeros(len(on_curve), object)
    if groups := declared.segments.get("consumption"):
        bought = x[problem["consumption"]].copy()
        _ration(writer, groups, on_curve, bought)
        benefit += sum_by(
            groups.market, (groups.threshold - groups.slope / 2 * bought) * bought, len(benefit)
        )
    unbounded = gross_benefit(game.prices, writer.scales.quantity[problem["demand"]])[1]
    for market, family, values in terms.families(writer, "markets", game.prices):
        if not writer.frozen[problem["demand"].start + market]:
            benefit[market] += _area(family, values, on_curve[market], unbounded[market])
    return benefit


def _area(family: Family, values: dict[str, Any], end: Any, is_unbounded: bool) -> Any:
    if family.area is not None:
        return family.area(values | {"x": end}, terms.PYOMO)
    if family.name == "isoelastic":
        size, ratio = abs(values["elasticity"]), end / values["ref_quantity"]
        is_log, below = pyo.Expr_if(size == 1, 1, 0), pyo.Expr_if(size < 1, 1, 0)
        growth = 1 - 1 / size + is_log
        shape = is_log * pyo.log(ratio) + (1 - is_log) * (ratio**growth - below) / growth
        return values["ref_price"] * values["ref_quantity"] * shape
    strips = []
    for u, weight in zip(_U.tolist(), _WEIGHTS.tolist()):
        at = end**u if is_unbounded else u**_POWER * end
        width = at * pyo.log(end) if is_unbounded else _POWER * u ** (_POWER - 1) * end
        strips.append(weight * width * family.level(values | {"x": at}, terms.PYOMO))
    return pyo.quicksum(strips)


def _ration(writer: ModelWriter, groups: Any, on_curve: Array, bought: Array) -> None:
    """Under a cap, put in these arrays what each buyer is served, in place of what it wants.

    Those who value it most are served, so each takes what it would buy at the value of the last unit.
    """
    game, problem, scales = writer.game, writer.problem, writer.scales
    demand = problem.columns["demand"]
    markets = np.flatnonzero(
        game.demand.has_cap & game.demand.has_groups & ~writer.frozen[demand.span]
    ).tolist()
    if not markets:
        return
    block = writer.add("rationing", pyo.Block())
    block.last_value = pyo.Var(markets, initialize=lambda _, k: float(scales.price[demand.span][k]))
    writer.note_sizes(list(block.last_value.values()), scales.price[demand.span][markets])
    block.served = pyo.VarList(bounds=(0, None), initialize=0.0)
    buyers: list[tuple[int, Any, Any]] = []  # the market, what is served, and the value of one more unit
    for group in np.flatnonzero(np.isin(groups.market, markets)).tolist():
        served = bought[group] = block.served.add()
        buyers.append(
            (int(groups.market[group]), served, groups.threshold[group] - groups.slope[group] * served)
        )
    for market, family, values in terms.families(writer, "markets", game.prices):
        if market in block.last_value and family.name != "none":
            served = on_curve[market] = block.served.add()
            buyers.append((market, served, family.level(values | {"x": served}, terms.PYOMO)))
    gaps = [block.last_value[market] - value for market, _, value in buyers]
    block.condition = Complementarity(
        range(len(buyers)), rule=lambda _, k: complements(buyers[k][1] >= 0, gaps[k] >= 0)
    )
    money, mean = writer.stakes
    for k, (market, served, _) in enumerate(buyers):
        column = demand.span.start + market
        size, stake = float(scales.quantity[column]), float(money[column] / mean) if game.has_periods else 1.0
        served.set_value(size / 2)
        writer.note_sizes([served], np.array([size]))
        writer.record.paired.append(
            Paired(served, block.condition[k], gaps[k], size, float(scales.price[column]), stake)
        )
    totals = sum_by(
        np.array([each[0] for each in buyers]), object_array(each[1] for each in buyers), demand.size
    )
    block.balance = pyo.Constraint(markets, rule=lambda _, k: totals[k] == writer.x[demand.span.start + k])
