"""Running a Pyomo solver, and telling apart the ways in which that can fail."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from nccmodel.drivers.casadi_maths import interruptible
from nccmodel.drivers.embedded_ipopt import EmbeddedIpopt
from nccmodel.drivers.find_solver import LICENCE_TROUBLE, Solver, quiet, unlicensed, wants_complementarity
from nccmodel.drivers.gap_form import to_gap_form
from nccmodel.errors import NccError, SolverError

# Where multipliers are not unique, Ipopt closes the gap and then derails in search of a smaller dual error.
_GAP_DEFAULTS = {
    "tol": 1e-6,
    "compl_inf_tol": 1e-10,
    "constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "max_iter": 1000,
}
_CONVERGED = (
    TerminationCondition.optimal,
    TerminationCondition.locallyOptimal,
    TerminationCondition.globallyOptimal,
    TerminationCondition.minStepLength,
)
_TOO_LARGE = re.compile(
    r"size.limit|too large|too many|problem size|error\s+1016|limited to|demo", re.IGNORECASE
)
_UNFIT = re.compile(
    r"degree|nonlinear|non-linear|quadratic|convex|not support|complementarity", re.IGNORECASE
)


@dataclass(frozen=True)
class SolverReport:
    converged: bool
    has_point: bool
    message: str
    iterations: int | None = None


def _unfit(name: str, detail: str) -> SolverError:
    return SolverError(
        f"The solver {name!r} cannot take this model: {detail}. Use a nonlinear solver, such as ipopt.",
        "unfit",
    )


def _explain(name: str, error: Exception, log: str) -> SolverError:
    detail = " ".join(str(error).split())[:300] or type(error).__name__
    for text in (detail, log[-2000:]):
        if _TOO_LARGE.search(text) and (text is detail or "error" in text.lower()):
            message = (
                f"The model is over the size limit of this edition of {name!r} ({detail}). "
                "Use a full licence, or name no solver."
            )
            return SolverError(message, "size_limit")
    if LICENCE_TROUBLE.search(detail):
        return unlicensed(name, detail)
    if "No executable found" in detail:
        return SolverError(
            f"The solver {name!r} is not installed in full: {detail}. Put that on PATH.", "missing"
        )
    if _UNFIT.search(detail):
        return _unfit(name, detail)
    return SolverError(
        f"The solver {name!r} failed: {detail}. Check the solver options, or run with tee to see its log."
    )


def _prepare(solver: Solver, model: Any) -> None:
    """Transform the model for this solver, or refuse: some solvers ignore what they cannot read."""
    name, degree = solver.name, solver.kind.degree
    if model.component("potential") is not None:
        if wants_complementarity(name):
            raise SolverError(
                f"The solver {name!r} cannot take this model: it solves only method='complementarity'.",
                "unfit",
            )
        found = model.potential.polynomial_degree()
        if (math.inf if found is None else found) > degree:
            raise _unfit(
                name, "it takes only linear models" if degree == 1 else "some costs are more than quadratic"
            )
    elif degree <= 2:
        raise _unfit(
            name,
            "complementarity conditions are not a convex quadratic program, "
            "as the potential of linear prices is",
        )
    elif "knitroampl" in name.lower():
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    elif not wants_complementarity(name):
        to_gap_form(model)


def run_solver(
    solver: Solver, model: Any, options: dict[str, Any], tee: bool, seconds: float
) -> SolverReport:
    _prepare(solver, model)
    if seconds <= 0:
        return SolverReport(False, False, "time limit")
    kind = solver.kind
    own = getattr(solver.engine, "options", None) or {}
    defaults = {key: value for key, value in kind.defaults.items() if key not in own}
    if model.component("potential") is None and (
        isinstance(solver.engine, EmbeddedIpopt) or "tol" in defaults
    ):
        defaults |= {key: value for key, value in _GAP_DEFAULTS.items() if key not in own}
    limit = None if math.isinf(seconds) else seconds
    if limit and kind.time_option:
        defaults, limit = defaults | {kind.time_option: limit}, None
    with quiet(tee) as log:
        try:
            with interruptible():
                return _call(solver, model, defaults | options, tee, limit)
        except NccError:
            raise
        except Exception as error:
            raise _explain(solver.name, error, log.getvalue()) from error


def _call(
    solver: Solver, model: Any, options: dict[str, Any], tee: bool, limit: float | None
) -> SolverReport:
    engine = solver.engine
    if isinstance(engine, SolverBase) and not isinstance(engine, LegacySolverWrapper):
        found = engine.solve(
            model,
            tee=tee,
            time_limit=limit,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if has_point := found.solution_status.name in ("optimal", "feasible"):
            found.solution_loader.load_vars()
        return SolverReport(
            found.solution_status.name == "optimal", has_point, found.termination_condition.name
        )
    loads_itself = isinstance(engine, EmbeddedIpopt) or solver.name.startswith("mpec_")
    keywords: dict[str, Any] = {"tee": tee, "options": options} | ({"timelimit": limit} if limit else {})
    if isinstance(engine, PersistentSolver):
        engine.set_instance(model)
    results = engine.solve(model, **keywords, **({} if loads_itself else {"load_solutions": False}))
    condition = results.solver.termination_condition
    if condition == TerminationCondition.userInterrupt:
        raise KeyboardInterrupt
    message = str(results.solver.message) if isinstance(results.solver.message, str) else str(condition)
    if condition == TerminationCondition.licensingProblems or (
        condition not in _CONVERGED and _TOO_LARGE.search(message)
    ):
        raise RuntimeError(f"licence: {message}")
    has_point = loads_itself or (
        len(results.solution) > 0 and results.solver.status.name in ("ok", "warning", "aborted")
    )
    if has_point and not loads_itself:
        model.solutions.load_from(results)
    iterations = results.solver.iterations if isinstance(engine, EmbeddedIpopt) else None
    # The mpec meta-solvers set no termination condition.
    converged = condition in _CONVERGED or solver.name.startswith("mpec_")
    return SolverReport(converged, has_point, message, iterations if isinstance(iterations, int) else None)
