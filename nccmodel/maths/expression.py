"""Expression graphs with exact derivatives, evaluated in any arithmetic.

A curve is written once and then computed in NumPy, Pyomo, CasADi, decimals or intervals, or printed.
Derivatives share their operands' nodes, so each order only multiplies the graph's size by a constant.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

FUNCTIONS = ("exp", "log", "log10", "sqrt", "tanh", "atan", "sin", "cos")
Maths = Mapping[str, Callable[..., Any]]
# The slope of tanh is an operation of its own, as 1 - tanh^2 cancels to nothing on the curve's plateaus.
# An arithmetic that does not define it gets that difference.
TANH_SLOPE = "tanh_slope"


def _tanh_slope(a: Any) -> Any:
    decay = np.exp(-2 * np.abs(a))
    return 4 * decay / (1 + decay) ** 2


NUMPY: Maths = {TANH_SLOPE: _tanh_slope, **{name: getattr(np, name) for name in FUNCTIONS}}
_BINARY = {"*": operator.mul, "/": operator.truediv, "^": operator.pow}


class Expr:
    """A number, a symbol, or an operation on other expressions. Never changed once made."""

    def __init__(self, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value
        self._derivatives: dict[str, Expr] = {}

    def is_number(self, value: float | None = None) -> bool:
        return self.op == "number" and (value is None or self.value == value)

    @cached_property
    def symbols(self) -> frozenset[str]:
        if self.op == "symbol":
            return frozenset([self.value])
        return frozenset().union(*(arg.symbols for arg in self.args))

    @cached_property
    def _program(self) -> Program:
        return Program([self])

    def __call__(self, values: Mapping[str, Any], maths: Maths = NUMPY) -> Any:
        return self._program(values, maths)[0]

    def derivative(self, name: str) -> Expr:
        if name not in self._derivatives:
            self._derivatives[name] = self._differentiate(name) if name in self.symbols else ZERO
        return self._derivatives[name]

    def _differentiate(self, name: str) -> Expr:
        if self.op == "symbol":
            return ONE
        slopes = [arg.derivative(name) for arg in self.args]
        if self.op == "+":
            return add(*slopes)
        if self.op == "-":
            return negate(slopes[0])
        if self.op in FUNCTIONS or self.op == TANH_SLOPE:
            return multiply(_outer_derivative(self), slopes[0])
        (a, b), (da, db) = self.args, slopes
        if self.op == "*":
            return add(multiply(da, b), multiply(a, db))
        if self.op == "/":
            return divide(add(da, negate(multiply(self, db))), b)
        through_base = multiply(multiply(b, power(a, add(b, number(-1)))), da)
        if db.is_number(0):
            return through_base
        return add(through_base, multiply(multiply(self, call("log", a)), db))

    def text(self, spell: Callable[[str], str] = str, above: int = 0) -> str:
        """The formula, in brackets if its operation binds less tightly than `above`."""
        if self.op == "symbol":
            return spell(self.value)
        if self.op in FUNCTIONS:
            return f"{self.op}({self.args[0].text(spell)})"
        if self.op == TANH_SLOPE:
            return f"(1 - tanh({self.args[0].text(spell)})^2)"
        if self.op == "number":
            level, text = (1 if self.value < 0 else 4), repr(self.value).removesuffix(".0")
        elif self.op == "+":
            first, *rest = (arg.text(spell, 1) for arg in self.args)
            level, text = 1, first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest)
        elif self.op == "-":
            level, text = 1, "-" + self.args[0].text(spell, 2)
        else:
            level = 3 if self.op == "^" else 2
            left = self.args[0].text(spell, 4 if self.op == "^" else 2)
            text = left + self.op + self.args[1].text(spell, level + 1)
        return f"({text})" if level < above else text


class Program:
    """Several expressions as one list of steps, so that shared parts are computed once."""

    def __init__(self, outputs: Sequence[Expr]) -> None:
        self._steps: list[tuple[str, Any]] = []
        slots: dict[int, int] = {}

        def place(node: Expr) -> int:
            if id(node) not in slots:
                operand = [place(arg) for arg in node.args] if node.args else node.value
                slots[id(node)] = len(self._steps)
                self._steps.append((node.op, operand))
            return slots[id(node)]

        self._outputs = [place(output) for output in outputs]

    def __call__(self, values: Mapping[str, Any], maths: Maths = NUMPY) -> list[Any]:
        done: list[Any] = []
        for op, operand in self._steps:
            if op == "symbol":
                result = values[operand]
            elif op == "number":
                result = maths["number"](operand) if "number" in maths else operand
            elif op in _BINARY:
                result = _BINARY[op](done[operand[0]], done[operand[1]])
            elif op == "+":
                result = done[operand[0]]
                for slot in operand[1:]:
                    result = result + done[slot]
            elif op == "-":
                result = -done[operand[0]]
            elif op == TANH_SLOPE and op not in maths:
                level = maths["tanh"](done[operand[0]])
                result = 1 - level * level
            else:
                result = maths[op](done[operand[0]])
            done.append(result)
        return [done[slot] for slot in self._outputs]


def number(value: float) -> Expr:
    if not math.isfinite(value):
        raise ArithmeticError("a constant is not finite")
    return Expr("number", value=float(value))


ZERO, ONE = number(0), number(1)


def symbol(name: str) -> Expr:
    return Expr("symbol", value=name)


def add(*terms: Expr) -> Expr:
    flat = [part for term in terms for part in (term.args if term.op == "+" else (term,))]
    if all(term.is_number() for term in flat):
        return number(sum(term.value for term in flat))
    kept = tuple(term for term in flat if not term.is_number(0))
    return kept[0] if len(kept) == 1 else Expr("+", kept)


def negate(a: Expr) -> Expr:
    if a.is_number():
        return number(0 - a.value)
    return a.args[0] if a.op == "-" else Expr("-", (a,))


def _is_negative(a: Expr) -> bool:
    return a.op == "-" or (a.is_number() and a.value < 0)


def multiply(a: Expr, b: Expr) -> Expr:
    if a.is_number() and b.is_number():
        return number(a.value * b.value)
    if a.is_number(0) or b.is_number(0):
        return ZERO
    if _is_negative(a):
        return negate(multiply(negate(a), b))
    if _is_negative(b):
        return negate(multiply(a, negate(b)))
    return b if a.is_number(1) else a if b.is_number(1) else Expr("*", (a, b))


def divide(a: Expr, b: Expr) -> Expr:
    if b.is_number(0):
        raise ZeroDivisionError("division by zero")
    if a.is_number() and b.is_number():
        return number(a.value / b.value)
    return a if a.is_number(0) or b.is_number(1) else Expr("/", (a, b))


def power(a: Expr, b: Expr) -> Expr:
    if a.is_number() and b.is_number():
        return number(math.pow(a.value, b.value))
    return ONE if b.is_number(0) else a if b.is_number(1) else Expr("^", (a, b))


def call(name: str, a: Expr) -> Expr:
    return number(getattr(math, name)(a.value)) if a.is_number() else Expr(name, (a,))


def _outer_derivative(node: Expr) -> Expr:
    (a,) = node.args
    match node.op:
        case "exp":
            return node
        case "log":
            return divide(ONE, a)
        case "log10":
            return divide(number(1 / math.log(10)), a)
        case "sqrt":
            return divide(number(0.5), node)
        case "tanh":
            return Expr(TANH_SLOPE, (a,))
        case "tanh_slope":
            return multiply(number(-2), multiply(call("tanh", a), node))
        case "atan":
            return divide(ONE, add(ONE, multiply(a, a)))
        case "sin":
            return call("cos", a)
        case _:
            return negate(call("sin", a))


def substituted(node: Expr, name: str, replacement: Expr) -> Expr:
    """The expression with another in place of a symbol."""
    if name not in node.symbols:
        return node
    if node.op == "symbol":
        return replacement
    return Expr(node.op, tuple(substituted(arg, name, replacement) for arg in node.args))
