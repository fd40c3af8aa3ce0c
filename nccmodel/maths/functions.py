"""One function of one quantity for each row of a table, computed for all rows at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from nccmodel.maths import expression as ex
from nccmodel.maths.expression import NUMPY, Expr, Maths

Array = np.ndarray
CONSTANT_PREFIX = "constant_"


@dataclass(frozen=True, eq=False)
class Family:
    """A function of `x` and of named parameters. `slope` and `area` are closed forms, where given."""

    name: str
    level: Expr
    slope: Expr | None = None
    area: Expr | None = None

    def expr(self, order: int) -> Expr:
        """The derivative of that order; order -1 is the area under the curve."""
        if order < 0:
            assert self.area is not None
            return self.area
        if order == 0:
            return self.level
        return self.slope if order == 1 and self.slope else self.expr(order - 1).derivative("x")


@dataclass(frozen=True)
class Term:
    """A family with its parameter values on some rows, given in rising order."""

    family: Family
    rows: Array
    parameters: dict[str, Array]


class Functions:
    """Sums of terms. A row with no term is zero."""

    def __init__(self, size: int, terms: Iterable[Term]) -> None:
        self.size = size
        self.terms = [term for term in terms if len(term.rows)]

    def __call__(self, x: Array, order: int = 0) -> Array:
        """The value or a derivative at x, whose last axis runs over the rows."""
        total = np.zeros(x.shape)
        with np.errstate(all="ignore"):
            for term in self.terms:
                expr = term.family.expr(order)
                if expr.is_number(0):
                    continue
                if len(term.rows) == self.size:
                    total += expr({**term.parameters, "x": x})
                else:
                    total[..., term.rows] += expr({**term.parameters, "x": x[..., term.rows]})
        return total

    def elasticity(self, x: Array) -> Array:
        """The size of a falling curve's elasticity."""
        with np.errstate(all="ignore"):
            return -self(x) / (self(x, 1) * x)

    def __add__(self, other: Functions) -> Functions:
        return Functions(self.size, self.terms + other.terms)

    def take(self, rows: Array) -> Functions:
        """The functions of these rows, which may repeat; -1 gives the zero function."""
        terms = []
        for term in self.terms:
            position = np.full(self.size + 1, -1)
            position[term.rows] = np.arange(len(term.rows))
            kept = np.flatnonzero(position[rows] >= 0)
            source = position[rows[kept]]
            terms.append(Term(term.family, kept, {k: v[source] for k, v in term.parameters.items()}))
        return Functions(len(rows), terms)

    def has(self, *families: str) -> Array:
        """Whether each row has a term of one of these families."""
        found = np.zeros(self.size, bool)
        for term in self.terms:
            if term.family.name in families:
                found[term.rows] = True
        return found

    def parameter(self, name: str, default: float = 0.0) -> Array:
        values = np.full(self.size, default)
        for term in self.terms:
            if name in term.parameters:
                values[term.rows] = term.parameters[name]
        return values

    @cached_property
    def _terms_by_row(self) -> dict[int, list[tuple[Term, int]]]:
        found = defaultdict(list)
        for term in self.terms:
            for position, row in enumerate(term.rows.tolist()):
                found[row].append((term, position))
        return found

    def terms_of(self, row: int) -> Iterator[tuple[Family, dict[str, float]]]:
        for term, position in self._terms_by_row.get(row, ()):
            yield term.family, {name: float(values[position]) for name, values in term.parameters.items()}

    def in_maths(self, x: Any, maths: Maths = NUMPY) -> Iterator[tuple[Array, Any]]:
        """Each term's rows and values, for a vector x of any type that can be indexed."""
        convert = maths.get("array", lambda values: values)
        for term in self.terms:
            values = {name: convert(values) for name, values in term.parameters.items()}
            yield term.rows, term.family.level({**values, "x": x[term.rows]}, maths)


def formula_terms(rows: Array, expressions: Iterable[Expr], **cells: Array) -> list[Term]:
    """Group formulas that differ only in their constants, so that each group is one array operation.

    `cells` are the columns that they may name.
    """
    groups: dict[Any, list[tuple[int, list[float]]]] = defaultdict(list)
    for row, expr in zip(rows.tolist(), expressions):
        constants: list[float] = []
        groups[_shape(expr, constants)].append((row, constants))
    terms = []
    for shape, members in groups.items():
        values = np.array([constants for _, constants in members]).T
        parameters = {f"{CONSTANT_PREFIX}{k}": column for k, column in enumerate(values)}
        family, own = _formula_family(shape), np.array([row for row, _ in members])
        parameters |= {name: column[own] for name, column in cells.items() if name in family.level.symbols}
        terms.append(Term(family, own, parameters))
    return terms


def _shape(node: Expr, constants: list[float]) -> tuple:
    if node.op == "number":
        constants.append(node.value)
        return ("symbol", f"{CONSTANT_PREFIX}{len(constants) - 1}")
    if node.op == "symbol":
        return ("symbol", node.value)
    if node.op == "^" and node.args[1].is_number():
        # Exponents stay numbers, so that a high derivative of x^2 is 0 and not 0 * 0^-1.
        return ("^", _shape(node.args[0], constants), ("number", node.args[1].value))
    return (node.op, *(_shape(arg, constants) for arg in node.args))


@lru_cache(maxsize=1024)
def _formula_family(shape: tuple) -> Family:
    def build(shape: tuple) -> Expr:
        op, *rest = shape
        if op in ("symbol", "number"):
            return ex.symbol(rest[0]) if op == "symbol" else ex.number(rest[0])
        return Expr(op, tuple(build(part) for part in rest))

    return Family("formula", build(shape))
