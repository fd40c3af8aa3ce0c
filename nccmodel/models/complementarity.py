"""Any smooth game as a square system of pyomo.mpec conditions.

Each variable is complementary to its F + A'y. Capacities get multipliers of their own, because mpec.nl,
the route to PATH, cannot pair a doubly bounded variable with an expression. Rows and the conditions of
free variables are plain equality constraints, because `complements` drops the other side of an equality.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from nccmodel.drivers.records import Extreme, Paired
from nccmodel.models import terms
from nccmodel.models.account_expressions import add_accounts
from nccmodel.models.params import Declared
from nccmodel.models.user_model import writer_for_user
from nccmodel.models.writer import ModelWriter, without_garbage_collection
from nccmodel.network.network import Network, game_of
from nccmodel.problem.layout import Variables
from nccmodel.problem.payoffs import as_array


def complementarity_model(network: Network) -> pyo.ConcreteModel:
    """A Pyomo model of Complementarity blocks with mutable Params, and no objective."""
    writer = writer_for_user(game_of(network))
    build_complementarity(writer)
    add_accounts(writer)
    return writer.block


@without_garbage_collection
def build_complementarity(writer: ModelWriter, given: Mapping[int, Any] | None = None) -> None:
    """`given` maps variables to expressions that they must equal, in place of their own conditions."""
    problem, record = writer.problem, writer.record
    record.method, record.given = "complementarity", dict(given or {})
    declared = writer.declare(finite_only=True)
    blocks = [block for block in problem.columns.values() if block.size or block.name == "sales"]
    for block in blocks:
        writer.add_variables(block)
    writer.add_rows(declared)
    losses, writer.y = _marginal_losses(writer, declared), _add_multipliers(writer)
    gaps = [loss + charge for loss, charge in zip(losses, writer.charges(declared, writer.y))]
    for block in blocks:
        _Conditions(writer, block, gaps).add_all(*declared.bounds(block, finite_only=True))
    if kinks := problem.layout.kinks:
        record.has_kinks = True
        convex = kinks.shares[~kinks.is_concave].tolist()
        record.extremes = [Extreme(record.variables[k], declared.upper[k], gaps[k]) for k in convex]


def _marginal_losses(writer: ModelWriter, declared: Declared) -> list[Any]:
    """F, by variable."""
    losses: list[Any] = [0] * len(writer.x)
    for column, price in zip(as_array(writer.problem.on_curve).tolist(), terms.prices(writer, order=0)):
        losses[column] = -price
    for block, costs in terms.costs(writer, order=1):
        losses[block.span] = costs
    for column, friction in terms.frictions(writer):
        losses[column] += friction * writer.x[column]
    for term in declared.terms:
        for chosen, symbols in terms.instances(writer, term):
            for name, column in chosen.items():
                losses[column] += term.marginals[name](symbols, terms.PYOMO)
    return losses


def _add_multipliers(writer: ModelWriter) -> list[Any]:
    """y, in the game's units, and 0 for the rows that are left out."""
    live = writer.live_rows
    y: list[Any] = [0] * len(live)
    writer.record.multiplier_unit = writer.multiplier_unit
    for block in writer.problem.rows.values():
        if not (rows := block.positions[live[block.span]].tolist()):
            continue
        keys = [key for key, kept in zip(block.keys(writer.game), live[block.span]) if kept]
        index = writer.index(block) if len(rows) == block.size else keys
        multipliers = list(writer.add(block.multiplier, pyo.Var(index)).values())
        writer.note_sizes(multipliers, writer.multiplier_size[rows])
        writer.record.multipliers |= zip(rows, multipliers)
        for row, multiplier in zip(rows, multipliers):
            multiplier.set_value(float(writer.start.y[row] / writer.multiplier_unit[row]))
            y[row] = float(writer.multiplier_unit[row]) * multiplier
    return y


class _Conditions:
    """Writes the conditions of one block of variables. Its dicts are by position in x."""

    def __init__(self, writer: ModelWriter, block: Variables, gaps: list[Any]) -> None:
        self.writer, self.block, self.record = writer, block, writer.record
        columns = block.positions.tolist()
        self.key = dict(zip(columns, block.keys(writer.game)))
        self.variable = dict(zip(columns, self.record.variables[block.span]))
        self.unit = dict(zip(columns, writer.quantity_unit[block.span].tolist()))
        self.open = [k for k in columns if not writer.frozen[k]]
        self.gap = {k: gaps[k] / float(writer.price_unit[k]) for k in self.open if k not in self.record.given}

    def add_all(self, lower: list[Any], upper: list[Any]) -> None:
        first = self.block.span.start
        floors, ceilings = (
            {k: bounds[k - first] for k in self.open if bounds[k - first] is not None}
            for bounds in (lower, upper)
        )
        self._add_capacities("", ceilings, 1)
        if self.block.two_way:
            self._add_capacities("reverse_", floors, -1)
            floors = {}
        self._add_own_conditions(floors)
        given = {k: self.record.given[k] for k in self.open if k not in self.gap}
        self._add("given", pyo.Constraint, {k: self.variable[k] == given[k] for k in given})
        capped = {k: self.variable[k] <= ceilings[k] for k in given if k in ceilings}
        self._add("given_capacity", pyo.Constraint, capped)
        if (costs := self.writer.problem.costs_of(self.block)) and costs.is_curved:
            self.record.ceilings += [(self.variable[k], top / self.unit[k]) for k, top in ceilings.items()]

    def _add_capacities(self, direction: str, bounds: dict[int, Any], sign: int) -> None:
        if not (capped := [k for k in self.gap if k in bounds]):
            return
        rents = pyo.Var([self.key[k] for k in capped], bounds=(0, None), initialize=0.0)
        rent = dict(zip(capped, self.writer.add(f"{self.block.name}_{direction}rent", rents).values()))
        self.writer.note_sizes(list(rent.values()), self.writer.scales.price[capped])
        room = {k: sign * (bounds[k] / self.unit[k] - self.variable[k]) for k in capped}
        pairs = {k: complements(rent[k] >= 0, room[k] >= 0) for k in capped}
        self.gap |= {k: self.gap[k] + sign * rent[k] for k in capped}
        for k, condition in self._add(f"{direction}capacity", Complementarity, pairs).items():
            quantity, price, stake = self._sizes(k)
            self.record.paired.append(Paired(rent[k], condition, room[k], price, quantity, stake))

    def _add_own_conditions(self, floors: dict[int, Any]) -> None:
        # A floor that is the user's own Var cannot be a bound, and stays in its condition alone.
        moving = {k for k, floor in floors.items() if pyo.is_potentially_variable(floor)}
        for k in floors.keys() - moving:
            self.writer.set_bounds(k, floors[k], None)
        pairs = {
            k: complements(self.variable[k] >= floors[k] / self.unit[k], gap >= 0)
            for k, gap in self.gap.items()
            if k in floors
        }
        equations = {k: gap == 0 for k, gap in self.gap.items() if k not in floors}
        conditions = self._add("condition", Complementarity, pairs)
        name = "condition" if self.block.two_way else "free_condition"
        for k, condition in (conditions | self._add(name, pyo.Constraint, equations)).items():
            if k not in moving:
                self.record.paired.append(Paired(self.variable[k], condition, self.gap[k], *self._sizes(k)))

    def _sizes(self, k: int) -> tuple[float, float, float]:
        """Of a variable and of its gap, in the model's units, and the stake of their product."""
        money, mean = self.writer.stakes
        stake = float(money[k] / mean) if self.writer.game.has_periods else 1.0
        scales, price_unit = self.writer.scales, self.writer.price_unit
        return float(scales.quantity[k] / self.unit[k]), float(scales.price[k] / price_unit[k]), stake

    def _add(self, name: str, kind: Any, members: dict[int, Any]) -> dict[int, Any]:
        if not members:
            return {}
        by_key = {self.key[k]: condition for k, condition in members.items()}
        index = self.writer.index(self.block) if len(members) == self.block.size else list(by_key)
        component = kind(index, rule=lambda _, *key: by_key[key[0] if len(key) == 1 else key])
        self.writer.add(f"{self.block.name}_{name}", component)
        if kind is pyo.Constraint:
            self.record.originals += [(member, member.expr) for member in component.values()]
        return {k: component[self.key[k]] for k in members}
