"""Putting one of our models in the form that a solver takes, and running the solver on it."""

from __future__ import annotations

import contextlib
import math
import re
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common import tee as streams
from pyomo.common.enums import CaptureOutputMode
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.core.expr import replace_expressions
from pyomo.opt import SolverResults, TerminationCondition
from pyomo.opt.solver import SystemCallSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from nccmodel.drivers import failures
from nccmodel.drivers.casadi_maths import interruptible
from nccmodel.drivers.embedded_ipopt import EmbeddedIpopt, translate
from nccmodel.drivers.find_solver import Solver, quiet
from nccmodel.drivers.gap_form import CONVERGED, to_gap_form
from nccmodel.drivers.nlp import Nlp
from nccmodel.drivers.records import keep_duals, weight_spread
from nccmodel.drivers.solver_kinds import IPOPT_SLOW_AND_SURE, META_SOLVER, PATH, ipopt_for_weights
from nccmodel.errors import NccError, OutOfTime, SolverError


@dataclass(frozen=True)
class SolverReport:
    converged: bool
    has_point: bool
    message: str
    iterations: int | None = None
    bounds: tuple[Any, Any] = (None, None)  # on the objective, as a branching solver has proved them


_OUT_OF_TIME = SolverReport(False, False, "time limit")


class SolverRun:
    """A solver and a model, which is transformed for it in place. Each run leaves its point in the model."""

    def __init__(self, solver: Solver, model: Any, tee: bool, deadline: float) -> None:
        self.solver, self.model, self.tee, self.deadline = solver, model, tee, deadline
        self._nlp: Nlp | None = None
        self._defaults = solver.kind.defaults | self._prepare()
        if solver.kind.constant_exponents:
            _write_out_params(model)

    def _prepare(self) -> dict[str, Any]:
        """Transform the model, and give the solver's settings for that form."""
        if self.model.component("potential") is None:
            self._transform_conditions()
            return self.solver.kind.gap_defaults
        self._check_potential()
        if self.solver.kind.is_ipopt:
            self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return self.solver.kind.potential_defaults

    def _check_potential(self) -> None:
        """Some solvers ignore what they cannot read, and report success."""
        name, kind = self.solver.name, self.solver.kind
        if kind.conditions == "only":
            raise failures.unfit(name, "it ignores objectives", "It solves only method='complementarity'")
        found = self.model.potential.polynomial_degree()
        if (math.inf if found is None else found) > kind.degree:
            linear = kind.degree == 1
            raise failures.unfit(
                name, "it takes only linear models" if linear else "some costs are more than quadratic"
            )

    def _transform_conditions(self) -> None:
        kind = self.solver.kind
        if kind.degree <= 2:
            raise failures.unfit(
                self.solver.name,
                "complementarity conditions are not a convex quadratic program, "
                "as the potential of linear prices is",
            )
        if kind.conditions == "too":
            pyo.TransformationFactory("mpec.nl").apply_to(self.model)
        elif kind.conditions == "as_gap":
            to_gap_form(self.model)

    def run(self, options: dict[str, Any], steady: bool = False) -> SolverReport:
        """`steady` is for Ipopt's second run."""
        kind, own = self.solver.kind, getattr(self.solver.engine, "options", None) or {}
        defaults = dict(self._defaults)
        if kind.is_ipopt:
            defaults |= IPOPT_SLOW_AND_SURE if steady else {}
            defaults = ipopt_for_weights(defaults, weight_spread(self.model))
        options = {key: value for key, value in defaults.items() if key not in own} | options
        try:
            if isinstance(self.solver.engine, EmbeddedIpopt):
                return self._in_process(options)
            return self._outside(options)
        except OutOfTime:
            return _OUT_OF_TIME

    def _in_process(self, options: dict[str, Any]) -> SolverReport:
        """Every run shares one translation of the model, and so one starting point."""
        if self._nlp is None:
            self._nlp = translate(self.model, self.deadline)
        found = self.solver.engine.solve_translated(self._nlp, options, self.tee, self.deadline).solver
        iterations = found.iterations if isinstance(found.iterations, int) else None
        return SolverReport(found.termination_condition in CONVERGED, True, found.message, iterations)

    def _outside(self, options: dict[str, Any]) -> SolverReport:
        with quiet(self.tee, self.deadline) as log, _temporary_files() as files:
            try:
                unpiped = (
                    _without_a_pipe(self.tee) if self.solver.kind.blocks_python else contextlib.nullcontext()
                )
                with interruptible(), unpiped:
                    if self.solver.kind is PATH:
                        return self._path(options, files)
                    return self._call(options)
            except subprocess.TimeoutExpired:
                return _OUT_OF_TIME
            except (NccError, OutOfTime):
                raise
            except Exception as error:
                raise failures.explain(self.solver.name, error, log.getvalue()) from error

    def _path(self, options: dict[str, Any], files: Any) -> SolverReport:
        """PATH writes its log, and with it any word of its licence, only to a file."""
        file = str(options.get("logfile") or self.solver.engine.options.logfile or "").strip('"')
        if not file:
            file = files.create_tempfile(suffix=".log")
            options = options | {"logfile": f'"{file}"' if " " in file else file}
        report = self._call(options)
        log = Path(file).read_text(errors="replace") if Path(file).is_file() else ""
        if self.tee:
            print(log)
        if not report.converged:
            failures.check_path_licence(self.solver.name, report.message, log)
        return report

    def _call(self, options: dict[str, Any]) -> SolverReport:
        engine, time_option = self.solver.engine, self.solver.kind.time_option
        seconds: float | None = self.deadline - time.perf_counter()
        if seconds is not None and seconds <= 0:
            raise OutOfTime
        if seconds == math.inf:
            seconds = None
        elif time_option:
            options = {time_option: seconds} | options
            if not isinstance(engine, SystemCallSolver):  # Pyomo also stops a program that overruns
                seconds = None
        if isinstance(engine, SolverBase) and not isinstance(engine, LegacySolverWrapper):
            return self._call_modern(options, seconds)
        return self._call_legacy(options, seconds)

    def _call_modern(self, options: dict[str, Any], seconds: float | None) -> SolverReport:
        found = self.solver.engine.solve(
            self.model,
            tee=self.tee,
            time_limit=seconds,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        if has_point := found.solution_status.name in ("optimal", "feasible"):
            found.solution_loader.load_vars()
        optimal, bounds = found.solution_status.name == "optimal", (found.objective_bound,) * 2
        return SolverReport(optimal, has_point, found.termination_condition.name, bounds=bounds)

    def _call_legacy(self, options: dict[str, Any], seconds: float | None) -> SolverReport:
        engine, model = self.solver.engine, self.model
        keywords = {"tee": self.tee, "options": options} | ({"timelimit": seconds} if seconds else {})
        if isinstance(engine, PersistentSolver):
            engine.set_instance(model)
        if self.solver.kind is META_SOLVER:  # it loads its own point, and sets no termination condition
            return replace(self._report(engine.solve(model, **keywords)), converged=True, has_point=True)
        results = engine.solve(model, load_solutions=False, **keywords)
        report = self._report(results)
        if report.has_point:
            model.solutions.load_from(results)
            keep_duals(model, getattr(model, "dual", {}).items())
        return report

    def _report(self, results: SolverResults) -> SolverReport:
        name, condition, said = self.solver.name, results.solver.termination_condition, results.solver.message
        message = failures.readable(said) if isinstance(said, str) else str(condition)
        if condition == TerminationCondition.userInterrupt or "User interrupt" in message:
            raise KeyboardInterrupt
        if condition not in CONVERGED and failures.TOO_LARGE.search(message):
            raise failures.over_size_limit(name, message)
        if condition == TerminationCondition.licensingProblems:
            raise failures.unlicensed(name, message)
        if self.solver.kind is not PATH and re.match(r"Path \d", message):
            raise SolverError(
                f"The solver {name!r} is PATH, which needs the conditions as they are. Name its file "
                "pathampl, or pass SolverFactory('path', executable=...).",
                "unfit",
            )
        has_point = len(results.solution) > 0 and results.solver.status.name in ("ok", "warning", "aborted")
        # With no point to give, the direct interfaces still hand over an empty solution.
        has_point = has_point and (condition in CONVERGED or len(results.solution[0].variable) > 0)
        bounds = results.problem.lower_bound, results.problem.upper_bound
        return SolverReport(condition in CONVERGED, has_point, message, bounds=bounds)


@contextlib.contextmanager
def _temporary_files() -> Iterator[Any]:
    """Pyomo removes a solver's files only if the solver ends normally."""
    ours = TempfileManager.push()
    try:
        yield ours
    finally:
        while TempfileManager.pop() is not ours:
            pass


@contextlib.contextmanager
def _without_a_pipe(tee: bool) -> Iterator[None]:
    """A thread of Pyomo's empties the pipe for a solver's log. If it cannot run, a long log hangs."""
    usual, streams.OVERRIDE_CAPTURE_OUTPUT = (
        streams.OVERRIDE_CAPTURE_OUTPUT,
        CaptureOutputMode.DISABLE_FD_CAPTURE,
    )
    try:
        with contextlib.ExitStack() as silenced:
            for descriptor in () if tee else (1, 2):
                silenced.enter_context(streams.redirect_fd(descriptor, synchronize=False))
            yield
    finally:
        streams.OVERRIDE_CAPTURE_OUTPUT = usual


def _write_out_params(model: Any) -> None:
    mutable = (param for param in model.component_objects(pyo.Param) if param.mutable)
    numbers = {id(cell): cell.value for param in mutable for cell in param.values()}
    for row in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        row.set_value(replace_expressions(row.expr, numbers))
