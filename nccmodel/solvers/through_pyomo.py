"""The potential and complementarity methods: build the Pyomo model, solve it, and read the point back.

Pyomo is imported on use, so that the native methods never load it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from nccmodel.problem.problem import Problem
from nccmodel.problem.residual import assess
from nccmodel.problem.scales import estimate_scales, interior_point
from nccmodel.solvers.method_interface import Options, Outcome

# Finishing steps may move an answer that the solver called optimal by this share, weighted by money.
MAX_FINISHING_MOVE = 1e-2
_SLOW_AND_SURE = {"mu_strategy": "monotone", "perturb_always_cd": "yes", "compl_inf_tol": 1e-12}


def solve_potential(problem: Problem, options: Options) -> Outcome:
    from nccmodel.models.potential import build_potential

    return _solve(problem, options, build_potential)


def solve_complementarity(problem: Problem, options: Options) -> Outcome:
    from nccmodel.models.complementarity import build_complementarity

    return _solve(problem, options, build_complementarity)


def _solve(problem: Problem, options: Options, build: Any) -> Outcome:
    outcome = _solve_once(problem, options, build)
    left_to_us = (
        outcome.solver == "ipopt (embedded)"
        and not options.solver_options
        and isinstance(options.solver, str | None)
    )
    if outcome.assessment.residual > options.tol and left_to_us and options.seconds_left > 0:
        again = _solve_once(problem, replace(options, start=None, solver_options=_SLOW_AND_SURE), build)
        again.notes.insert(0, "Ipopt's first run fell short, and it ran again with a monotone barrier.")
        return min(outcome, again, key=lambda run: run.assessment.residual)
    return outcome


def _solve_once(problem: Problem, options: Options, build: Any) -> Outcome:
    from pyomo.core import ConcreteModel

    from nccmodel.algebra.refine_point import refine_point
    from nccmodel.drivers.find_solver import find_solver
    from nccmodel.drivers.run_solver import run_solver
    from nccmodel.errors import OutOfTime
    from nccmodel.models.writer import ModelWriter

    solver, scales, model = find_solver(options.solver), estimate_scales(problem), ConcreteModel()
    start = options.start or interior_point(problem, scales)
    if (problem.lower == problem.upper)[problem["sales"]].all() and not problem.b.any():
        assessment, notes = refine_point(problem, scales, start.x * 0, options.tol, 0.0)
        if assessment.residual <= options.tol:
            return Outcome(assessment, 0, solver.label, notes=["Nobody can sell, so no solver was called."])
    try:
        writer = ModelWriter(model, problem, scales, start, rescaled=True, deadline=options.deadline)
        build(writer)
    except OutOfTime:
        return Outcome(assess(problem, start), 0, solver.label)
    run = run_solver(solver, model, options.solver_options, options.tee, options.seconds_left)
    x = writer.record.values() if run.has_point else start.x
    assessment, notes = refine_point(
        problem, scales, x, options.tol, MAX_FINISHING_MOVE if run.converged else 0.0, weighted=True
    )
    return Outcome(
        assessment,
        run.iterations,
        solver.label,
        notes=notes,
        trouble=f"{solver.label} ended with '{run.message}'",
    )
