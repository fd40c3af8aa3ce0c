"""The values of MATLAB expressions: real matrices and their arithmetic, texts, and lists of texts."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nccmodel.io.matlab.tokens import CONTINUED, Token, Tokens
from nccmodel.maths.functions import Array


@dataclass(frozen=True)
class CellArray:
    """A list in braces. No import needs its contents, and lists of lists could fill any memory."""

    size: int


Value: TypeAlias = Array | str | CellArray  # a number is a 1 x 1 matrix
MAX_CELLS = 20_000_000  # read or computed in a whole file; a case of 100,000 buses holds about 5 million
_MAX_ROW_LENGTH = 1_000_000  # NumPy needs many times a row's length to parse it
_MAX_FIELD_DEPTH = 10
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_PLAIN_MATRIX = re.compile(rf"((?:[-+0-9.eE \t{CONTINUED}\n;]++|,(?!\s*,)|Inf|NaN)*+)\]")


def _scalar(number: float) -> Array:
    return np.full((1, 1), number, float)


class Expressions:
    """`variables` holds a struct's fields under dotted names, such as "mpc.bus"."""

    def __init__(self, tokens: Tokens, variables: dict[str, Value]) -> None:
        self.tokens, self.variables = tokens, variables
        self.unshared: set[str] = set()  # the variables whose matrix no other value can be a view of
        self._cells = 0

    def count_cells(self, size: int) -> None:
        """Call this before making or scanning so many numbers, as it bounds both memory and time."""
        self._cells += size
        if self._cells > MAX_CELLS:
            raise self.tokens.refusal(f"the file is over the limit of {MAX_CELLS:,} numbers read or computed")

    def value(self, listed: bool = False) -> Value:
        """The next expression. Where it is `listed` in brackets, a space can end it."""
        total = self._product(listed)
        while self.tokens.next.text in ("+", "-"):
            sign = self.tokens.next
            if listed and sign.after_space and not self.tokens.at(sign.end).after_space:
                break  # [1 -2] has two cells, and [1 - 2] one
            total = self._combine(total, self.tokens.take(), self._product(listed))
        return total

    def matrix(self, value: Value) -> Array:
        if not isinstance(value, np.ndarray):
            raise self.tokens.refusal("a text or a list stands where numbers belong")
        return value

    def dotted_name(self) -> str:
        name = self.tokens.name()
        while self.tokens.accept("."):
            name += f".{self.tokens.name()}"
            if name.count(".") > _MAX_FIELD_DEPTH:
                raise self.tokens.refusal("this is nested too deeply")
        return name

    def cells(self, name: str) -> tuple[Array, tuple[Array, ...]]:
        """A variable, and the cells of it that the "(rows, columns)" coming next picks."""
        if name not in self.variables:
            raise self.tokens.refusal(f"{name!r} is not defined here, and no code is run")
        table = self.matrix(self.variables[name])
        self.tokens.expect("(")
        rows = self._positions(table.shape[0])
        self.tokens.expect(",")
        columns = self._positions(table.shape[1])
        self.tokens.expect(")")
        self.count_cells(len(rows) * len(columns) + len(rows) + len(columns))
        return table, np.ix_(rows, columns)

    def _positions(self, size: int) -> Array:
        if self.tokens.accept(":"):
            return np.arange(size)
        first = self._position_list(size)
        if not self.tokens.accept(":"):
            return first
        last = self._position_list(size)
        if first.size != 1 or last.size != 1:
            raise self.tokens.refusal("a range runs from one number to another")
        return np.arange(first[0], last[0] + 1)

    def _position_list(self, size: int) -> Array:
        numbers = np.array([size]) if self.tokens.accept("end") else self.matrix(self.value())
        self.count_cells(numbers.size)
        if not ((numbers >= 1) & (numbers <= size) & (numbers == numbers.round())).all():
            raise self.tokens.refusal(f"an index here must be a whole number from 1 to {size}")
        return numbers.ravel("F").astype(int) - 1

    def _product(self, listed: bool) -> Value:
        product = self._signed(lambda: self._power(listed))
        while self.tokens.next.text in ("*", "/", ".*", "./"):
            product = self._combine(product, self.tokens.take(), self._signed(lambda: self._power(listed)))
        return product

    def _signed(self, operand: Callable[[], Value]) -> Value:
        if self.tokens.next.text == "-":
            return self._real(self.tokens.take(), np.negative, self.matrix(self._signed(operand)))
        return self.matrix(self._signed(operand)) if self.tokens.accept("+") else operand()

    def _power(self, listed: bool) -> Value:
        base = self._operand(listed)
        while self.tokens.next.text in ("^", ".^", "'"):
            if (sign := self.tokens.take()).text == "'":
                base = base if isinstance(base, CellArray) else self.matrix(base).T
            else:
                base = self._combine(base, sign, self._signed(lambda: self._operand(listed)))
        return base

    def _operand(self, listed: bool) -> Value:
        if self.tokens.next.kind == "name":
            return self._named(listed)
        token = self.tokens.take()
        if token.kind == "number":
            return _scalar(float(token.text))
        if token.kind == "text":
            return token.text[1:-1]
        if token.text == "(":
            inside = self.value()
            self.tokens.expect(")")
            return inside
        if token.text == "{":
            return CellArray(sum(len(row) for _, row in self._rows(token, "}")))
        if token.text == "[":
            plain = self._plain_matrix(token)
            return self._joined_matrix(token) if plain is None else plain
        raise self.tokens.refusal(f"expected a value, not {token}", token)

    def _named(self, listed: bool) -> Value:
        first, name = self.tokens.next, self.dotted_name()
        called = self.tokens.next.text == "(" and not (listed and self.tokens.next.after_space)
        if name in self.variables:
            if not called:
                self.unshared.discard(name)
                return self.variables[name]
            table, cells = self.cells(name)
            return table[cells]
        if name in _CONSTANTS and not called:
            return _scalar(_CONSTANTS[name])
        if name in _FUNCTIONS and called:
            return self._real(first, _FUNCTIONS[name], self.matrix(self._operand(listed)))
        raise self.tokens.refusal(f"{name!r} is not defined here, and no code is run", first)

    def _combine(self, left: Value, sign: Token, right: Value) -> Array:
        left, right = self.matrix(left), self.matrix(right)
        by_cell = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }.get(sign.text, left.size == 1 or right.size == 1 or left.shape == right.shape)
        if not by_cell:
            raise self.tokens.refusal(f"{sign} is read only with a single number, or cell by cell", sign)
        return self._real(sign, _OPERATORS[sign.text[-1]], left, right)

    def _real(self, token: Token, function: Callable[..., Array], *arguments: Array) -> Array:
        self.count_cells(max(argument.size for argument in arguments))
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*arguments)
        except FloatingPointError:
            raise self.tokens.refusal(f"{token} gives no real number here", token) from None

    def _plain_matrix(self, bracket: Token) -> Array | None:
        """A table of bare numbers, read in bulk. None leaves it to the careful reader."""
        if not (match := _PLAIN_MATRIX.match(self.tokens.code, bracket.end)):
            return None
        text = match[1].replace(",", " ").replace(CONTINUED, " ").replace(";", "\n")
        if max(map(len, rows := text.split("\n"))) > _MAX_ROW_LENGTH:
            raise self.tokens.refusal(f"a row is over the limit of {_MAX_ROW_LENGTH:,} characters", bracket)
        try:
            table = np.loadtxt(rows, ndmin=2) if text.strip() else np.empty((0, 0))
        except ValueError:
            return None
        self.count_cells(table.size)
        self.tokens.move_to(match.end())
        return table

    def _joined_matrix(self, bracket: Token) -> Array:
        blocks: list[Array] = []
        for start, row in self._rows(bracket, "]"):
            if not (parts := [part for part in map(self.matrix, row) if part.size]):
                continue
            self.count_cells(sum(part.size for part in parts))
            if len({len(part) for part in parts}) > 1:
                raise self.tokens.refusal("the parts of this row differ in height", start)
            blocks.append(np.hstack(parts))
            if (width := blocks[-1].shape[1]) != blocks[0].shape[1]:
                reason = f"this row has {width} numbers, and the first has {blocks[0].shape[1]}"
                raise self.tokens.refusal(reason, start)
        return np.vstack(blocks) if blocks else np.empty((0, 0))

    def _rows(self, bracket: Token, closing: str) -> list[tuple[Token, list[Value]]]:
        """The rows up to the closing bracket, each with its first token."""
        tokens, rows = self.tokens, []
        while not tokens.accept(closing):
            if tokens.next.kind == "finish":
                raise tokens.refusal(f"{bracket} is not closed", bracket)
            if tokens.accept(";", "\n"):
                continue
            start, row = tokens.next, []
            while tokens.next.text not in (";", "\n", closing):
                row.append(self.value(listed=True))
                if not (tokens.accept(",") or tokens.next.after_space or tokens.next.text in ";\n" + closing):
                    raise tokens.refusal(f"{tokens.next} is not understood here")
            rows.append((start, row))
        return rows
