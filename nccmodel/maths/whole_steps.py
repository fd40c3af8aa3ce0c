"""Two arithmetics for whole units, where f(x + 1) - f(x) at x near 1e15 would lose every digit."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal
from typing import Any

import numpy as np

from nccmodel.maths.expression import Maths
from nccmodel.maths.functions import Array, Functions

# Enough digits for a cubic in 16-digit quantities with 17-digit coefficients to be exact.
EXACT = decimal.Context(prec=120, traps=[])


def as_decimal(value: float) -> Decimal:
    """The number as it was typed: 0.1 is one tenth."""
    return Decimal(repr(float(value)))


_DECIMAL: Maths = {
    "number": as_decimal,
    "exp": Decimal.exp,
    "log": lambda a: (a or Decimal("1e-200")).ln(),  # 0 log 0 is 0 at the top of a scarcity curve
    "log10": Decimal.log10,
    "sqrt": Decimal.sqrt,
    "tanh": lambda a: 1 - 2 / ((2 * a).exp() + 1),
    **{name: lambda a, name=name: Decimal(getattr(math, name)(a)) for name in ("atan", "sin", "cos")},
}


def exactly(functions: Functions, row: int, x: int) -> Decimal:
    """One row's function in decimals. Call it in the EXACT context."""
    total = Decimal(0)
    for family, parameters in functions.terms_of(row):
        values = {name: as_decimal(value) for name, value in parameters.items()}
        total += family.level({**values, "x": Decimal(x)}, _DECIMAL)
    return total


class Step:
    """A value and its change over one unit, carried through each operation without cancellation."""

    __array_ufunc__ = None  # so that an array times a Step comes here

    def __init__(self, before: Any, change: Any) -> None:
        self.before, self.change = before, change

    @property
    def after(self) -> Any:
        return self.before + self.change

    def __neg__(self) -> Step:
        return Step(-self.before, -self.change)

    def __add__(self, other: Any) -> Step:
        if isinstance(other, Step):
            return Step(self.before + other.before, self.change + other.change)
        return Step(self.before + other, self.change)

    def __mul__(self, other: Any) -> Step:
        if isinstance(other, Step):
            return Step(self.before * other.before, self.change * other.after + self.before * other.change)
        return Step(self.before * other, self.change * other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Step:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Step:
        return Step(1 / self.before, -self.change / (self.before * self.after)) * other

    def __pow__(self, exponent: Any) -> Step:
        if isinstance(exponent, Step):
            return _exp(_log(self) * exponent)
        if isinstance(exponent, float) and exponent in (2, 3):
            return self * self if exponent == 2 else self * self * self
        before = self.before**exponent
        growth = before * np.expm1(exponent * np.log1p(self.change / self.before))
        return Step(before, np.where(np.isfinite(growth), growth, self.after**exponent - before))

    def __rpow__(self, base: Any) -> Step:
        return _exp(self * np.log(base))


def _exp(a: Step) -> Step:
    return Step(np.exp(a.before), np.exp(a.before) * np.expm1(a.change))


def _log(a: Step) -> Step:
    return Step(np.log(a.before), np.log1p(a.change / a.before))


_STEP_RULES: Maths = {
    "exp": _exp,
    "log": _log,
    "log10": lambda a: _log(a) / math.log(10),
    "sqrt": lambda a: a**0.5,
    "tanh": lambda a: Step(np.tanh(a.before), np.tanh(a.change) * (1 - np.tanh(a.before) * np.tanh(a.after))),
    "atan": lambda a: Step(np.atan(a.before), np.atan2(a.change, 1 + a.before * a.after)),
    "sin": lambda a: Step(np.sin(a.before), 2 * np.cos(a.before + a.change / 2) * np.sin(a.change / 2)),
    "cos": lambda a: Step(np.cos(a.before), -2 * np.sin(a.before + a.change / 2) * np.sin(a.change / 2)),
}
_STEP: Maths = {
    name: lambda a, name=name: _STEP_RULES[name](a) if isinstance(a, Step) else getattr(np, name)(a)
    for name in _STEP_RULES
}


def unit_change(functions: Functions, x: Array) -> tuple[Array, Array]:
    """f(x + 1) - f(x) for every row, and the sum of its terms' sizes, which bounds its rounding."""
    change, size = np.zeros(len(x)), np.zeros(len(x))
    for term in functions.terms:
        rows = term.rows if len(term.rows) < len(x) else slice(None)
        result = term.family.level({**term.parameters, "x": Step(x[rows], 1.0)}, _STEP)
        if isinstance(result, Step):
            change[rows] += result.change
            size[rows] += np.abs(result.change)
    return change, size
