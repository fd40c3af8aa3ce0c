"""A compiled game's bounds, rows and gaps on vectors that carry derivatives.

The parts declare themselves once more on the moving inputs, so none is named here.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from nccmodel.maths.dual import Dual, chained, values_of
from nccmodel.maths.expression import Expr
from nccmodel.maths.functions import Array
from nccmodel.maths.groups import sum_by
from nccmodel.problem.compile import declared_numbers
from nccmodel.problem.layout import Variables
from nccmodel.problem.payoffs import PayoffTerm, as_array
from nccmodel.problem.problem import Problem
from nccmodel.studies.derivatives.curve_derivatives import parameter_links
from nccmodel.studies.derivatives.inputs import Moves, MovingGame

_NEAR_ZERO = 1e-24  # times the natural size: curvature may be infinite exactly at 0, as that of x^1.5 is


class MovingProblem:
    """Stands in for the problem, at a point x that moves too. `sizes` are the variables' natural ones."""

    def __init__(self, problem: Problem, moves: Moves, sizes: Array) -> None:
        self.plain, self.sizes = problem, sizes
        game: Any = MovingGame(problem.game, moves)
        self.game = game
        self._declared = declared_numbers(self.game.for_declaring(), self.game.numbers, problem.layout)
        self._entries = [entry for entry in self._declared.entries if isinstance(entry[2], Dual)]
        self.segments = self._declared.segments
        timed = replace(problem, game=self.game) if any(table == "periods" for table, _ in moves) else problem
        self.weight, self.row_weight = timed.weight, timed.row_weight

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)

    def __getitem__(self, name: str) -> slice:
        return self.plain[name]

    @cached_property
    def b(self) -> Any:
        constants = (pair for pair in self._declared.constants if isinstance(pair[1], Dual))
        size = len(self.plain.b)
        return sum((sum_by(rows, _change(values), size) for rows, values in constants), self.plain.b)

    @cached_property
    def stated_lower(self) -> Any:
        return self._bound(self._declared.lower, self.plain.stated_lower, self.plain.lower)

    @cached_property
    def stated_upper(self) -> Any:
        return self._bound(self._declared.upper, self.plain.stated_upper, self.plain.upper)

    def _bound(self, assignments: list[tuple[Array | slice, Any]], stated: Array, in_force: Array) -> Any:
        """A bound stays still if it is not the table's, as where a model's user has set a tighter one."""
        source, moving = np.full(len(stated), -1), list[Any]()
        for columns, values in assignments:
            source[columns] = -1
            if isinstance(values, Dual):
                source[columns] = sum(map(len, moving)) + np.arange(len(values))
                moving.append(values)
        if not moving:
            return stated
        declared = np.concatenate([*moving, [np.nan]])[source]
        applies = np.isclose(values_of(declared), in_force, atol=0) & np.isfinite(in_force)
        return chained(stated, [(declared, lambda: applies)])

    def excess(self, x: Dual) -> Any:
        """A x - b."""
        size = len(self.plain.b)
        terms = (sum_by(rows, _change(a) * x.values[columns], size) for rows, columns, a in self._entries)
        return sum(terms, _times(self.plain.matrix, x)) - self.b

    def charges(self, y: Any) -> Any:
        """A'y, with the periods' weights."""
        weighted, size = y * self.row_weight if self.game.has_periods else y, len(self.sizes)
        terms = (sum_by(cols, _change(a) * weighted.values[rows], size) for rows, cols, a in self._entries)
        charges = sum(terms, _times(self.plain.matrix.T, weighted))
        return charges / self.weight if self.game.has_periods else charges

    def _off_zero(self, x: Dual) -> Array:
        return np.where(x.values == 0, _NEAR_ZERO * self.sizes, x.values)

    def price(self, x: Dual, order: int = 0) -> Any:
        demand, (prices, parameters) = x[self.on_curve], self.price_parameters
        return chained(
            self.plain.price(x.values, order),
            [
                (demand, lambda: self.plain.price(self._off_zero(x), order + 1)),
                *parameter_links(prices, parameters, demand.values.clip(0), order),
            ],
        )

    @cached_property
    def price_parameters(self) -> Any:
        return self.game.price_parameters()

    def own_costs(self, x: Dual, order: int) -> Any:
        costs = chained(
            self.plain.own_costs(x.values, order),
            [(x, lambda: self.plain.own_costs(self._off_zero(x), order + 1))],
        )
        for block in self.plain.columns.values():
            direct = self._direct_costs(block, x.values[block.span], order)
            if isinstance(direct, Dual):
                costs = costs + self._placed(direct, block.span)
        return costs

    def _direct_costs(self, block: Variables, x: Array, order: int) -> Any:
        """Zeros that change as the inputs change the block's costs at a fixed x."""
        if block.unit_cost is not None:
            table, rows = block.index[0]
            return _change(self.game.numbers(table, block.unit_cost)[rows]) * (1.0 if order else x)
        if block.table not in self.game.costs:
            return None
        costs, parameters = self.game.cost_parameters(block.table)
        if parameters and costs.is_curved:
            x = np.minimum(x, costs.defined_up_to)
        return chained(np.zeros(len(x)), parameter_links(costs.function, parameters, x, order))

    def marginal_costs(self, x: Dual) -> Any:
        real = (term for term in self._declared.terms if term.is_in_marginal_cost)
        return self.own_costs(x, 1) + self._marginals(real, x)

    def term_costs(self, x: Dual) -> Any:
        costs: Any = np.zeros(len(x))
        for term in self._declared.terms:
            if term.borne_by is not None:
                costs = costs - self._summed(term, term.formula, term.borne_by, x)
        return costs

    def gap(self, x: Dual, y: Dual) -> Any:
        """F(x) + A'y."""
        own = self.own_costs(x, 1) - sum_by(as_array(self.on_curve), self.price(x), len(x))
        return own + self._marginals(self._declared.terms, x) + self.charges(y)

    def _marginals(self, terms: Iterable[PayoffTerm], x: Dual) -> Any:
        return sum(
            self._summed(term, marginal, as_array(term.chosen[name]), x)
            for term in terms
            for name, marginal in term.marginals.items()
        )

    def _summed(self, term: PayoffTerm, expression: Expr, columns: Array, x: Dual) -> Any:
        """An expression in a term's symbols, added up by the variables that it belongs to."""

        def curve(order: int) -> Any:  # infinite only where it multiplies no sales
            values = self.price(x, order)
            return np.where(np.isfinite(values), values, 0.0)

        symbols = term.values(x, curve, expression.symbols)
        plain = {name: values_of(values) for name, values in symbols.items()}
        near = self._off_zero(x)
        off_zero = plain | {name: near[where] for name, where in term.variables.items()}

        def by(name: str) -> Array:
            return np.nan_to_num(expression.derivative(name)(off_zero), posinf=0, neginf=0)

        links = [
            (values, partial(by, name)) for name, values in symbols.items() if name in expression.symbols
        ]
        return sum_by(columns, chained(expression(plain) + np.zeros(len(columns)), links), len(x))

    def _placed(self, values: Dual, span: slice) -> Any:
        return np.concatenate([np.zeros(span.start), values, np.zeros(len(self.sizes) - span.stop)])


def _change(numbers: Any) -> Any:
    """Zeros that move as these numbers do."""
    return chained(np.zeros(len(numbers)), [(numbers, lambda: 1.0)])


def _times(matrix: Any, vector: Dual) -> Dual:
    return Dual(matrix @ vector.values, lambda: sparse.csr_array(matrix @ vector.rates))
