"""The terms that parts add to payoffs, beyond each variable's own cost and the area under the demand curves.

A term is a formula with one instance for each entry of its arrays. Whoever chooses one of its `chosen`
variables counts the term's derivative by that variable as a gain, and takes all its other symbols as given.
So F holds minus that derivative. The Jacobian, both Pyomo models and sensitivities follow from it too.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from nccmodel.maths import expression as ex
from nccmodel.maths.expression import Expr
from nccmodel.maths.formula import in_symbols
from nccmodel.maths.functions import Array

Positions: TypeAlias = Array | slice  # in x
MARKUPS, JOINT_COSTS, TAXES = "markups", "joint costs", "taxes on limits"  # the sources that proofs know of
KINKS = "kinks in demand"
CURVE = ("price", "slope", "curvature")  # P(D) and its derivatives, in a term's `market`
DEMAND = "demand"  # D there


@dataclass(frozen=True)
class PayoffTerm:
    """Money per unit of duration. `chosen`, `given` and `numbers` say what each symbol stands for."""

    source: str  # what messages call it, in the plural
    formula: Expr
    chosen: Mapping[str, Positions]
    given: Mapping[str, Positions] = field(default_factory=dict)
    numbers: Mapping[str, Any] = field(default_factory=dict)
    market: Array | None = None  # with it, the formula may also use `price` and `slope`
    # A real benefit, or below 0 a cost, enters the accounts of whoever chooses these variables.
    # Without them the term only steers choices, as a firm's effect on a price does.
    borne_by: Array | None = None
    # Whether every chooser's payoff is sure to stay concave. If not, the verdict searches for deviations.
    is_concave: bool = False
    # Whether it is a firm's effect on the price of its own market, which `exposures.py` must then state too.
    is_markup: bool = False

    @classmethod
    def of(cls, source: str, formula: str | Expr, chosen: Mapping[str, Positions], **more: Any) -> PayoffTerm:
        return cls(source, in_symbols(formula) if isinstance(formula, str) else formula, chosen, **more)

    def take(self, rows: Array) -> PayoffTerm:
        """Some of its instances."""
        chosen, given = (
            {name: as_array(at)[rows] for name, at in each.items()} for each in (self.chosen, self.given)
        )
        return replace(
            self,
            chosen=chosen,
            given=given,
            numbers={
                name: each if isinstance(each, int | float) else each[rows]
                for name, each in self.numbers.items()
            },
            market=None if self.market is None else self.market[rows],
            borne_by=None if self.borne_by is None else self.borne_by[rows],
        )

    def holding(self, variables: slice, values: Array) -> PayoffTerm:
        """With these numbers in place of what it takes as given among those variables."""
        held = {
            name: values[at]
            for name, at in self.given.items()
            if ((as_array(at) >= variables.start) & (as_array(at) < variables.stop)).all()
        }
        given = {name: at for name, at in self.given.items() if name not in held}
        return replace(self, given=given, numbers={**self.numbers, **held})

    @property
    def variables(self) -> dict[str, Positions]:
        return {**self.chosen, **self.given}

    @property
    def is_in_marginal_cost(self) -> bool:
        return self.borne_by is not None or self.source == TAXES

    @cached_property
    def marginals(self) -> dict[str, Expr]:
        """By chosen variable: what the term adds to its F."""
        return {name: ex.negate(self.formula.derivative(name)) for name in self.chosen}

    def derivative(self, expression: Expr, name: str) -> Expr:
        """By a variable, or by the `demand` on which the curve's symbols depend."""
        if name != DEMAND or self.market is None:
            return expression.derivative(name)
        steps = pairwise(CURVE)
        return ex.add(
            *(ex.multiply(expression.derivative(level), ex.symbol(slope)) for level, slope in steps)
        )

    @property
    def depends_on_others(self) -> bool:
        """Whether it has symbols besides the slope that move but are taken as given, and so no potential."""
        return bool(self.given) or (self.market is not None and "price" in self.formula.symbols)

    def values(self, x: Any, curve: Callable[[int], Any], wanted: frozenset[str]) -> dict[str, Any]:
        """The `wanted` symbols at x. `curve` gives each market's price, or its derivative of an order."""
        found = {name: x[where] for name, where in self.variables.items() if name in wanted}
        if self.market is not None:
            found |= {name: curve(order)[self.market] for order, name in enumerate(CURVE) if name in wanted}
        return {**self.numbers, **found}


def as_array(positions: Positions) -> Array:
    return np.arange(positions.start, positions.stop) if isinstance(positions, slice) else positions
