"""The potential and complementarity methods: build the Pyomo model, solve it, and read the point back.

Pyomo is imported on use, so that the native methods never load it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from nccmodel.drivers.solver_kinds import name_of
from nccmodel.errors import OutOfTime
from nccmodel.mcp.natural_residual import lowest_residual
from nccmodel.models.finishing import Allowance, finish
from nccmodel.problem.problem import Point, Problem
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import Scales, estimate_scales, interior_point
from nccmodel.solvers.method_interface import Options, Outcome

if TYPE_CHECKING:
    from nccmodel.drivers.find_solver import Solver

Build = Callable[[Any], None]
# Finishing steps may move an answer that the solver called optimal by this share, weighted by money.
MAX_FINISHING_MOVE = 1e-2


def solve_potential(problem: Problem, options: Options) -> Outcome:
    from nccmodel.models.potential import build_potential

    return _solve(problem, options, build_potential)


def solve_complementarity(problem: Problem, options: Options) -> Outcome:
    from nccmodel.models.complementarity import build_complementarity

    return _solve(problem, options, build_complementarity)


def _solve(problem: Problem, options: Options, build: Build) -> Outcome:
    from nccmodel.drivers.find_solver import find_solver

    scales = estimate_scales(problem)
    start = options.start or interior_point(problem, scales)
    try:
        solver = find_solver(options.solver, options.deadline)
    except OutOfTime:
        return Outcome(assess(problem, start), 0, name_of(options.solver))
    if (problem.lower == problem.upper)[problem["sales"]].all() and not problem.b.any():
        assessment, _ = finish(problem, scales, start.x * 0, None, options.tol, Allowance(0.0))
        if assessment.residual <= options.tol:
            return Outcome(assessment, 0, solver.label, notes=["Nobody can sell, so no solver was called."])
    built_from = partial(_built, problem, scales, solver, options, build)
    run = built_from(start)
    first = run(False)
    may_retry = solver.left_to_us and not options.solver_options and options.seconds_left > 0
    if first.assessment.residual <= options.tol or not may_retry:
        return first
    if options.start:  # which may be to blame, and is written into the model
        run = built_from(interior_point(problem, scales))
    second = run(True)
    note = "Ipopt's first run fell short, and it ran again with a monotone barrier."
    if lowest_residual(first.assessment, second.assessment) is first.assessment:
        return first
    return replace(second, notes=[note, *second.notes])


def _built(
    problem: Problem, scales: Scales, solver: Solver, options: Options, build: Build, start: Point
) -> Callable[[bool], Outcome]:
    """Build the model, and give a function that runs the solver on it, with steadier settings if asked."""
    from pyomo.environ import ConcreteModel

    from nccmodel.drivers.run_solver import SolverRun
    from nccmodel.models.writer import ModelWriter

    try:
        writer = ModelWriter(
            ConcreteModel(), problem, scales, start, rescaled=True, deadline=options.deadline
        )
        build(writer)
    except OutOfTime:
        return lambda _: Outcome(assess(problem, start), 0, solver.label)
    prepared = SolverRun(solver, writer.block, options.tee, options.deadline)

    def run(steady: bool) -> Outcome:
        report = prepared.run(options.solver_options, steady)
        x, y = (writer.record.values(), writer.record.multiplier_values()) if report.has_point else start
        allowance = Allowance(MAX_FINISHING_MOVE if report.converged else 0.0, on_average=True)
        assessment, notes = finish(problem, scales, x, y, options.tol, allowance, options.deadline)
        trouble = f"{solver.label} ended with '{report.message}'"
        return Outcome(assessment, report.iterations, solver.label, notes=notes, trouble=trouble)

    return run
