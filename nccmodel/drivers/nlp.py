"""Any continuous Pyomo model as CasADi expressions, which gives it exact sparse derivatives."""

from __future__ import annotations

import math
import operator
import time
from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi
import numpy as np
from pyomo.core import Constraint, Objective, SOSConstraint, minimize, value
from pyomo.core import expr as pe
from pyomo.core.base.block import BlockData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from nccmodel.drivers.casadi_maths import to_casadi
from nccmodel.drivers.nlp_scaling import Units, find_units
from nccmodel.drivers.records import records_in
from nccmodel.errors import OutOfTime, SolverError

_OPERATIONS: list[tuple[type, Callable[..., Any]]] = [
    (pe.SumExpression, lambda *terms: reduce(operator.add, terms, 0.0)),
    (pe.ProductExpression, operator.mul),
    (pe.DivisionExpression, operator.truediv),
    (pe.PowExpression, operator.pow),
    (pe.NegationExpression, operator.neg),
    (pe.AbsExpression, casadi.fabs),
]
_FRICTION = 1e-9  # enough to make Newton's matrix regular, and too little to move a price by our tolerance
_ROUNDING = 1e-9  # by which a row of constants may miss its bounds, as fixed values are often a solver's


def _unfit(what: str) -> SolverError:
    return SolverError(f"Ipopt cannot take this model: it has {what}. Use a solver made for that.", "unfit")


def _holds(lower: float, constant: float, upper: float) -> bool:
    slack = _ROUNDING * max(1.0, abs(constant))
    return lower - slack <= constant <= upper + slack


def _check_components(model: BlockData) -> None:
    if (count := len(list(model.component_data_objects(Objective, active=True)))) > 1:
        raise _unfit(f"{count} active objectives")
    for kind in model.collect_ctypes(active=True):
        if kind is SOSConstraint or kind.__name__ in ("Disjunction", "LogicalConstraint", "Complementarity"):
            raise _unfit(f"a {kind.__name__} component")


class Nlp:
    """Minimise f(x) with g(x) between bounds. Only the variables that the model uses are in x.

    All is in `units`, which differ from 1 only for a model that holds a game in the game's own units.
    """

    def __init__(self, model: BlockData, deadline: float = math.inf) -> None:
        _check_components(model)
        objectives = list(model.component_data_objects(Objective, active=True))
        self.model = model
        self.sign = 1.0 if not objectives or objectives[0].sense == minimize else -1.0
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.broken: list[Any] = []  # constraints with no variable left in them, which do not hold
        self._column: dict[int, int] = {}
        self._symbols: dict[int, Any] = {}
        self._linear: list[tuple[int, int, float]] = []
        self._quadratic: list[tuple[int, int, int, float]] = []
        self._general: list[tuple[int, Any]] = []
        constants = [self._read(0, generate_standard_repn(objectives[0].expr if objectives else 0.0))]
        bounds = []
        for constraint in model.component_data_objects(Constraint, active=True):
            if time.perf_counter() > deadline:
                raise OutOfTime
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
            form = generate_standard_repn(body)
            if not form.is_constant():
                self.constraints.append(constraint)
                constants.append(self._read(len(self.constraints), form))
                bounds.append((lower, upper))
            elif not _holds(lower, form.constant, upper):
                self.broken.append(constraint)
        self.g_lower, self.g_upper = np.array(bounds, float).reshape(-1, 2).T
        self.lower = np.array([-math.inf if v.lb is None else v.lb for v in self.variables], float)
        self.upper = np.array([math.inf if v.ub is None else v.ub for v in self.variables], float)
        self._bounds = self.lower, self.upper
        self.start = np.array([v.value or 0.0 for v in self.variables], float)
        self.x, functions = self._assemble(np.array(constants))
        self.f, self.g = self.sign * functions[0], functions[1:, 0] if self.constraints else casadi.SX(0, 1)
        self.units = Units(np.ones(len(self.variables)), np.ones(len(self.constraints)), 1.0)
        sizes = {id(v): size for _, record in records_in(model) for v, size in record.sizes}
        self.holds_a_game = bool(sizes)
        if sizes and self.variables:
            self._rescale(np.array([sizes.get(id(variable), np.nan) for variable in self.variables]))
        if objectives:
            self._add_freedom()

    def _rescale(self, known: np.ndarray) -> None:
        units = self.units = find_units(self.x, self.f, self.g, known, self.start, self.lower, self.upper)
        f, g = casadi.substitute([self.f, self.g], [self.x], [self.x * casadi.DM(units.variables)])
        self.f, self.g = f / units.objective, g / casadi.DM(units.rows)
        self.lower, self.upper, self.start = (
            x / units.variables for x in (self.lower, self.upper, self.start)
        )
        self.g_lower, self.g_upper = self.g_lower / units.rows, self.g_upper / units.rows

    def add_friction(self) -> None:
        """A flow that can circle for free, or a multiplier that nothing pins down, can run to infinity."""
        self.f += _FRICTION * casadi.sumsqr(self.x)

    def load(self, x: np.ndarray) -> None:
        """Put a point into the model's variables."""
        values = x[: len(self.variables)] * self.units.variables
        lower, upper = self._bounds
        for variable, number in zip(self.variables, values.clip(lower, upper).tolist()):
            variable.set_value(number, skip_validation=True)

    def duals(self, of_rows: np.ndarray, of_bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Ipopt's multipliers in the model's own units, for a minimised objective."""
        units = self.units
        return (
            of_rows * units.objective / units.rows,
            of_bounds[: len(self.variables)] * units.objective / units.variables,
        )

    def _add_freedom(self) -> None:
        """With no more free variables than equations, Ipopt ignores the objective and still reports success.

        Redundant rows can cause that by mistake, so spare variables, which go to 0, make up the count.
        """
        missing = int((self.g_lower == self.g_upper).sum() - (self.lower < self.upper).sum()) + 1
        if missing > 0:
            spare = casadi.SX.sym("spare", missing)
            self.x, self.f = casadi.vertcat(self.x, spare), self.f + casadi.sumsqr(spare)
            self.lower, self.upper, self.start = (
                np.append(values, [fill] * missing)
                for values, fill in ((self.lower, -np.inf), (self.upper, np.inf), (self.start, 0))
            )

    def _index(self, variable: Any) -> int:
        if id(variable) not in self._column:
            if not variable.is_continuous():
                raise _unfit(f"the integer variable {variable.name}")
            self._column[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._column[id(variable)]

    def _read(self, row: int, form: Any) -> float:
        index = self._index
        self._linear += [(row, index(v), c) for v, c in zip(form.linear_vars, form.linear_coefs)]
        self._quadratic += [
            (row, index(u), index(v), c) for (u, v), c in zip(form.quadratic_vars, form.quadratic_coefs)
        ]
        if form.nonlinear_expr is not None:
            self._general.append((row, self._convert(form.nonlinear_expr)))
        return form.constant

    def _convert(self, node: Any) -> Any:
        if not isinstance(node, pe.NumericValue):
            return float(node)
        if id(node) not in self._symbols:
            # The node is kept with its value, so that its id cannot be given to another.
            self._symbols[id(node)] = node, self._translate(node)
        return self._symbols[id(node)][1]

    def _translate(self, node: Any) -> Any:
        if node.is_variable_type() and not node.fixed:
            self._index(node)
            # A variable pinned by its bounds may sit where a derivative is infinite.
            return float(node.lb) if node.lb is not None and node.lb == node.ub else casadi.SX.sym("x")
        if not node.is_expression_type() or not node.is_potentially_variable():
            return float(value(node))
        if node.is_named_expression_type():
            return self._convert(node.expr)
        operation = next((operation for kind, operation in _OPERATIONS if isinstance(node, kind)), None)
        if operation is None and isinstance(node, pe.UnaryFunctionExpression):
            operation = getattr(casadi, node.getname(), None)
        if operation is None:
            raise _unfit(f"the function {node.getname()}")
        return operation(*map(self._convert, node.args))

    def _assemble(self, constants: np.ndarray) -> tuple[Any, Any]:
        size, count = len(constants), len(self.variables)
        x = casadi.SX.sym("x", count)
        named = [
            (self._column[key], s)
            for key, (_, s) in self._symbols.items()
            if key in self._column and not isinstance(s, float)
        ]
        if named:
            x[[column for column, _ in named]] = casadi.vertcat(*(symbol for _, symbol in named))

        def summed(rows: Any, weights: Any, terms: Any) -> Any:
            return (
                to_casadi(sparse.coo_array((weights, (rows, np.arange(len(rows)))), (size, len(rows))))
                @ terms
            )

        functions = casadi.SX(casadi.DM(constants))
        if self._linear:
            rows, columns, weights = zip(*self._linear)
            functions += (
                to_casadi(sparse.coo_array((np.array(weights, float), (rows, columns)), (size, count))) @ x
            )
        if self._quadratic:
            rows, first, second, weights = zip(*self._quadratic)
            functions += summed(rows, np.array(weights, float), x[list(first)] * x[list(second)])
        if self._general:
            rows, terms = zip(*self._general)
            functions += summed(rows, np.ones(len(rows)), casadi.vertcat(*terms))
        return x, casadi.densify(functions)
