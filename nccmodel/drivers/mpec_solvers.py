"""An MPEC in the form that each solver takes.

A global solver gets each complementary pair as an SOS1 set, on which it branches, so no big-M has to be
guessed. Its tolerances are absolute and loose, so it gets the model in units near 1, and Ipopt then refines
its point with the integers and the zero side of each pair held.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.mpec import Complementarity, complements
from pyomo.opt import SolverResults, TerminationCondition
from pyomo.repn import generate_standard_repn

from nccmodel.drivers import failures
from nccmodel.drivers.complementary_pairs import Pair, on_a_copy, split_into_pairs
from nccmodel.drivers.embedded_ipopt import FOR_A_FLAT_OPTIMUM, EmbeddedIpopt, solver_results, translate
from nccmodel.drivers.find_solver import Solver
from nccmodel.drivers.mpec_search import refine, search
from nccmodel.drivers.run_solver import SolverReport, SolverRun
from nccmodel.drivers.solver_kinds import PROVED_GAP, kind_of, name_of
from nccmodel.errors import SolverError

_GLOBAL = "gurobi or scip"
# The refined objective may fall short of the solver's bound by this many times the gap that was asked for,
# since the solver's own point gains from its tolerance on the rows.
_SLACK = 20
_ROUNDING = 1e-12
_NO_BOUND = 1e19  # solvers write infinity as 1e20 or more


@dataclass(frozen=True)
class Attempt:
    """`bound` is on the objective, where a global solver has proved one."""

    has_point: bool
    converged: bool
    message: str
    bound: float | None = None
    meets_bound: bool = False


def check_solver(solver: Any) -> None:
    kind = kind_of(solver)
    if solver is not None and not (kind.is_ipopt or kind.sos_defaults or kind.conditions == "too"):
        raise failures.unfit(
            name_of(solver),
            "solve_mpec has no form of the complementarity conditions for it",
            f"Use {_GLOBAL}, cplex, xpress, knitroampl or an Ipopt, or name no solver",
        )


def optimise(model: Any, solver: Solver, options: dict[str, Any], tee: bool, deadline: float) -> Attempt:
    """Leave the solver's point in the model, which is otherwise unchanged."""
    if solver.kind.is_ipopt and (integer := next(_integers(model), None)) is not None:
        raise failures.unfit(solver.label, f"it has the integer variable {integer.name}", f"Use {_GLOBAL}")
    if isinstance(solver.engine, EmbeddedIpopt):
        found = solver.engine.solve_until(model, options, tee, deadline).solver
        converged = found.termination_condition == TerminationCondition.optimal
        return Attempt(converged, converged, found.message)
    with on_a_copy(model) as copy:
        if _objective(copy) is None:
            copy._nccmodel_objective = pyo.Objective(expr=0)
        if solver.kind.is_ipopt:
            return _by_relaxation(_AsItIs(solver, copy, tee, deadline), options)
        return _from_pairs(copy, solver, options, tee, deadline)


def _objective(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True), None)


def _integers(model: Any) -> Iterator[Any]:
    return (
        v for v in model.component_data_objects(pyo.Var, active=True) if not (v.fixed or v.is_continuous())
    )


class _AsItIs(SolverRun):
    def _prepare(self) -> dict[str, Any]:
        return self.solver.kind.sos_defaults or {}


def _by_relaxation(run: SolverRun, options: dict[str, Any]) -> Attempt:
    def solve(_: Any) -> SolverResults:
        report = run.run(options)
        return solver_results("Solve_Succeeded" if report.converged else report.message)

    found = search(run.model, solve).solver
    converged = found.termination_condition == TerminationCondition.optimal
    return Attempt(converged, converged, found.message)


def _from_pairs(model: Any, solver: Solver, options: dict[str, Any], tee: bool, deadline: float) -> Attempt:
    is_global = solver.kind.sos_defaults is not None
    pairs = split_into_pairs(model, with_extremes=is_global)
    _check_form(model, solver)
    scaled = _Scaled(model, pairs, deadline)
    scaled.add_pairs(is_global)
    report = _AsItIs(solver, scaled.model, tee, deadline).run(options)
    if not report.has_point or "unbounded" in report.message.lower():
        return Attempt(False, False, report.message)
    scaled.load()
    if not is_global and not report.converged:  # only a branching solver's last point is feasible
        return Attempt(False, False, report.message)
    for integer in list(_integers(model)):
        integer.fix(round(integer.value or 0))
    ipopt = EmbeddedIpopt()
    try:
        refine(model, pairs, lambda piece: ipopt.optimise(piece, FOR_A_FLAT_OPTIMUM, {}, False, math.inf))
    except SolverError as error:  # the user's own SOS sets or functions may be beyond Ipopt
        if error.reason != "unfit":
            raise
    bound = _bound(report, _objective(model).sense) if is_global else None
    if bound is None:
        return Attempt(True, report.converged, report.message)
    gap = abs(pyo.value(_objective(model)) / scaled.objective_unit - bound)
    meets = report.converged and gap <= _SLACK * PROVED_GAP * max(abs(bound), 1.0)
    return Attempt(True, report.converged, report.message, bound * scaled.objective_unit, meets)


def _bound(report: SolverReport, sense: Any) -> float | None:
    bound = report.bounds[sense == pyo.maximize]
    return float(bound) if isinstance(bound, int | float) and abs(bound) < _NO_BOUND else None


def _check_form(model: Any, solver: Solver) -> None:
    """Refuse what the solver would drop or misread."""
    kind = solver.kind
    rows = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    for row in rows if math.isfinite(kind.degree) else ():
        is_objective = row.ctype is pyo.Objective
        form = generate_standard_repn(row.expr if is_objective else row.body)
        what = "the equilibrium conditions are" if row.name.startswith("_nccmodel") else f"{row.name} is"
        if form.nonlinear_expr is not None:
            raise failures.unfit(solver.name, f"{what} more than quadratic", "Use scip, or name no solver")
        if (
            kind.convex_only
            and form.quadratic_vars
            and not (is_objective and _is_convex(form, int(row.sense)))
        ):
            fault = (
                f"not {'concave' if row.sense == pyo.maximize else 'convex'}"
                if is_objective
                else "more than linear"
            )
            raise failures.unfit(solver.name, f"{what} {fault}", f"Use {_GLOBAL}, or name no solver")


def _is_convex(form: Any, sign: int) -> bool:
    keys = np.array([[id(variable) for variable in pair] for pair in form.quadratic_vars])
    distinct, places = np.unique(keys, return_inverse=True)
    hessian = np.zeros((len(distinct),) * 2)
    np.add.at(hessian, tuple(places.reshape(keys.shape).T), sign * np.array(form.quadratic_coefs, float))
    return bool(np.linalg.eigvalsh(hessian + hessian.T)[0] >= -_ROUNDING * np.abs(hessian).max())


class _Scaled:
    """A copy of a model with no conditions left, in which each variable, row and objective is near 1."""

    def __init__(self, source: Any, pairs: list[Pair], deadline: float) -> None:
        self._variables = list(source.component_data_objects(pyo.Var))
        self.model = model = source.clone()
        self._twins = list(model.component_data_objects(pyo.Var))
        twin = {id(variable): copy for variable, copy in zip(self._variables, self._twins)}
        self._pairs = [[twin[id(side)] for side in pair.sides] for pair in pairs if not pair.is_settled]
        self._unit, row_unit, self.objective_unit = _units(model, deadline)
        stated = {id(v): self._unit[id(v)] * v for v in self._twins if id(v) in self._unit}
        for row in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            unit = row_unit.get(id(row), 1.0)
            body = replace_expressions(body, stated) / unit
            lower, upper = (None if side is None else side / unit for side in (lower, upper))
            row.set_value(body == upper if row.equality else (lower, body, upper))
        objective = _objective(model)
        objective.set_value(replace_expressions(objective.expr, stated) / self.objective_unit)
        for variable in self._twins:
            if id(variable) in self._unit:
                unit = self._unit[id(variable)]
                lower, upper, value = (
                    None if v is None else v / unit for v in (*variable.bounds, variable.value)
                )
                variable.domain, variable.bounds = pyo.Reals, (lower, upper)
                variable.set_value(value, skip_validation=True)

    def add_pairs(self, as_sos: bool) -> None:
        pairs = []
        for sides in self._pairs:
            if len(free := [side for side in sides if not side.fixed]) == 1:
                free[0].fix(0)
            else:
                pairs.append(sides)
        block = self.model._nccmodel_either = pyo.Block()
        if as_sos and pairs:
            block.sets = pyo.SOSConstraint(range(len(pairs)), rule=lambda _, k: (pairs[k], [1, 2]), sos=1)
        elif pairs:
            block.conditions = Complementarity(
                range(len(pairs)), rule=lambda _, k: complements(pairs[k][0] >= 0, pairs[k][1] >= 0)
            )
            pyo.TransformationFactory("mpec.nl").apply_to(self.model)

    def load(self) -> None:
        """Put its point into the source."""
        for variable, twin in zip(self._variables, self._twins):
            if not variable.fixed and twin.value is not None:
                variable.set_value(twin.value * self._unit.get(id(twin), 1.0), skip_validation=True)


def _units(model: Any, deadline: float) -> tuple[dict[int, float], dict[int, float], float]:
    """Those that the embedded Ipopt would use, by the id of each continuous Var and of each row."""
    integers = {id(variable): (variable, variable.domain, variable.bounds) for variable in _integers(model)}
    sets = list(model.component_data_objects(pyo.SOSConstraint, active=True))
    for variable, _, bounds in integers.values():
        variable.domain, variable.bounds = pyo.Reals, bounds
    for each in sets:
        each.parent_component().deactivate()
    nlp = translate(model, deadline)
    for variable, domain, _ in integers.values():
        variable.domain = domain
    for each in sets:
        each.activate()
    variables = zip(map(id, nlp.variables), nlp.units.variables.tolist())
    rows = dict(zip(map(id, nlp.constraints), nlp.units.rows.tolist()))
    return {key: unit for key, unit in variables if key not in integers}, rows, nlp.units.objective
