"""From a network to a certified equilibrium, or to an error that says why there is none."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from nccmodel.accounts.accounts import Accounts
from nccmodel.certification.verdict import objection
from nccmodel.errors import InputError, MethodError, NoEquilibriumError, TimeLimitError
from nccmodel.network.network import Network, game_of
from nccmodel.problem.compile import compile_game
from nccmodel.problem.idle_markets import misjudged_markets
from nccmodel.problem.problem import Problem
from nccmodel.problem.ties import with_ties_broken
from nccmodel.proofs.existence import check_existence
from nccmodel.results.equilibrium import Equilibrium
from nccmodel.solvers import escape
from nccmodel.solvers.kink_search import KinkSearch
from nccmodel.solvers.method_interface import Options
from nccmodel.solvers.methods import METHODS, PYOMO_METHODS, candidates
from nccmodel.solvers.nested_search import integer_search
from nccmodel.solvers.progress import shown_progress
from nccmodel.solvers.warm_start import starting_point, starting_scales
from nccmodel.tables.cells import is_number
from nccmodel.tables.notes import input_notes

LOOSEST_TOL = 1e-2


def solve(
    network: Network,
    method: str = "auto",
    *,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    integer: bool = False,
    tol: float = 1e-8,
    time_limit: float | None = None,
    tee: bool = False,
    start: Equilibrium | None = None,
) -> Equilibrium:
    """Compute a Nash equilibrium, and certify it from the network's own data.

    `method` is auto, potential, complementarity, path_following, binary_search or newton. `solver` is a
    Pyomo solver's name or object, for the first two. `integer` asks for whole units, `time_limit` is in
    seconds, `tee` prints each iteration, and `start` is an earlier result to begin from.

    Raises InputError for an invalid game, MethodError or SolverError if the method or solver cannot take
    it, and NoEquilibriumError, with the last point attached, if the residual stays above `tol`.
    """
    began = time.perf_counter()
    check_tolerance_and_limit(tol, time_limit)
    with shown_progress(not tee) as progress:
        problem = compile_game(game_of(network))
        check_existence(problem, integer)
        solver = _solver_for_options(method, integer) if solver_options and solver is None else solver
        methods = candidates(problem, method, solver, integer)
        options = Options(
            tol=float(tol),
            deadline=math.inf if time_limit is None else began + float(time_limit),
            tee=tee,
            start=None if start is None else starting_point(problem, start),
            start_scales=None if start is None else starting_scales(problem, start),
            solver=solver,
            solver_options=dict(solver_options or {}),
            progress=progress,
        )
        return _first_success(problem, methods, integer, options, began, time_limit)


def check_tolerance_and_limit(tol: float, time_limit: float | None) -> None:
    if not (is_number(tol) and 0 < tol <= LOOSEST_TOL):
        raise InputError(f"tol is {tol!r}; give a number above 0 and at most {LOOSEST_TOL:g}, such as 1e-8")
    if time_limit is not None and not (is_number(time_limit) and time_limit > 0):
        raise InputError(f"time_limit is {time_limit!r}; give a number of seconds above 0, or None")


def _solver_for_options(method: str, integer: bool) -> str | None:
    """Options without a solver are meant for the embedded Ipopt."""
    if method in PYOMO_METHODS:
        return None
    if method in METHODS or integer:
        raise MethodError(
            "solver_options go to an outside solver; use potential or complementarity, or drop them"
        )
    return "nccmodel_ipopt"


def _first_success(
    problem: Problem,
    methods: list[str],
    integer: bool,
    options: Options,
    began: float,
    time_limit: float | None,
) -> Equilibrium:
    compiling = time.perf_counter() - began
    failures: list[tuple[Equilibrium, str]] = []
    for name in methods:
        result, reason = _attempt(problem, name, integer, options)
        result.timings = {"compile": compiling, **result.timings, "total": time.perf_counter() - began}
        if reason is None:
            result.notes[:0] = [
                f"auto tried {failed.method} first, which found no equilibrium." for failed, _ in failures
            ]
            return result
        if options.seconds_left <= 0:
            raise TimeLimitError(f"{name} reached the time limit of {time_limit:g} s: {reason}.", result)
        if not failures:
            check_existence(problem, integer, thorough=True, deadline=options.deadline)
        failures.append((result, reason))
    closest, reason = min(failures, key=lambda failure: failure[0].residual)
    remedy = f"auto tried {', '.join(methods)}" if len(methods) > 1 else "Try another method"
    raise NoEquilibriumError(
        f"{closest.method} found no equilibrium: {reason}. {remedy}; "
        "diagnose says what is guaranteed for this game.",
        closest,
    )


def _attempt(
    problem: Problem, method: str, integer: bool, options: Options
) -> tuple[Equilibrium, str | None]:
    began = time.perf_counter()
    options.progress.method, options.progress.stage = method, "solving"
    solve = integer_search.solve if integer else METHODS[method].solve
    search = KinkSearch(solve, problem, options, method)
    _, problem, outcome = trial = search.first()
    solved, options.progress.stage = time.perf_counter(), "checking"
    assessment = with_ties_broken(problem, outcome.assessment, options.tol)
    checked: list[str] = []
    reason = objection(problem, assessment, options.tol, checked, options.seconds_left)
    if reason and (other := escape.from_jumps(search, trial, assessment)):
        rechecked: list[str] = []
        tidied = with_ties_broken(other.problem, other.outcome.assessment, options.tol)
        if not objection(other.problem, tidied, options.tol, rechecked, options.seconds_left):
            _, problem, outcome = trial = other
            assessment, reason, checked = tidied, None, [*rechecked, escape.NOTE]
    if not reason:
        outcome.notes += search.notes(trial)
    fell_short = (
        assessment.residual > options.tol or misjudged_markets(problem, assessment, options.tol).any()
    )
    if reason and outcome.trouble and fell_short and options.seconds_left > 0:
        reason = f"{outcome.trouble}, and {reason}"
    accounts = Accounts(problem, assessment)
    result = Equilibrium(
        accounts,
        status="not_equilibrium" if reason else "equilibrium",
        method=method,
        solver=outcome.solver,
        residual=assessment.residual,
        iterations=outcome.iterations,
        timings={"solve": solved - began, "check": time.perf_counter() - solved},
        notes=outcome.notes + checked + accounts.notes() + input_notes(problem.game.tables),
        trace=outcome.trace,
    )
    result._scales = outcome.scales
    return result, reason
