"""Finding and running Pyomo's solvers, and telling apart the ways in which that can fail."""

from __future__ import annotations

import contextlib
import io
import math
import os
import re
import shutil
import sysconfig
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from nccmodel.errors import NccError, SolverError
from nccmodel.models.casadi_maths import interruptible
from nccmodel.models.embedded_ipopt import EMBEDDED_IPOPT, CyIpopt, EmbeddedIpopt
from nccmodel.models.gap_form import to_gap_form


@dataclass(frozen=True)
class _Kind:
    """What we know of a family of solvers. The defaults only tighten tolerances."""

    degree: float = math.inf  # the highest polynomial degree that Pyomo passes to it
    time_option: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)
    package: str | None = None


_IPOPT_DEFAULTS = {"tol": 1e-10, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
# Where multipliers are not unique, Ipopt closes the gap and then derails in search of a smaller dual error.
_GAP_DEFAULTS = {
    "tol": 1e-6,
    "compl_inf_tol": 1e-10,
    "constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "max_iter": 1000,
}
_KINDS = {
    "appsi_highs": _Kind(1),
    "glpk": _Kind(1),
    "cbc": _Kind(1),
    "gurobi": _Kind(2, "TimeLimit", {"BarConvTol": 1e-10}, "gurobipy"),
    "cplex": _Kind(2, "timelimit", {}, "cplex"),
    "xpress": _Kind(2, "timelimit", {}, "xpress"),
    "highs": _Kind(2, "time_limit", {"qp_regularization_value": 1e-12}, "highspy"),
    "mosek": _Kind(2, "dparam.optimizer_max_time", {}, "mosek"),
    "scip": _Kind(time_option="limits/time", package="pyscipopt"),
    "pounce": _Kind(time_option="max_wall_time", defaults=_IPOPT_DEFAULTS, package="pounce-solver"),
    "cyipopt": _Kind(package="cyipopt"),
    "ipopt": _Kind(time_option="max_cpu_time", defaults=_IPOPT_DEFAULTS),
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
_UNLICENSED = re.compile(r"licen[cs]", re.IGNORECASE)
_UNFIT = re.compile(
    r"degree|nonlinear|non-linear|quadratic|convex|not support|complementarity", re.IGNORECASE
)


@dataclass(frozen=True)
class Solver:
    engine: Any
    name: str
    label: str  # what the result reports

    @property
    def kind(self) -> _Kind:
        if isinstance(self.engine, EmbeddedIpopt):
            return _Kind()
        return _kind(self.name)


@dataclass(frozen=True)
class Run:
    converged: bool
    has_point: bool
    message: str
    iterations: int | None = None


def _kind(name: str) -> _Kind:
    return next((kind for family, kind in _KINDS.items() if family in name.lower()), _Kind())


def _name_of(solver: Any) -> str:
    name = solver if isinstance(solver, str) else getattr(solver, "name", None) or type(solver).__name__
    if name == "asl":
        name = solver.options.solver or name
    return str(name)


def wants_complementarity(solver: Any) -> bool:
    """Whether the solver takes Complementarity blocks itself, and nothing else."""
    return _name_of(solver).lower().startswith(("path", "mpec_"))


@contextlib.contextmanager
def _quiet(tee: bool = False) -> Iterator[io.StringIO]:
    """Pyomo logs warnings for what we report ourselves, and some solvers print banners."""
    log = io.StringIO()
    with LoggingIntercept(log, "pyomo"), warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore")
        if not tee:
            stack.enter_context(contextlib.redirect_stdout(log))
        yield log


def _idaes_folder() -> Path:
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"]) / "bin"
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", "")) / "idaes" / "bin"
    return Path.home() / ".idaes" / "bin"


def _executable(name: str) -> str | None:
    folders = [os.environ.get("PATH", ""), sysconfig.get_path("scripts"), str(_idaes_folder())]
    return shutil.which(name, path=os.pathsep.join(folders))


def find_solver(solver: Any) -> Solver:
    if solver is None or solver == EMBEDDED_IPOPT or (solver == "ipopt" and not _executable("ipopt")):
        return Solver(EmbeddedIpopt(), EMBEDDED_IPOPT, "ipopt (embedded)")
    name = _name_of(solver)
    if not isinstance(solver, str) and not hasattr(solver, "solve"):
        raise SolverError(f"{solver!r} is no solver; give a Pyomo solver's name or object.", "missing")
    with _quiet():
        if "cyipopt" in name.lower():
            with contextlib.suppress(ImportError):
                import cyipopt  # noqa: F401

                return Solver(CyIpopt(), "cyipopt", "cyipopt")
        elif solver == "ipopt":
            return Solver(
                pyo.SolverFactory(name, executable=_executable(name)), name, f"ipopt ({_executable(name)})"
            )
        else:
            for engine in _engines(name) if isinstance(solver, str) else [solver]:
                if _is_available(engine, name):
                    return Solver(engine, name, "ipopt (embedded)" if name == EMBEDDED_IPOPT else name)
    package = _kind(name).package
    remedy = f"Install it with pip install {package}" if package else "Check its name, and that it is on PATH"
    raise SolverError(
        f"The solver {name!r} is not installed. {remedy}, or name no solver to use the embedded Ipopt.",
        "missing",
    )


def _engines(name: str) -> Iterator[Any]:
    """The interfaces to try: pip gives most solvers a Python module, and no executable."""
    for known in (name, f"{name}_direct"):
        if known in pyo.SolverFactory:
            with contextlib.suppress(Exception):
                yield pyo.SolverFactory(known)
    if name not in pyo.SolverFactory and (path := _executable(name)):
        engine = pyo.SolverFactory("asl", executable=path)
        engine.options.solver = Path(path).stem
        yield engine


def _is_available(engine: Any, name: str) -> bool:
    try:
        if isinstance(engine, LegacySolverWrapper):  # the wrapper would hide why it is unavailable
            state = super(LegacySolverWrapper, engine).available()
        else:
            state = (
                engine.available()
                if isinstance(engine, SolverBase)
                else engine.available(exception_flag=False)
            )
    except Exception as error:
        if _UNLICENSED.search(str(error)):
            raise _unlicensed(name, str(error)) from error
        return False
    # Pyomo calls a direct interface unavailable if its module imports but will not start.
    if not state and (
        _UNLICENSED.search(getattr(state, "name", "")) or getattr(engine, "_python_api_exists", False)
    ):
        raise _unlicensed(name, "it does not start")
    return bool(state)


def _unlicensed(name: str, detail: str) -> SolverError:
    return SolverError(
        f"The solver {name!r} is installed, but has no valid licence ({detail}). Renew it, "
        "or name no solver.",
        "unlicensed",
    )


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
    if _UNLICENSED.search(detail):
        return _unlicensed(name, detail)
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


def run_solver(solver: Solver, model: Any, options: dict[str, Any], tee: bool, seconds: float) -> Run:
    _prepare(solver, model)
    if seconds <= 0:
        return Run(False, False, "time limit")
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
    with _quiet(tee) as log:
        try:
            with interruptible():
                return _call(solver, model, defaults | options, tee, limit)
        except NccError:
            raise
        except Exception as error:
            raise _explain(solver.name, error, log.getvalue()) from error


def _call(solver: Solver, model: Any, options: dict[str, Any], tee: bool, limit: float | None) -> Run:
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
        return Run(found.solution_status.name == "optimal", has_point, found.termination_condition.name)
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
    return Run(converged, has_point, message, iterations if isinstance(iterations, int) else None)
