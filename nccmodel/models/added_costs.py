"""The costs that a user has added to the potential, each as a function of one variable."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as pe

from nccmodel.maths import expression as ex
from nccmodel.maths.expression import Expr
from nccmodel.maths.formula import FormulaError, from_pyomo
from nccmodel.maths.functions import Functions, formula_terms
from nccmodel.maths.signs import CONVEX, examine

_X = ex.symbol("x")
_SHOWN = 60  # characters of an expression in a message


class Unreadable(Exception):
    """Why an objective is not the potential less convex costs of single variables."""


class Cost(NamedTuple):
    variable: Any
    terms: list[tuple[float, Any]]  # factors, and Pyomo expressions in which no other variable is free

    def as_function(self, argument: Expr = _X) -> Expr:
        terms = []
        for factor, term in self.terms:
            known = {id(v): ex.number(v.value) for v in pe.identify_variables(term) if v.fixed}
            try:
                terms.append(
                    ex.multiply(ex.number(factor), from_pyomo(term, known | {id(self.variable): argument}))
                )
            except (FormulaError, ArithmeticError) as error:
                raise Unreadable(f"the cost of {self.variable.name} {str(error).partition(';')[0]}") from None
        return ex.add(*terms)


def added_costs(block: Any, potential: Any) -> list[Cost]:
    """`potential` is the expression that we wrote. The objective may hold any multiple of it."""
    objectives = list(block.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise Unreadable(f"it has {len(objectives)} active objectives in place of the potential")
    (objective,) = objectives
    if objective.expr is potential and objective.sense == pyo.maximize:
        return []
    written = Counter(id(term) for _, term in _summands(potential, 1.0, (), whole_products=True))
    found: dict[int, float] = dict.fromkeys(written, 0.0)
    others = []
    for factor, term in _summands(objective.expr, -float(int(objective.sense)), written):
        if id(term) in written:
            found[id(term)] += factor / written[id(term)]
        else:
            others.append((factor, term))
    multiple = max(found.values(), default=1.0)
    if not (multiple > 0 and all(math.isclose(each, multiple) for each in found.values())):
        raise Unreadable(f"{objective.name} was rewritten, and no longer maximises the whole potential")
    by_variable: dict[int, list[tuple[float, Any]]] = defaultdict(list)
    variables = {}
    for factor, term in others:
        if factor and (variable := _only_variable(term)) is not None:
            variables[id(variable)] = variable
            by_variable[id(variable)].append((-factor / multiple, term))
    return [Cost(variables[key], terms) for key, terms in by_variable.items()]


def _summands(
    node: Any, factor: float, kept_whole: Container[int], whole_products: bool = False
) -> Iterator[tuple[float, Any]]:
    """The terms of a sum with their constant factors, through any brackets. Constants are left out."""
    if not pyo.is_potentially_variable(node):
        return
    inner: list[tuple[float, Any]] = []
    if id(node) in kept_whole or not node.is_expression_type():
        pass
    elif isinstance(node, pe.SumExpression) or node.is_named_expression_type():
        inner = [(1.0, term) for term in node.args]
    elif whole_products:
        pass
    elif isinstance(node, pe.NegationExpression):
        inner = [(-1.0, node.arg(0))]
    elif isinstance(node, pe.DivisionExpression) and pyo.is_fixed(node.arg(1)):
        inner = [(1 / pyo.value(node.arg(1)), node.arg(0))]
    elif isinstance(node, pe.ProductExpression):
        constant, other = sorted(
            node.args, key=lambda side: (not pyo.is_fixed(side), pyo.is_potentially_variable(side))
        )
        inner = [(pyo.value(constant), other)] if pyo.is_fixed(constant) else []
    for multiple, term in inner:
        yield from _summands(term, factor * multiple, kept_whole, whole_products)
    if not inner:
        yield factor, node


def _only_variable(term: Any) -> Any:
    """The cost of a variable that is fixed still enters the accounts."""
    every = list(pe.identify_variables(term))
    if len(free := [variable for variable in every if not variable.fixed]) > 1:
        raise Unreadable(
            f"the objective's term {str(term)[:_SHOWN]} joins {free[0].name} and {free[1].name}; "
            "put the cost on a variable of your own, and define that by a linear constraint"
        )
    return next(iter(free or every), None)


def check_convex(costs: list[Cost], bounds: list[tuple[float, float]]) -> None:
    """Proofs run from 0 upwards, so each cost is shifted to start at a bound, or taken both ways from 0."""
    rays = []
    for cost, (lower, upper) in zip(costs, bounds):
        start = lower if math.isfinite(lower) else upper if math.isfinite(upper) else 0.0
        for way, length in ((_X, upper - start), (ex.negate(_X), start - lower)):
            if length > 0:
                rays.append((cost.variable, cost.as_function(ex.add(ex.number(start), way)), length))
    if not rays:
        return
    variables, functions, lengths = zip(*rays)
    found = examine(
        Functions(len(rays), formula_terms(np.arange(len(rays)), functions)), CONVEX, np.array(lengths)
    )
    if not found.proved.all():
        first = int(found.proved.argmin())
        verb = "is not" if np.isfinite(found.fails_at[first]) else "could not be proved"
        raise Unreadable(f"the cost of {variables[first].name} {verb} convex between that variable's bounds")
