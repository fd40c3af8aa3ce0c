"""Finding a Pyomo solver, and what we know of each family of them."""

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

from nccmodel.drivers.embedded_ipopt import EMBEDDED_IPOPT, CyIpopt, EmbeddedIpopt
from nccmodel.errors import SolverError


@dataclass(frozen=True)
class _Kind:
    """What we know of a family of solvers. The defaults only tighten tolerances."""

    degree: float = math.inf  # the highest polynomial degree that Pyomo passes to it
    time_option: str | None = None
    defaults: dict[str, Any] = field(default_factory=dict)
    package: str | None = None


_IPOPT_DEFAULTS = {"tol": 1e-10, "bound_relax_factor": 0, "mu_strategy": "adaptive"}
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
LICENCE_TROUBLE = re.compile(r"licen[cs]", re.IGNORECASE)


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
def quiet(tee: bool = False) -> Iterator[io.StringIO]:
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
    with quiet():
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
        if LICENCE_TROUBLE.search(str(error)):
            raise unlicensed(name, str(error)) from error
        return False
    # Pyomo calls a direct interface unavailable if its module imports but will not start.
    if not state and (
        LICENCE_TROUBLE.search(getattr(state, "name", "")) or getattr(engine, "_python_api_exists", False)
    ):
        raise unlicensed(name, "it does not start")
    return bool(state)


def unlicensed(name: str, detail: str) -> SolverError:
    return SolverError(
        f"The solver {name!r} is installed, but has no valid licence ({detail}). Renew it, "
        "or name no solver.",
        "unlicensed",
    )
