"""What one term of the payoffs adds to F and to its Jacobian, in floats."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nccmodel.maths.expression import Expr, Program
from nccmodel.maths.functions import Array, Functions
from nccmodel.problem.payoffs import CURVE, DEMAND, PayoffTerm, Positions, as_array


class Slope(NamedTuple):
    """The derivative of one chosen variable's F by one variable."""

    rows: Positions
    columns: Positions
    expression: Expr


class Marginals:
    def __init__(self, term: PayoffTerm, prices: Functions, demand: Positions, width: int) -> None:
        self.term, self._prices, self._demand, self._width = term, prices, demand, width
        on_curve = set(
            () if term.market is None else CURVE[:1] if prices.has("linear", "none").all() else CURVE
        )
        self.slopes = []
        for name, marginal in term.marginals.items():
            by = {other: where for other, where in term.variables.items() if other in marginal.symbols}
            if term.market is not None and marginal.symbols & on_curve:
                by[DEMAND] = as_array(demand)[term.market]
            rows = term.chosen[name]
            self.slopes += [
                Slope(rows, where, term.derivative(marginal, other)) for other, where in by.items()
            ]
        moving = on_curve | term.variables.keys()
        self.is_affine = not any(slope.expression.symbols & moving for slope in self.slopes)
        self.curved_in_itself = [
            where
            for name, where in term.chosen.items()
            if name in term.marginals[name].derivative(name).symbols
        ]
        self._levels = _Formulas(list(term.marginals.values()))
        self._slopes = _Formulas([slope.expression for slope in self.slopes])

    def value(self, x: Array) -> Array:
        return self._evaluated(_Formulas([self.term.formula]), x)[0]

    def add_to_f(self, f: Array, x: Array) -> None:
        if not self.is_affine:
            for rows, values in zip(self.term.chosen.values(), self._evaluated(self._levels, x)):
                add_at(f, rows, values)
            return
        # The largest games have only such a term, for which stored coefficients halve the work.
        for slope, values in zip(self.slopes, self._constant_slopes):
            add_at(f, slope.rows, values * x[slope.columns])
        for rows, values in self._intercepts:
            add_at(f, rows, values)

    def add_to_jacobian(self, diagonal: Array, x: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Also yields the rows, columns and values of the entries off the diagonal."""
        found = self._constant_slopes if self.is_affine else self._evaluated(self._slopes, x)
        for slope, values in zip(self.slopes, found):
            if slope.columns is slope.rows:
                add_at(diagonal, slope.rows, values)
            else:
                rows = as_array(slope.rows)
                yield rows, as_array(slope.columns), np.broadcast_to(values, len(rows))

    @cached_property
    def _constant_slopes(self) -> list[Any]:
        return self._evaluated(self._slopes, np.zeros(self._width))

    @cached_property
    def _intercepts(self) -> list[tuple[Positions, Any]]:
        at_zero = zip(self.term.chosen.values(), self._evaluated(self._levels, np.zeros(self._width)))
        return [(rows, values) for rows, values in at_zero if np.any(values)]

    def _evaluated(self, formulas: _Formulas, x: Array) -> list[Any]:
        with np.errstate(all="ignore"):
            return formulas.program(self.term.values(x, partial(self._curve, x), formulas.symbols))

    def _curve(self, x: Array, order: int) -> Array:
        """It may be infinite where nothing is consumed, and there it multiplies no sales."""
        demand = x[self._demand]
        values = self._prices(demand.clip(0), order)
        return np.where((demand <= 0) & ~np.isfinite(values), 0.0, values)


class _Formulas:
    def __init__(self, expressions: list[Expr]) -> None:
        self.program = Program(expressions)
        self.symbols = frozenset().union(*(expression.symbols for expression in expressions))


def add_at(totals: Array, positions: Positions, values: Any) -> None:
    if isinstance(positions, slice):
        totals[positions] += values
    else:
        np.add.at(totals, positions, values)
