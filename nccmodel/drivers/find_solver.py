"""From a solver's name, file or object to a Pyomo interface that is ready to run."""

from __future__ import annotations

import contextlib
import io
import math
import os
import shutil
import sysconfig
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt import UnknownSolver
from pyomo.solvers.plugins.solvers.ASL import ASL

from nccmodel.drivers.cyipopt_solver import CyIpopt
from nccmodel.drivers.embedded_ipopt import EMBEDDED_IPOPT, EmbeddedIpopt
from nccmodel.drivers.failures import LICENCE_TROUBLE, unlicensed
from nccmodel.drivers.solver_kinds import IN_PROCESS_IPOPT, PATH, Kind, kind_of, name_of
from nccmodel.drivers.threads import diverted, one_at_a_time
from nccmodel.errors import SolverError


@dataclass(frozen=True)
class Solver:
    engine: Any
    name: str
    label: str  # what the result reports
    left_to_us: bool = False  # the embedded Ipopt, with no settings of the user's on it

    @property
    def kind(self) -> Kind:
        return kind_of(self.name)


def wants_complementarity(solver: Any) -> bool:
    """Whether the solver takes Complementarity blocks itself, and nothing else."""
    return kind_of(solver).conditions == "only"


@contextlib.contextmanager
def quiet(tee: bool = False, deadline: float = math.inf) -> Iterator[io.StringIO]:
    """Pyomo logs warnings for what we report ourselves, and some solvers print banners."""
    log = io.StringIO()
    with one_at_a_time(deadline), LoggingIntercept(log, "pyomo"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with contextlib.nullcontext() if tee else diverted("stdout", log):
            yield log


def _idaes_folder() -> Path:
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"]) / "bin"
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", "")) / "idaes" / "bin"
    return Path.home() / ".idaes" / "bin"


def _executable(name: str) -> str | None:
    folders = [os.environ.get("PATH", ""), sysconfig.get_path("scripts"), str(_idaes_folder())]
    return shutil.which(os.path.expanduser(name), path=os.pathsep.join(folders))


def find_solver(solver: Any, deadline: float = math.inf, direct_first: bool = False) -> Solver:
    """`direct_first` prefers a solver's Python module, which keeps the point of a search that fell short."""
    if solver is None or solver == EMBEDDED_IPOPT or (solver == "ipopt" and not _executable("ipopt")):
        return Solver(EmbeddedIpopt(), EMBEDDED_IPOPT, EmbeddedIpopt.label, left_to_us=True)
    if isinstance(solver, EmbeddedIpopt):
        return Solver(solver, solver.name, solver.label)
    name, by_name = name_of(solver), isinstance(solver, str | os.PathLike)
    if not by_name and not hasattr(solver, "solve"):
        raise SolverError(f"{solver!r} is no solver; give a Pyomo solver's name or object.", "missing")
    with quiet(deadline=deadline):
        if kind_of(name) is IN_PROCESS_IPOPT:
            with contextlib.suppress(ImportError):
                import cyipopt  # noqa: F401

                return Solver(CyIpopt(), CyIpopt.name, CyIpopt.label)
        elif solver == "ipopt":
            file = _executable(name)
            return Solver(pyo.SolverFactory(name, executable=file), name, f"ipopt ({file})")
        else:
            for engine in _engines(name, direct_first) if by_name else [solver]:
                if _is_available(engine, name):
                    return Solver(engine, name, name)
    package = kind_of(name).package
    remedy = f"Install it with pip install {package}" if package else "Check its name, and that it is on PATH"
    raise SolverError(
        f"The solver {name!r} is not installed. {remedy}, or name no solver to use the embedded Ipopt.",
        "missing",
    )


def _engines(name: str, direct_first: bool) -> Iterator[Any]:
    """The interfaces to try: pip gives most solvers a Python module, and no executable."""
    for known in (f"{name}_direct", name) if direct_first else (name, f"{name}_direct"):
        if known in pyo.SolverFactory:
            with contextlib.suppress(Exception):
                yield pyo.SolverFactory(known)
    if kind_of(name) is PATH and (file := _executable("pathampl" if name == "path" else name)):
        yield pyo.SolverFactory("path", executable=file)
    # Pyomo looks for a program only once, and not in all our folders.
    elif (name not in pyo.SolverFactory or name.endswith("ampl")) and (file := _executable(name)):
        engine = pyo.SolverFactory("asl", executable=file)
        engine.options.solver = Path(file).stem
        yield engine


def _is_available(engine: Any, name: str) -> bool:
    if isinstance(engine, UnknownSolver):  # which raises an error for any attribute
        return False
    try:
        if isinstance(engine, ASL) and engine.executable() and engine.version() is None:
            engine._version = (0, 0, 0)  # on a busy machine Pyomo gives up asking, and calls it missing
        if isinstance(engine, LegacySolverWrapper):  # the wrapper would hide why it is unavailable
            state = super(LegacySolverWrapper, engine).available()
        elif isinstance(engine, SolverBase):
            state = engine.available()
        else:
            state = engine.available(exception_flag=False)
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
