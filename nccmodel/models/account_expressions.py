"""profit[firm], consumer_surplus, tax_revenue and welfare as Expressions of a user's model.

The parts fill in the ledger as they do for results, but from Vars and Params in place of numbers.
A potential model has no Vars for the multipliers that firms pay, so it holds those as Params, which
a solution fills in.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from nccmodel.accounts.accounts import Accounts
from nccmodel.accounts.ledger import CONSUMERS, DIVIDEND, FIRMS, OPERATING, OUTSIDE, STATE, Payment
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.models import terms
from nccmodel.models.benefits import gross_benefits
from nccmodel.models.writer import ModelWriter, without_garbage_collection
from nccmodel.tables.table import object_array


@without_garbage_collection
def add_accounts(writer: ModelWriter) -> None:
    """They are no part of the game, so a user may take their names for something else."""
    accounts, game, block = _InPyomo(writer), writer.game, writer.block
    ledger, owners = accounts.ledger, game.names["owners"].tolist()

    def weighted(payment: Payment) -> Array:
        return np.asarray(ledger.weighted(payment), object)

    def total(account: str, direction: float = 1.0) -> Any:
        entries = ledger.entries(account, OPERATING)
        return pyo.quicksum(
            direction * sign * pyo.quicksum(weighted(payment)) for payment, _, sign in entries
        )

    def by_owner(kinds: Collection[str]) -> dict[str, Any]:
        gains = np.zeros(len(owners), object)
        for payment, party, sign in ledger.entries(FIRMS, kinds):
            gains += sign * sum_by(game.owner[party.rows] % len(owners), weighted(payment), len(owners))
        return dict(zip(owners, gains))

    writer.record.profit = by_owner(OPERATING)
    expressions = {
        "profit": pyo.Expression(owners, initialize=writer.record.profit),
        "consumer_surplus": pyo.Expression(expr=total(CONSUMERS)),
        "tax_revenue": pyo.Expression(expr=total(STATE)),
        "welfare": pyo.Expression(expr=total(OUTSIDE, -1.0)),
    }
    if ledger.has(FIRMS, [DIVIDEND]):
        expressions["income"] = pyo.Expression(owners, initialize=by_owner((*OPERATING, DIVIDEND)))
    for name, expression in expressions.items():
        if block.component(name) is None:
            block.add_component(name, expression)


class _StandIn:
    """An object with some of its methods replaced."""

    def __init__(self, plain: Any, **own: Any) -> None:
        self._plain = plain
        vars(self).update(own)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plain, name)

    def __getitem__(self, name: str) -> Any:
        return self._plain[name]


class _InPyomo(Accounts):
    def __init__(self, writer: ModelWriter) -> None:
        self._writer, self._declared = writer, writer.declared
        stand_ins: Any = (
            _StandIn(writer.game, numbers=self._numbers),
            _StandIn(writer.problem, charges=self._charges),
        )
        self.game, self.problem = stand_ins
        self.x = object_array(writer.x)
        self.sales, self.demand = self.x[self.problem["sales"]], self.x[self.problem["demand"]]

    def _numbers(self, table: str, column: str) -> Array:
        numbers = self._writer.game.numbers(table, column)
        if (table, column) in self._writer.record.inputs:
            rows, cells = self._writer.record.inputs[table, column]
            numbers = numbers.astype(object)
            numbers[rows] = object_array(cells)
        return numbers

    def _charges(self, y: Array) -> Array:
        return object_array(self._writer.charges(self._declared, y.tolist()))

    @staticmethod
    def value_of(price: Array, quantity: Array) -> Array:
        return price * quantity

    @cached_property
    def price(self) -> Array:
        writer, game, rows = self._writer, self.game, self.problem.rows["market_balance"]
        if writer.y:
            return object_array(writer.y[rows.span])
        curve = object_array(terms.prices(writer, order=0))
        if not (game.settings.arbitrage or game.has_buyers):
            return curve
        premium = writer.add("solved_premium", pyo.Param(writer.index(rows), initialize=0.0, mutable=True))
        writer.record.solved_premiums = list(premium.values())
        return curve + object_array(writer.record.solved_premiums)

    @cached_property
    def paid_prices(self) -> Array:
        writer = self._writer
        if writer.y:
            return object_array(writer.y)
        y, is_paid = np.zeros(len(self.problem.b), object), self.has_trait("is_charged") | self.levied_rows
        for rows in self.problem.rows.values():
            if is_paid[rows.span].any():
                param = pyo.Param(writer.index(rows), initialize=math.nan, mutable=True, within=pyo.Any)
                y[rows.span] = object_array(writer.add(f"solved_{rows.multiplier}", param).values())
                writer.record.solved_multipliers |= zip(rows.positions.tolist(), y[rows.span])
        return y

    @cached_property
    def benefit(self) -> Array:
        benefit = gross_benefits(self._writer, self._declared) - self._term_costs[self.problem["demand"]]
        return benefit * self.duration("markets")

    @cached_property
    def own_costs(self) -> Array:
        writer, problem = self._writer, self.problem
        costs = np.where(writer.frozen, problem.own_costs(np.zeros(len(self.x)), 0), 0.0).astype(object)
        for block, own in terms.costs(writer, order=0):
            costs[block.span] += object_array(own)
        borne = self._term_costs.copy()
        borne[problem["demand"]] = 0
        return costs + borne

    @cached_property
    def _term_costs(self) -> Array:
        costs = np.zeros(len(self.x), object)
        for term in self._declared.terms:
            for bearer, symbols in zip(
                () if term.borne_by is None else term.borne_by.tolist(), terms.symbols(self._writer, term)
            ):
                costs[bearer] -= term.formula(symbols, terms.PYOMO)
        return costs
