"""The compiled game, as the MCP of mcp/definition.py.

F is each variable's own marginal cost, -P(D) for a market's demand, and on top of those the derivatives of
the terms that parts add to the payoffs, of which the markup is one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nccmodel.game.game import Costs
from nccmodel.maths.families import SCARCITY_CEILING, per_unit_cost
from nccmodel.maths.functions import Array, Functions, Term
from nccmodel.maths.groups import sum_by
from nccmodel.mcp.definition import NO_POSITIONS, Jacobian
from nccmodel.mcp.definition import Point as Point
from nccmodel.problem.layout import Variables
from nccmodel.problem.marginals import Marginals, add_at
from nccmodel.problem.payoffs import JOINT_COSTS, KINKS, MARKUPS, TAXES, PayoffTerm
from nccmodel.problem.structure import Structure

_LEAST_DEMAND_SLOPE = 0.1  # the share of a demand's slope that the stand-in for markups' slopes must leave


@dataclass(frozen=True)
class Problem(Structure):
    pole_share = SCARCITY_CEILING

    def costs_of(self, block: Variables) -> Costs | None:
        if block.unit_cost is None:
            return self.game.costs.get(block.table or "")
        table, rows = block.index[0]
        values = {block.unit_cost: self.game.numbers(table, block.unit_cost)[rows]}
        term = Term(per_unit_cost(block.unit_cost), np.arange(block.size), values)
        return Costs(Functions(block.size, [term]), self.stated_upper[block.span])

    @cached_property
    def cost_blocks(self) -> list[tuple[slice, Costs]]:
        return [
            (block.span, costs)
            for block in self.columns.values()
            if block.size and (costs := self.costs_of(block))
        ]

    @cached_property
    def scarce(self) -> Array:
        """Variables on a scarcity curve."""
        scarce = np.zeros(len(self.lower), bool)
        for span, costs in self.cost_blocks:
            scarce[span] = costs.function.has("scarcity_cost")
        return scarce & ~self.closed

    @cached_property
    def is_affine(self) -> bool:
        """Whether F is: linear prices, and costs that are at most quadratic."""
        costs_curve = any(costs.is_curved for _, costs in self.cost_blocks)
        return self.game.linear_prices and not costs_curve and all(term.is_affine for term in self._marginals)

    @cached_property
    def other_terms(self) -> list[PayoffTerm]:
        """Those that the proofs about Cournot games do not cover."""
        return [term for term in self.layout.terms if term.source not in (MARKUPS, JOINT_COSTS, TAXES)]

    @property
    def unknown_terms(self) -> list[PayoffTerm]:
        """Those of them that do more than give demand its kinks."""
        known = {KINKS, *(part.name for part in self.game.parts if part.shapes_demand)}
        return [term for term in self.other_terms if term.source not in known]

    @property
    def has_concave_terms(self) -> bool:
        return all(term.is_concave for term in self.layout.terms)

    @cached_property
    def _marginals(self) -> list[Marginals]:
        terms, kinks = self.layout.terms, self.layout.kinks
        if kinks and (self.lower == self.upper)[kinks.variables].all():  # which leaves linear demand affine
            terms = [term.holding(kinks.variables, self.lower) for term in terms if term.source != KINKS]
        return [Marginals(term, self.game.prices, self.on_curve, len(self.lower)) for term in terms]

    def price(self, x: Array, order: int = 0) -> Array:
        """On each market's own curve."""
        return self.game.prices(x[self.on_curve].clip(0), order)

    def residual_demand(self, x: Array) -> Array:
        """By market: what is consumed, less what fringes supply."""
        residual = x[self["demand"]]
        for name, each in self.segments.items():
            if not each.is_demand:
                residual = residual - sum_by(each.market, x[self[name]], len(residual))
        return residual

    def conduct_at(self, x: Array) -> Array:
        """By markup. A market on the point of consuming responds less, which acts as a higher conduct."""
        markups, kinks = self.markups, self.layout.kinks
        return (
            markups.conduct * (1 + np.append(x, 0.0)[kinks.excess][markups.market])
            if kinks
            else markups.conduct
        )

    def clearing_price(self, x: Array) -> Array:
        """What consumers pay for these quantities: the curve, and any other terms of their payoff."""
        return -self.F(x)[self["demand"]] if self.other_terms else self.price(x)

    def own_costs(self, x: Array, order: int) -> Array:
        """Each variable's own cost, or a derivative of it."""
        values = np.zeros(len(x))
        for span, costs in self.cost_blocks:
            own = x[span]
            if costs.is_curved:  # only linear and quadratic costs go on below 0
                own = own.clip(np.minimum(self.stated_lower[span], 0), costs.defined_up_to)
            values[span] = costs.function(own, order)
        return values

    def term_costs(self, x: Array) -> Array:
        """By variable: the real costs that it bears beyond its own."""
        costs = np.zeros(len(x))
        for each in self._marginals:
            if each.term.borne_by is not None:
                add_at(costs, each.term.borne_by, -each.value(x))
        return costs

    def marginal_costs(self, x: Array) -> Array:
        return self._with_terms(self.own_costs(x, 1), x, lambda term: term.is_in_marginal_cost)

    @cached_property
    def limit_taxes(self) -> Array:
        """By variable: the tax on one more unit that is not among its own costs."""
        zeros = np.zeros(len(self.lower))
        return self._with_terms(zeros.copy(), zeros, lambda term: term.source == TAXES)

    def marginals_besides_markups(self, x: Array) -> Array:
        return self._with_terms(np.zeros(len(x)), x, lambda term: not term.is_markup)

    def markup_values(self, x: Array) -> Array:
        """By markup: how far it keeps marginal revenue below the price."""
        return self._with_terms(np.zeros(len(x)), x, lambda term: term.is_markup)[self.markups.span]

    def F(self, x: Array) -> Array:
        values = self.own_costs(x, 1)
        values[self.on_curve] = -self.price(x)
        return self._with_terms(values, x, lambda term: True)

    def _with_terms(self, values: Array, x: Array, is_wanted: Callable[[PayoffTerm], bool]) -> Array:
        with np.errstate(all="ignore"):
            for each in self._marginals:
                if is_wanted(each.term):
                    each.add_to_f(values, x)
        return values

    def jacobian(self, x: Array) -> Jacobian:
        diagonal = self.own_costs(x, 2)
        diagonal[self.on_curve] = -self.price(x, 1)
        entries = [(NO_POSITIONS, NO_POSITIONS, np.empty(0))]
        with np.errstate(all="ignore"):
            for each in self._marginals:
                entries += each.add_to_jacobian(diagonal, x)
        return Jacobian(diagonal, *map(np.concatenate, zip(*entries)))

    def is_by_own_demand(self, jacobian: Jacobian) -> Array:
        """A mask of the entries that are a markup's derivative by the demand in its own market."""
        span, rows = self.markups.span, jacobian.rows
        market = np.append(self.markups.market, 0).take(rows - span.start, mode="clip")
        return (rows >= span.start) & (rows < span.stop) & (jacobian.columns == self["demand"].start + market)

    def diagonal_stand_in(self, x: Array, jacobian: Jacobian) -> Array | None:
        """Where demand is the sum of sales, their markups' mean slope by it acts like a slope of its own."""
        if self.game.settings.arbitrage or not (own := self.is_by_own_demand(jacobian)).any():
            return None
        demand, markups, count = self["demand"], self.markups, self.game.count("markets")
        weighted = (np.abs(x[jacobian.rows]) * jacobian.values)[own]
        total = sum_by(markups.market, np.abs(x[markups.span]), count)
        mean = sum_by(jacobian.columns[own] - demand.start, weighted, count) / np.where(total > 0, total, 1)
        stand_in = np.zeros(len(x))
        stand_in[demand] = np.maximum(mean, (_LEAST_DEMAND_SLOPE - 1) * np.abs(jacobian.diagonal[demand]))
        return stand_in

    @cached_property
    def has_pole(self) -> Array:
        return self.scarce

    def pole_slopes(self, x: Array) -> Array:
        return np.where(self.scarce, self.own_costs(x, 2), 0.0)

    @cached_property
    def affine_in_itself(self) -> Array:
        affine = np.ones(len(self.lower), bool)
        for span, costs in self.cost_blocks:
            affine[span] = not costs.is_curved
        affine[self.on_curve] = self.game.linear_prices
        for each in self._marginals:
            for columns in each.curved_in_itself:
                affine[columns] = False
        return affine
